import tomllib

from playwright.sync_api import expect

from support.processes import ask, hub_table, wait_for_group, wait_until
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

expect.set_options(timeout=60_000)

# For each of the ten rows, the share of the canvas's columns in which a trace is drawn.
INKED_SHARES = """() => {
  const canvas = document.querySelector("canvas");
  const [left, height] = [60, Math.floor((canvas.height - 22) / 10)];
  const width = canvas.width - left;
  return [...Array(10).keys()].map((row) => {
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
    page.goto(f"http://{hub['http']}/")
    expect(page.locator("#trace-caption")).to_contain_text("Raw is sensor B000")
    earlier = page.locator("canvas").screenshot()
    expect(page.get_by_role("button", name="BIB")).to_contain_text("Finished")
    assert page.locator("canvas").screenshot() != earlier
    assert min(page.evaluate(INKED_SHARES)) > 0.95
    assert ask(hub)["groups"]["BIB"]["processed_s"] == 1200
    assert page.problems == []


def test_a_fault_shows_as_text_and_a_lost_hub_shows_too(tmp_path, launch, page):
    hub, motion, name = hub_table(), rumble(grid(3)), "<img src=x onerror=alert(1)>"
    motion[2, 2] = 0
    groups = group_table(TRIANGLE, "G00"), group_table(grid(3), sensor_keys={3: {"id": name}})
    site = write_site(tmp_path, site_table(*groups, hub=hub, name=name))
    data = write_miniseed(tmp_path / "data", as_block(motion))
    replay = launch("replay", site, data, "--data-dir", tmp_path / "d", "--speed", "max")
    wait_for_group(hub, "G01", lambda group: group["state"] == "finished")
    page.set_viewport_size({"width": 375, "height": 700})
    page.goto(f"http://{hub['http']}/")
    expect(page.get_by_role("heading", level=1)).to_have_text(name)
    assert max(page.evaluate(INKED_SHARES)) < 0.3
    page.get_by_role("button", name="G01").click()
    expect(page.locator("#flags")).to_contain_text(f"{name}: No signal on Z")
    wait_until(lambda: min(page.evaluate(INKED_SHARES)) > 0.95)
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    assert page.problems == []
    replay.terminate()
    expect(page.get_by_role("status")).to_contain_text("No contact")
    expect(page.get_by_role("button", name="G01")).to_contain_text("Stale")
