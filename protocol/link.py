"""The reliable link: a sender keeps a log, and a receiver asks for what follows its cursor.

No message has to arrive. The side that dials repeats itself after a silence, and every fetch
says all that the sender needs to know, so either side can restart at any moment.
"""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass

from .log import Log
from .messages import BATCHES, FETCHES, Batch, Fetch
from .wire import Wire

HEARTBEAT_S = 1.0
_RETRY_S = 0.25
_BATCH_BYTES = 2**19
_logger = logging.getLogger(__name__)


class Sender:
    """Serves a log. With `discard`, entries go once the one receiver has acknowledged them."""

    def __init__(self, stream: str, log: Log, wire: Wire, *, discard: bool) -> None:
        self.acknowledged = 0
        self._stream, self._log, self._wire, self._discard = stream, log, wire, discard
        self._waiting: dict[bytes, tuple[int, float]] = {}
        self._next_offer_s = 0.0

    def serve(self) -> None:
        """Answer what can be answered now. Call it often."""
        now_s = time.monotonic()
        for peer, fetch in self._wire.receive(FETCHES.decode):
            if fetch.log_id != self._log.log_id:
                self._send(peer, 0, 1, [])
                continue
            self._waiting[peer] = (fetch.after, now_s + HEARTBEAT_S)
            self._acknowledge(min(fetch.acknowledged, self._log.newest))
        for peer, (after, due_s) in list(self._waiting.items()):
            if after < self._log.newest or now_s >= due_s:
                del self._waiting[peer]
                self._send(peer, after, *self._log.read(after, _BATCH_BYTES))
        if self._wire.dials and not self._waiting and now_s >= self._next_offer_s:
            self._send(b"", 0, 1, [])

    def _acknowledge(self, sequence: int) -> None:
        if sequence > self.acknowledged:
            self.acknowledged = sequence
            if self._discard:
                self._log.discard_through(sequence)

    def _send(self, peer: bytes, after: int, first: int, entries: list[bytes]) -> None:
        batch = Batch(self._stream, self._log.log_id, after, first, self._log.newest, entries)
        self._wire.send(peer, BATCHES.encode(batch))
        self._next_offer_s = time.monotonic() + (HEARTBEAT_S if entries else _RETRY_S)


@dataclass(frozen=True)
class Delivery:
    """Entries that directly follow the receiver's cursor; none, for a heartbeat."""

    peer: bytes
    stream: str
    log_id: str
    first: int
    entries: list[bytes]
    newest: int

    @property
    def last(self) -> int:
        return self.first + len(self.entries) - 1


class Receiver:
    """Takes logs, each entry once and in order. `cursor` gives the last entry taken of a log."""

    def __init__(self, wire: Wire, cursor: Callable[[str], int]) -> None:
        self._wire, self._cursor = wire, cursor
        self._next_call_s: float | None = 0.0

    def receive(self) -> list[Delivery]:
        """At most one delivery for each log. Answer each with `ask_again` when it is dealt with."""
        deliveries: dict[str, Delivery] = {}
        for peer, batch in self._wire.receive(BATCHES.decode):
            cursor = self._cursor(batch.log_id)
            first = batch.first if batch.entries else cursor + 1
            if batch.entries and (batch.after != cursor or first <= cursor):
                continue  # the answer to a fetch that was repeated
            if first > cursor + 1:
                _logger.warning(
                    "%r no longer holds entries %d to %d", batch.stream, cursor + 1, first - 1
                )
            if batch.entries or batch.log_id not in deliveries:
                deliveries[batch.log_id] = Delivery(
                    peer, batch.stream, batch.log_id, first, batch.entries, batch.newest
                )
                self._next_call_s = None
        due = self._next_call_s is not None and time.monotonic() >= self._next_call_s
        if self._wire.dials and due:
            self._wire.send(b"", FETCHES.encode(Fetch("", 0, 0)))
            self._next_call_s = time.monotonic() + _RETRY_S
        return list(deliveries.values())

    def ask_again(self, delivery: Delivery, acknowledged: int) -> None:
        """Fetch what follows the cursor. Entries up to `acknowledged` will not be needed again."""
        fetch = Fetch(delivery.log_id, self._cursor(delivery.log_id), acknowledged)
        self._wire.send(delivery.peer, FETCHES.encode(fetch))
        self._next_call_s = time.monotonic() + 2 * HEARTBEAT_S
