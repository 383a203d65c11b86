"""The node process: fetch samples, run each group's pipeline, and serve the reports to the hub."""

import logging
import time
from collections import defaultdict
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from threading import Event

from ..protocol.errors import InputError
from ..protocol.link import Sender
from ..protocol.log import Log
from ..protocol.messages import NODE_ENTRIES, Report
from ..protocol.reports import Finished
from ..protocol.site import Site
from ..protocol.storage import exclusive, node_name, outbox_path, products_path
from ..protocol.wire import Wire, wait_for
from .feeds import Entry, Feed, merged
from .live_group import LiveGroup
from .pipeline import Options

_TURN_S = 0.05
_CHECKPOINT_INTERVAL_S = 10.0
_logger = logging.getLogger(__name__)


def run_node(
    site: Site, group_ids: list[str], options: Options, data_dir: Path, stop: Event
) -> None:
    """With no group named, the node takes all."""
    chosen = [site.group_named(name) for name in dict.fromkeys(group_ids)] or list(site.group)
    if not site.source:
        raise InputError("the site file has no [[source]]: add one for live work")
    if options.calibration and options.calibration.resolve() == (data_dir / "products").resolve():
        raise InputError("the node rewrites the calibration in its products: freeze a copy of them")
    with ExitStack() as stack:
        groups = []
        for group in chosen:
            folder = products_path(data_dir, group.id)
            stack.enter_context(exclusive(folder / "node", "a node"))
            groups.append(LiveGroup(site, group, options, folder))
        router = _Router(groups)
        feeds = [
            Feed(source.id, site.serve_address(source), partial(router.safe_cursor, source.id))
            for source in site.source
            if source.id in router.listeners
        ]
        name = node_name(sorted(set(group_ids)))
        outbox = stack.enter_context(closing(Log(outbox_path(data_dir, name))))
        uplink = Wire.dial(site.hub.listen)
        wires = [stack.enter_context(closing(w)) for w in (uplink, *(f.wire for f in feeds))]
        _logger.info("running %d groups, reporting to %s", len(groups), site.hub.listen)
        _serve(router, feeds, outbox, Sender(name, outbox, uplink, discard=True), wires, stop)


def _serve(
    router: "_Router",
    feeds: list[Feed],
    outbox: Log,
    sender: Sender,
    wires: list[Wire],
    stop: Event,
) -> None:
    checkpoint_due_s = time.monotonic() + _CHECKPOINT_INTERVAL_S
    unsaved = False
    while not stop.is_set():
        for feed in feeds:
            feed.refill()
        entries = list(merged(feeds))
        reports = [report for entry in entries for report in router.route(entry)]
        outbox.append(NODE_ENTRIES.encode(report) for report in reports)
        sender.serve()
        unsaved = unsaved or bool(entries)
        has_finished = any(isinstance(report, Finished) for report in reports)
        if has_finished or (unsaved and time.monotonic() >= checkpoint_due_s):
            router.checkpoint()
            checkpoint_due_s, unsaved = time.monotonic() + _CHECKPOINT_INTERVAL_S, False
        if not entries:
            unread = {feed.wire for feed in feeds if feed.entries}
            wait_for([wire for wire in wires if wire not in unread], _TURN_S)
    router.checkpoint()


class _Router:
    """Gives each entry to the groups that it concerns."""

    def __init__(self, groups: list[LiveGroup]) -> None:
        self._groups = groups
        self.listeners: dict[str, list[LiveGroup]] = defaultdict(list)
        self._owners: dict[str, list[LiveGroup]] = defaultdict(list)
        self._reached: dict[tuple[str, str], int] = {}
        for live in groups:
            for source_id in live.source_ids:
                self.listeners[source_id].append(live)
            for channel in live.group.channels:
                self._owners[channel].append(live)

    def safe_cursor(self, source_id: str, log_id: str) -> int:
        return min(live.safe_cursors.get(log_id, 0) for live in self.listeners[source_id])

    def route(self, entry: Entry) -> list[Report]:
        self._reached[entry.source_id, entry.log_id] = entry.sequence
        if entry.block is None:
            listeners = self.listeners[entry.source_id]
            return [report for live in listeners for report in live.end_source(entry.source_id)]
        owners = (live for name in entry.block.channels for live in self._owners.get(name, ()))
        return [
            report
            for live in dict.fromkeys(owners)
            if entry.source_id in live.source_ids
            for report in live.take(entry.log_id, entry.sequence, entry.block)
        ]

    def checkpoint(self) -> None:
        for (source_id, log_id), sequence in self._reached.items():
            for live in self.listeners[source_id]:
                live.pass_by(log_id, sequence)
        for live in self._groups:
            live.checkpoint()
