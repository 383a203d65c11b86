"""A node may know flags and products that the hub has never heard of."""

import threading
import time
from contextlib import closing
from queue import SimpleQueue

import pytest
from playwright.sync_api import expect

from gradnode.protocol.link.delivery import Sender
from gradnode.protocol.link.wire import Wire, wait_for
from gradnode.protocol.messages.codec import NODE_ASIDES, NODE_ENTRIES
from gradnode.protocol.messages.flags import FlagCode
from gradnode.protocol.messages.reports import Flag, Quality
from gradnode.protocol.messages.status import GroupStatus, NodeStatus, Rejected
from gradnode.protocol.storage.log import Log
from support.processes import ask, hub_table, wait_for_group, wait_until
from support.sites import START_NS, TRIANGLE, group_table, site_table, write_site

SECOND = 10**9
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
        self.done = threading.Event()

    def report(self, second, flags=()):
        start_ns = START_NS + second * SECOND
        span = {"start_ns": start_ns, "end_ns": start_ns + SECOND}
        record = Quality(group="G01", segment=0, rate_hz=250.0, channels=(), flags=flags, **span)
        self._records.put(NODE_ENTRIES.encode(record))

    def tell(self, aside):
        self._asides.put(NODE_ASIDES.encode(aside))

    def run(self):
        with (
            closing(Log(self._folder / "outbox")) as log,
            closing(Wire.dial(self._address)) as wire,
        ):
            sender, status_due_s = Sender(STATUS.name, log, wire), 0.0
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
    node.report(0, tuple(Flag(code, "S1", "Z", "Mend it") for code, _ in reversed(expected)))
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
