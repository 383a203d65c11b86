"""The hub's end of the link: reports go into the store, and only then are acknowledged."""

import time
from threading import Event

from ..protocol.errors import MessageError
from ..protocol.link import Delivery, Receiver
from ..protocol.messages import HUB_ASIDES, NODE_ASIDES, NODE_ENTRIES, Report
from ..protocol.status import NodeStatus, Watch
from ..protocol.storage import WRITE_ERRORS
from ..protocol.wire import Wire, wait_for
from .board import Board
from .store import Store

_TURN_S = 0.05
_WATCH_INTERVAL_S = 1.0


class Intake:
    def __init__(self, wire: Wire, store: Store, board: Board) -> None:
        self._wire, self._store, self._board = wire, store, board
        self._receiver = Receiver(wire, store.cursor)
        self._shown_through: dict[tuple[str, type], tuple[str, int]] = {}
        """For a group and a kind of report: how far a log was when it last said how they stand."""
        self._peers: dict[str, bytes] = {}
        self._watched: list[str] = []
        self._watch_due_s = 0.0

    def run(self, stop: Event) -> None:
        while not stop.is_set():
            wait_for([self._wire], _TURN_S)
            for delivery in self._receiver.receive():
                self._take(delivery)
            for peer, aside in self._receiver.asides(NODE_ASIDES):
                if isinstance(aside, NodeStatus):
                    self._peers |= {name: peer for name in aside.groups if name in self._board}
                    self._board.links.update(aside)
                elif aside.group in self._board:
                    self._board.add_preview(aside)
            self._board.links.rejected = self._wire.rejections.report()
            self._ask_for_previews()

    def _take(self, delivery: Delivery) -> None:
        for age_s, raw in delivery.present:
            if (report := self._decode(raw)) and report.group in self._board:
                self._shown_through[report.group, type(report)] = delivery.log_id, delivery.newest
                self._board.update(report, age_s)
        numbered = [
            (number, report, raw)
            for number, raw in enumerate(delivery.entries, delivery.first)
            if (report := self._decode(raw))
        ]
        try:
            fresh = self._store.add(delivery, numbered) if delivery.entries else []
        except WRITE_ERRORS as error:
            # Nothing is acknowledged, so the nodes keep it all, and go on saying how things stand.
            self._board.links.write_error, fresh = error, [one[:2] for one in numbered]
            time.sleep(_TURN_S)
        else:
            if delivery.entries:
                self._board.links.write_error = None
        for number, report in fresh:
            self._show(delivery.log_id, number, report)
        self._receiver.ask_again(delivery, acknowledged=self._store.cursor(delivery.log_id))

    def _show(self, log_id: str, number: int, report: Report) -> None:
        shown_log, shown_number = self._shown_through.get((report.group, type(report)), ("", 0))
        if report.group not in self._board:
            self._wire.rejections.note(
                f"the hub's site file has no group {report.group!r}, so it is only stored"
            )
        elif shown_log != log_id or number > shown_number:
            self._shown_through[report.group, type(report)] = log_id, number
            self._board.update(report)

    def _decode(self, raw: bytes) -> Report | None:
        try:
            return NODE_ENTRIES.decode(raw)
        except MessageError as error:
            self._wire.rejections.note(error)
            return None

    def _ask_for_previews(self) -> None:
        watched = self._board.watched()
        if list(watched) == self._watched and time.monotonic() < self._watch_due_s:
            return
        self._watched, self._watch_due_s = list(watched), time.monotonic() + _WATCH_INTERVAL_S
        for peer in {self._peers[name] for name in watched if name in self._peers}:
            own = tuple(name for name in watched if self._peers.get(name) == peer)
            watch = Watch(own, afresh=tuple(name for name in own if not watched[name]))
            self._receiver.tell(peer, HUB_ASIDES.encode(watch))
