"""A node may know flags and products that the hub has never heard of, and tell of the past."""

import threading
import time
from contextlib import closing
from queue import SimpleQueue

import msgspec
import numpy as np
import pytest
import segyio
from playwright.sync_api import expect

from gradnode.protocol.link.delivery import Sender
from gradnode.protocol.link.wire import Wire, wait_for
from gradnode.protocol.messages.codec import NODE_ASIDES, NODE_ENTRIES
from gradnode.protocol.messages.flags import FlagCode
from gradnode.protocol.messages.reports import Flag, Preview, Quality, Spoiled
from gradnode.protocol.messages.shots import ShotWindow
from gradnode.protocol.messages.status import GroupStatus, NodeStatus, Rejected
from gradnode.protocol.storage.log import Log
from support.processes import ask, call, hub_table, wait_for_group, wait_until
from support.sites import START_NS, TRIANGLE, group_table, site_table, write_site

SECOND = 10**9
WAVE = np.sin(np.arange(624) / 9).astype("<f4")
# Gathers the texts that are drawn at the left edge of the traces' canvas.
NOTE_LABELS = """{
  window.labels = new Set();
  const { fillText } = CanvasRenderingContext2D.prototype;
  CanvasRenderingContext2D.prototype.fillText = function (text, x, ...rest) {
    if (this.canvas.matches(".traces") && x === 0) labels.add(text);
    fillText.call(this, text, x, ...rest);
  };
}"""
STATUS = NodeStatus(
    name="newer",
    groups=(GroupStatus("G01", None, b"", ()),),
    sources=(),
    rejected=Rejected(),
    unsent_reports=0,
    alarms=(),
)


class ScriptedNode(threading.Thread):
    """Sends a test's messages over the real link, with its status in between."""

    def __init__(self, address, folder):
        super().__init__()
        self._address, self._folder = address, folder
        self._records, self._asides = SimpleQueue(), SimpleQueue()
        self._present = []
        self.done = threading.Event()

    def report(self, second, flags=(), spoiled=()):
        start_ns = START_NS + second * SECOND
        span = {"start_ns": start_ns, "end_ns": start_ns + SECOND, "spoiled": spoiled}
        record = Quality(group="G01", segment=0, rate_hz=250.0, channels=(), flags=flags, **span)
        self._records.put(raw := NODE_ENTRIES.encode(record))
        self._present = [(0.0, raw)]

    def tell(self, aside):
        self._asides.put(NODE_ASIDES.encode(aside))

    def run(self):
        with (
            closing(Log(self._folder / "outbox")) as log,
            closing(Wire.dial(self._address)) as wire,
        ):
            sender, status_due_s = Sender(STATUS.name, log, wire, lambda: self._present), 0.0
            while not self.done.is_set():
                wait_for([wire], 0.05)
                log.append(self._records.get() for _ in range(self._records.qsize()))
                sender.serve()
                if time.monotonic() > status_due_s:
                    status_due_s = time.monotonic() + 0.5
                    self.tell(STATUS)
                while not self._asides.empty():
                    sender.tell(self._asides.get())


@pytest.fixture
def hub(tmp_path, launch):
    hub = hub_table()
    table = site_table(group_table(TRIANGLE), hub=hub, limits={"silence": 300})
    launch("hub", write_site(tmp_path, table), "--data-dir", tmp_path)
    wait_until(lambda: ask(hub))
    return hub


@pytest.fixture
def node(hub, tmp_path):
    node = ScriptedNode(hub["listen"], tmp_path)
    node.start()
    try:
        wait_until(lambda: ask(hub)["nodes"])
        yield node
    finally:
        node.done.set()
        node.join()


def test_flags_are_ranked_by_their_table_and_an_unknown_one_comes_last(hub, node):
    expected = [*((code.value, code.severity) for code in FlagCode), ("flooded", "warning")]
    node.report(0, tuple(Flag(code, f"S-{code}", "Z", "Mend it") for code, _ in reversed(expected)))
    wait_until(lambda: ask(hub, "/api/overview")["groups"]["G01"]["state"] == "fault")
    for path in ("/api/overview", "/api/groups/G01", f"/api/overview?at={START_NS}"):
        assert [(one["code"], one["level"]) for one in ask(hub, path)["alerts"]] == expected


def test_an_unknown_flag_is_shown_as_a_warning(hub, node, page):
    node.report(0, (Flag("flooded", "S2", "Z", "It stands in water: move it"),))
    group = wait_for_group(hub, "G01", lambda group: group["flags"])
    assert (group["state"], group["flags"][0]["code"]) == ("warning", "flooded")
    page.goto(f"http://{hub['http']}/#/group/G01")
    expect(page.get_by_role("status")).to_contain_text("Shoot, with care")
    expect(page.get_by_role("region", name="Sensors")).to_contain_text("▲ flooded")
    expect(page.get_by_role("region", name="What to fix")).to_contain_text("It stands in water")
    assert page.problems == []


def _window(hub, traces):
    """Of a new shot, with the span that the site file's defaults give it."""
    _, shot = call(hub, "/api/shots", {"time": START_NS + SECOND})
    from_ns = START_NS + SECOND // 2
    return ShotWindow(shot["id"], "G01", from_ns, from_ns, 250.0, traces)


def _preview(*keys):
    return Preview(
        "G01", START_NS, START_NS + 6 * SECOND, "S1", dict.fromkeys(keys, WAVE.tobytes())
    )


def test_a_new_trace_is_stored_and_served(hub, node, tmp_path):
    longest = "steep_2" + "x" * 17 + "-e"
    traces = {"mean-z": WAVE.tobytes(), longest: (2 * WAVE).tobytes(), "div": WAVE.tobytes()}
    node.tell(_window(hub, traces))
    assert wait_until(lambda: ask(hub, "/api/shots/1/traces.json")["traces"]) == list(traces)
    assert ask(hub, "/api/shots/1/div")["groups"] == ["G01"]
    for name, samples in (("mean-z", WAVE), (longest, 2 * WAVE)):
        (tmp_path / "a.sgy").write_bytes(call(hub, f"/api/shots/1/{name}.sgy")[1])
        with segyio.open(tmp_path / "a.sgy", ignore_geometry=True) as file:
            np.testing.assert_array_equal(file.trace.raw[:], [samples])
    assert call(hub, "/api/shots/1/up-z") == (200, None)
    for wrong in ("up-z.sgy", "Mean-z", "mean-zz", "mean-z%0A", "mean%22.sgy"):
        assert call(hub, f"/api/shots/1/{wrong}")[0] == 404


def test_malformed_names_are_dropped_and_counted(hub, node):
    names = ("", "../up", "up-z\n", 'a"b', "Up-z", "up-zz", "up.z", "2up", "é", "x" * 25)
    wrong = [{name: WAVE.tobytes()} for name in names]
    wrong.append({f"product{n}": WAVE.tobytes() for n in range(65)})
    window = msgspec.to_builtins(_window(hub, {}), builtin_types=[bytes])
    keys = ("up", "up.z", "up.ZZ", "up.Z\n", "<b>.Z", "x" * 25 + ".Z")
    for message in [*(window | {"traces": traces} for traces in wrong), *map(_preview, keys)]:
        node.tell(message)
    wait_until(lambda: ask(hub)["rejected"]["count"] == len(wrong) + len(keys))
    assert ask(hub, "/api/shots/1")["missing"] == ["G01"]
    node.tell(window | {"traces": {f"product{n}": WAVE.tobytes() for n in range(64)}})
    assert len(wait_until(lambda: ask(hub, "/api/shots/1/traces.json")["traces"])) == 64


def test_the_dashboard_offers_a_new_product(hub, node, page):
    node.report(0)
    node.tell(_window(hub, dict.fromkeys(("total-z", "up-z", "mean-z", "div"), WAVE.tobytes())))
    page.add_init_script(NOTE_LABELS)
    page.goto(f"http://{hub['http']}/#/shots/1")
    gather, choice = (
        page.get_by_role("region", name="Gather"),
        page.get_by_label("Separated product"),
    )
    expect(choice.locator("option")).to_have_text(["up Z", "mean Z", "div", "Green's theorem Z"])
    choice.select_option("mean-z")
    expect(gather).to_contain_text("After: mean Z")
    with page.expect_download() as download:
        gather.get_by_role("link", name="SEG-Y").last.click()
    assert download.value.suggested_filename == "shot-0001-mean-z.sgy"

    def drawn_labels():
        node.tell(_preview("raw.Z", "mean.E", "mean.Z", "div.D"))  # dropped until it is watched
        return page.evaluate("[...labels]")

    page.goto(f"http://{hub['http']}/#/group/G01")
    assert wait_until(drawn_labels) == ["raw Z", "mean E", "mean Z", "div"]
    assert page.problems == []


def test_a_fault_that_came_and_went_while_the_hub_was_away_is_in_the_history(tmp_path, launch):
    hub, dead = hub_table(), (Flag("dead", "S2", "Z", "No signal"),)
    node = ScriptedNode(hub["listen"], tmp_path)
    for second in range(3000):
        node.report(second, dead * (second // 10 in (1, 3)))
    node.start()
    try:
        table = site_table(group_table(TRIANGLE), hub=hub, limits={"silence": 300})
        launch("hub", write_site(tmp_path, table), "--data-dir", tmp_path)
        (alert,) = wait_until(lambda: (ask(hub, "/api/alerts") or {}).get("alerts"))
    finally:
        node.done.set()
        node.join()
    assert (alert["code"], alert["sensor"], alert["count"]) == ("dead", "S2", 2)
    assert (alert["opened_ns"], alert["closed_ns"]) == (
        START_NS + 11 * SECOND,
        START_NS + 40 * SECOND,
    )


def test_a_gather_names_a_fault_that_was_found_after_it_came(hub, node):
    node.tell(_window(hub, {"up-z": WAVE.tobytes()}))
    assert wait_until(lambda: ask(hub, "/api/shots/1/up-z"))["remarks"] == []
    node.report(9, spoiled=(Spoiled(START_NS + 2 * SECOND, START_NS + 9 * SECOND, "dead"),))
    assert wait_until(lambda: ask(hub, "/api/shots/1/up-z")["remarks"]) == ["Spoiled: G01 (dead)"]
