"""The hub's end of the link: reports go into the store, and only then are acknowledged."""

import time
from collections import defaultdict
from collections.abc import Iterable
from threading import Event

from msgspec.structs import replace

from ...protocol.base.errors import MessageError
from ...protocol.link.delivery import Delivery, Receiver
from ...protocol.link.wire import Wire, wait_for
from ...protocol.messages.codec import HUB_ASIDES, NODE_ASIDES, NODE_ENTRIES, NodeAside, Report
from ...protocol.messages.reports import Preview, Quality
from ...protocol.messages.shots import ShotWindow
from ...protocol.messages.status import NodeStatus, Watch
from ...protocol.storage.folder import WRITE_ERRORS
from ..state.site_state import SiteState
from ..store.record_store import RecordStore
from .scheduler import Scheduler

_TURN_S = 0.05  # the longest that a new viewer or a stop waits to be noticed
_ASK_INTERVAL_S = 1.0  # a request may be lost, and a node's watch lapses after a few seconds
_WINDOWS_AT_ONCE = 16  # groups in a request: cutting more would hold up a node's samples


class NodeReceiver:
    """Takes what nodes send, and asks them for the previews and shot windows that are wanted."""

    def __init__(
        self, wire: Wire, store: RecordStore, live: SiteState, scheduler: Scheduler
    ) -> None:
        self._wire, self._store, self._live, self._scheduler = wire, store, live, scheduler
        self._receiver = Receiver(wire, store.cursor)
        self._shown_through: dict[tuple[str, type], tuple[str, int]] = {}
        """For a group and a kind of report: how far a log was when it last said how they stand."""
        self._peers: dict[str, bytes] = {}
        self._watched: list[str] = []
        self._watch_due_s = self._windows_due_s = 0.0

    def run(self, stop: Event) -> None:
        """Blocks until `stop` is set, so give it a thread of its own."""
        while not stop.is_set():
            wait_for([self._wire], _TURN_S)
            deliveries, windows = self._receiver.receive(), []
            for peer, aside in self._receiver.asides(NODE_ASIDES):
                if isinstance(aside, ShotWindow):
                    windows.append(aside)
                else:
                    self._show_aside(peer, aside)
            self._take(deliveries, windows)
            self._live.links.rejected = self._wire.rejections.report()
            self._live.links.receiver_ran_s = time.monotonic()
            self._ask_for_previews()
            self._ask_for_windows()

    def _take(self, deliveries: list[Delivery], windows: list[ShotWindow]) -> None:
        """All of a turn is one transaction, as each costs a wait for the disk."""
        for delivery in deliveries:
            for age_s, raw in delivery.present:
                if report := self._decode(raw):
                    self._show(delivery.log_id, delivery.newest, report, age_s)
        decoded = [(one, self._numbered(one)) for one in deliveries if one.entries]
        try:
            with self._store.transaction:
                fresh = [self._store.add(one.log_id, one.last, reports) for one, reports in decoded]
                for window in windows:
                    self._store.add_window(window)
            if decoded:
                self._live.links.write_error = None
        except WRITE_ERRORS as error:
            # Nothing is acknowledged, so the nodes keep it all, and go on saying how things stand.
            self._live.links.write_error = error
            fresh = [[one[:2] for one in reports] for _, reports in decoded]
            time.sleep(_TURN_S)
        for (delivery, _), reports in zip(decoded, fresh, strict=True):
            for number, report in reports:
                self._take_report(delivery.log_id, number, report)
        for delivery in deliveries:
            self._receiver.ask_again(delivery, acknowledged=self._store.cursor(delivery.log_id))

    def _take_report(self, log_id: str, number: int, report: Report) -> None:
        is_shown = self._show(log_id, number, report)
        if isinstance(report, Quality) and report.group in self._live.groups:
            self._live.episodes.add(report, is_recent=is_shown)

    def _numbered(self, delivery: Delivery) -> list[tuple[int, Report, bytes]]:
        numbered = enumerate(delivery.entries, delivery.first)
        return [(number, report, raw) for number, raw in numbered if (report := self._decode(raw))]

    def _show(self, log_id: str, number: int, report: Report, age_s: float = 0.0) -> bool:
        """Returns whether the report now says how its group stands."""
        shown_log, shown_number = self._shown_through.get((report.group, type(report)), ("", 0))
        if report.group not in self._live.groups:
            self._wire.rejections.note(
                f"the hub's site file has no group {report.group!r}, so it is only stored"
            )
        elif shown_log != log_id or number > shown_number:
            self._shown_through[report.group, type(report)] = log_id, number
            self._live.update(report, age_s)
            return True
        return False

    def _show_aside(self, peer: bytes, aside: NodeAside) -> None:
        if isinstance(aside, NodeStatus):
            self._live.links.update(aside)
            for status in (one for one in aside.groups if one.id in self._live.groups):
                self._peers[status.id] = peer
                self._live.update_status(status)
        elif isinstance(aside, Preview):
            try:
                self._live.previews.add(aside)
            except MessageError as error:
                self._wire.rejections.note(error)
        elif not isinstance(aside, ShotWindow) and aside.group in self._live.groups:
            self._live.update(aside)

    def _decode(self, raw: bytes) -> Report | None:
        try:
            return NODE_ENTRIES.decode(raw)
        except MessageError as error:
            self._wire.rejections.note(error)
            return None

    def _by_peer(self, group_ids: Iterable[str]) -> dict[bytes, list[str]]:
        found = defaultdict(list)
        for name in (name for name in group_ids if name in self._peers):
            found[self._peers[name]].append(name)
        return found

    def _ask_for_previews(self) -> None:
        watched = self._live.previews.watched()
        if list(watched) != self._watched or time.monotonic() >= self._watch_due_s:
            self._watched, self._watch_due_s = list(watched), time.monotonic() + _ASK_INTERVAL_S
            for peer, own in self._by_peer(watched).items():
                watch = Watch(tuple(own), afresh=tuple(name for name in own if not watched[name]))
                self._receiver.tell(peer, HUB_ASIDES.encode(watch))

    def _ask_for_windows(self) -> None:
        if self._scheduler.window_requests and time.monotonic() >= self._windows_due_s:
            self._windows_due_s = time.monotonic() + _ASK_INTERVAL_S
            for request in self._scheduler.window_requests:
                for peer, own in self._by_peer(request.groups).items():
                    part = replace(request, groups=tuple(own[:_WINDOWS_AT_ONCE]))
                    self._receiver.tell(peer, HUB_ASIDES.encode(part))
