"""The hub's end of the link: reports go into the store, and only then are acknowledged."""

import time
from collections.abc import Iterator
from threading import Event

from ..protocol.link import Delivery, Receiver
from ..protocol.messages import NODE_ENTRIES, MessageError, Report
from ..protocol.wire import Wire, wait_for
from .board import Board
from .store import Store

_TURN_S = 0.1


def take_reports(wire: Wire, store: Store, board: Board, stop: Event) -> None:
    receiver = Receiver(wire, store.cursor)
    while not stop.is_set():
        wait_for([wire], _TURN_S)
        for delivery in receiver.receive():
            if delivery.entries:
                reports = _decoded(delivery, wire)
                for report in store.add(delivery.log_id, delivery.last, reports, time.time_ns()):
                    if report.group in board:
                        board.update(report)
                    else:
                        problem = f"the hub's site file has no group {report.group!r}"
                        wire.rejections.note(MessageError(f"{problem}, so it is only stored"))
            receiver.ask_again(delivery, acknowledged=delivery.last)


def _decoded(delivery: Delivery, wire: Wire) -> Iterator[tuple[Report, bytes]]:
    for raw in delivery.entries:
        try:
            yield NODE_ENTRIES.decode(raw), raw
        except MessageError as error:
            wire.rejections.note(error)
