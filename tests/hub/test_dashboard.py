import re
import time
import tomllib
from contextlib import closing

import pytest
from playwright.sync_api import expect

from gradnode.drivers.simulation.faults import Faults
from gradnode.drivers.simulation.network_players import ZmqPlayer
from support.processes import ask, free_address, hub_table, wait_for_group, wait_until
from support.sites import (
    TRIANGLE,
    as_block,
    grid,
    group_table,
    rumble,
    site_table,
    write_miniseed,
    write_site,
)

MARKUP = "<img src=x onerror=alert(1)>"
# For each of the 16 rows, the share of the canvas's columns in which a trace is drawn.
INKED_SHARES = """() => {
  const canvas = document.querySelector("canvas");
  const [left, height] = [60, Math.floor((canvas.height - 22) / 16)];
  const width = canvas.width - left;
  return [...Array(16).keys()].map((row) => {
    const { data } = canvas.getContext("2d").getImageData(left, row * height, width, height);
    const columns = new Set();
    for (let n = 3; n < data.length; n += 4) if (data[n]) columns.add(((n - 3) / 4) % width);
    return columns.size / width;
  });
}"""


def test_traces_of_brigerbad_arrive_through_three_processes(records, tmp_path, launch, page):
    hub = hub_table()
    table = tomllib.loads((records / "brigerbad/site.toml").read_text()) | {"hub": hub}
    data = records / "brigerbad/data.mseed"
    replay = launch(
        "replay", write_site(tmp_path, table), data, "--data-dir", tmp_path / "d", "--speed", "80"
    )
    wait_until(lambda: ask(hub))
    assert sorted(child.cmdline()[4] for child in replay.children()) == ["driver", "hub", "node"]
    page.goto(f"http://{hub['http']}/#/group/BIB")
    expect(page.get_by_role("region", name="Traces")).to_contain_text("Raw is sensor B000")
    expect(page.get_by_role("main")).to_contain_text(re.compile(r"steep removes \d+ dB"))
    earlier = page.locator("canvas").screenshot()
    expect(page.get_by_role("status")).to_contain_text("Replay finished")
    assert page.locator("canvas").screenshot() != earlier
    assert min(page.evaluate(INKED_SHARES)) > 0.95
    assert page.get_by_role("region", name="Phase velocity").locator("circle").count() > 3
    assert ask(hub)["groups"]["BIB"]["processed_s"] == 1200
    assert page.problems == []


@pytest.mark.parametrize("width", [1280, 375])
def test_a_fault_from_its_injection_to_its_clearing(tmp_path, launch, page, width):
    hub, source = hub_table(), {"id": "a", "kind": "zmq", "bind": free_address()}
    group = group_table(grid(3), sensor_keys={3: {"id": MARKUP}})
    table = site_table(group, source=[source | {"serve": free_address()}], hub=hub, name=MARKUP)
    up = launch("up", write_site(tmp_path, table), "--data-dir", tmp_path)
    wait_until(lambda: ask(hub))
    page.set_viewport_size({"width": width, "height": 800})
    page.goto(f"http://{hub['http']}/")
    verdict, to_fix = page.get_by_role("status"), page.get_by_role("region", name="What to fix")
    expect(verdict).to_contain_text("Waiting for data")
    expect(page.get_by_role("heading", level=1)).to_have_text(MARKUP)

    def fits():
        return page.evaluate("document.documentElement.scrollWidth") <= width

    motion = rumble(grid(3), 600)
    seconds = iter(range(600))
    with closing(ZmqPlayer(source["bind"], Faults([]))) as digitizer:
        start_ns = time.time_ns() // 10**9 * 10**9

        def play_until(locator, text, is_dead):
            def is_shown():
                second = next(seconds)
                samples = motion[..., 250 * second : 250 * second + 250].astype("<f4")
                samples[2, 2] *= not is_dead
                digitizer.offer(as_block(samples, start_ns=start_ns + second * 10**9))
                digitizer.tend(0.3)
                return text in locator.inner_text()

            wait_until(is_shown)

        play_until(verdict, "✓ Ready to shoot", is_dead=False)
        play_until(verdict, "✕ Do not shoot", is_dead=True)
        play_until(to_fix, "No signal on Z", is_dead=True)
        expect(to_fix).to_contain_text("1 m east and 1 m south of the centre")
        assert fits()
        to_fix.get_by_role("link", name=f"G01, sensor {MARKUP}").click()
        play_until(page.get_by_role("region", name="Sensors"), "✕ dead", is_dead=True)
        to_fix.get_by_role("listitem").filter(has_text="No signal").get_by_role("button").click()
        page.get_by_label("Note").fill(f"Walking there {MARKUP}")
        page.get_by_role("button", name="Save").click()
        play_until(verdict, "▲ Shoot, with care", is_dead=True)
        play_until(to_fix, f"Acknowledged: Walking there {MARKUP}", is_dead=True)
        assert fits()
        play_until(to_fix, "Nothing to fix", is_dead=False)
        page.get_by_role("link", name="History").click()
        row = page.get_by_role("row").filter(has_text="No signal on Z")
        expect(row).to_contain_text(re.compile(r"\d s✕ Fault.*Walking there <img"))
        assert fits()
    assert page.problems == []
    up.terminate()
    expect(verdict).to_contain_text("No contact with the hub")


def test_the_past_shots_and_maps_of_a_replay(tmp_path, launch, page):
    hub, motion = hub_table(), rumble(TRIANGLE, 30)
    motion[1, 2, 1250:3750] = 0
    groups = group_table(TRIANGLE), group_table(TRIANGLE, "G02", position=[30.0, 0.0, 0.0])
    site = write_site(tmp_path, site_table(*groups, hub=hub))
    data = write_miniseed(
        tmp_path / "data", as_block(motion), as_block(rumble(TRIANGLE, 30), name="G02")
    )
    launch("replay", site, data, "--data-dir", tmp_path / "d", "--speed", "max")
    wait_for_group(hub, "G02", lambda group: group["state"] == "finished")
    page.goto(f"http://{hub['http']}/#/history")
    page.get_by_label("Time, UTC").fill("2026-06-01T12:00:12")
    page.get_by_role("button", name="Show").click()
    expect(page.get_by_role("region", name="What to fix")).to_contain_text("No signal on Z")
    page.get_by_label("Colour the map").select_option("vs")
    expect(page.get_by_role("region", name="Map")).to_contain_text("600 m/s")
    page.get_by_role("link", name="G01", exact=True).click()
    expect(page.get_by_role("region", name="Sensors")).to_contain_text("✕ dead")
    page.get_by_role("link", name="1 min ▶").click()
    expect(page.get_by_role("heading", name="Group G01")).to_contain_text("Stale")
    page.get_by_role("link", name="Shots").click()
    (tmp_path / "log.csv").write_text(f"Shot;Time\n{MARKUP};01.06.2026 12:00:20,5\n", "utf-16")
    page.get_by_label("Shot log").set_input_files(tmp_path / "log.csv")
    gather = page.get_by_role("region", name="Gather")
    expect(gather).to_contain_text(f"Shot 1 {MARKUP}")
    expect(gather).to_contain_text("Before: sum Z")
    expect(gather).to_contain_text("After: steep Z")
    expect(gather.get_by_text(re.compile(r"signal to noise -?\d+ dB"))).to_have_count(2)
    with page.expect_download() as download:
        gather.get_by_role("link", name="SEG-Y").last.click()
    assert download.value.suggested_filename == "shot-0001-steep-z.sgy"
    assert page.problems == []
