"""The reliable link: a sender keeps a log, and a receiver asks for what follows its cursor.

No message has to arrive. The side that dials repeats itself after a silence, and every fetch
says all that the sender needs to know, so either side can restart at any moment.
"""

import logging
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from ..base.errors import MessageError
from ..messages.codec import TO_RECEIVER, TO_SENDER, Aside, Batch, Codec, Fetch, Message
from ..storage.log import Log
from .wire import Wire

HEARTBEAT_S = 1.0  # an idle link answers this often, so that silence means trouble
_RETRY_S = 0.25  # between calls to a peer that has not answered; short, as a call is cheap
_FORGET_PEER_S = 30.0  # many heartbeats: a receiver that is silent for so long has gone
_BATCH_BYTES = 2**19  # few round trips for a backlog, yet no batch holds up a turn for long
_logger = logging.getLogger(__name__)

Present = list[tuple[float, bytes]]


class _End:
    def __init__(self, wire: Wire) -> None:
        self._wire = wire
        self._asides: list[tuple[bytes, bytes]] = []

    def asides(self, codec: Codec[Message]) -> Iterator[tuple[bytes, Message]]:
        """Those that came in the last turn, each with its peer."""
        for peer, body in self._asides:
            try:
                yield peer, codec.decode(body)
            except MessageError as error:
                self._wire.rejections.note(error)


class Sender(_End):
    """Serves a log to any number of receivers."""

    def __init__(
        self, stream: str, log: Log, wire: Wire, present: Callable[[], Present] = list
    ) -> None:
        super().__init__(wire)
        self.acknowledged = 0
        """The furthest that any receiver has stored."""
        self._stream, self._log, self._present = stream, log, present
        self._waiting: dict[bytes, tuple[int, float]] = {}
        self._heard_s: dict[bytes, float] = {}
        self._next_offer_s = self._next_present_s = 0.0

    def serve(self) -> None:
        """Answer what can be answered now. Call it often."""
        now_s, self._asides = time.monotonic(), []
        for peer, message in self._wire.receive(TO_SENDER.decode):
            self._heard_s[peer] = now_s
            if isinstance(message, Aside):
                self._asides.append((peer, message.body))
            elif message.log_id != self._log.log_id:
                self._send(peer, 0, 1, [])
            else:
                self._waiting[peer] = (message.after, now_s + HEARTBEAT_S)
                stored = min(message.acknowledged, self._log.newest)
                self.acknowledged = max(self.acknowledged, stored)
        for peer, (after, due_s) in list(self._waiting.items()):
            if after < self._log.newest or now_s >= due_s:
                del self._waiting[peer]
                self._send(peer, after, *self._log.read(after, _BATCH_BYTES))
        if self._wire.dials and not self._waiting and now_s >= self._next_offer_s:
            self._send(b"", 0, 1, [])

    def tell(self, body: bytes) -> None:
        """Send an aside to every receiver."""
        recent_s = time.monotonic() - _FORGET_PEER_S
        self._heard_s = {peer: at_s for peer, at_s in self._heard_s.items() if at_s > recent_s}
        for peer in self._heard_s:
            self._wire.send(peer, TO_RECEIVER.encode(Aside(body)))

    def _send(self, peer: bytes, after: int, first: int, entries: list[bytes]) -> None:
        now_s, newest, present = time.monotonic(), self._log.newest, Present()
        if entries and first + len(entries) <= newest and now_s >= self._next_present_s:
            present, self._next_present_s = self._present(), now_s + HEARTBEAT_S
        batch = Batch(self._stream, self._log.log_id, after, first, newest, entries, present)
        self._wire.send(peer, TO_RECEIVER.encode(batch))
        self._next_offer_s = now_s + (HEARTBEAT_S if entries else _RETRY_S)


@dataclass(frozen=True)
class Delivery:
    """Entries that directly follow the receiver's cursor; none, for a heartbeat."""

    peer: bytes
    stream: str
    log_id: str
    first: int
    entries: list[bytes]
    newest: int
    present: Present

    @property
    def last(self) -> int:
        """The number of the last entry; for a heartbeat, the receiver's cursor."""
        return self.first + len(self.entries) - 1


class Receiver(_End):
    """Takes logs, each entry once and in order. `cursor` gives the last entry taken of a log."""

    def __init__(self, wire: Wire, cursor: Callable[[str], int]) -> None:
        super().__init__(wire)
        self._cursor = cursor
        self._next_call_s: float | None = 0.0

    def receive(self) -> list[Delivery]:
        """At most one delivery for each log. Answer each with `ask_again` when it is dealt with."""
        deliveries: dict[str, Delivery] = {}
        self._asides = []
        for peer, batch in self._wire.receive(TO_RECEIVER.decode):
            if isinstance(batch, Aside):
                self._asides.append((peer, batch.body))
                continue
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
                    peer,
                    batch.stream,
                    batch.log_id,
                    first,
                    batch.entries,
                    batch.newest,
                    batch.present,
                )
                self._next_call_s = None
        due = self._next_call_s is not None and time.monotonic() >= self._next_call_s
        if self._wire.dials and due:
            self._wire.send(b"", TO_SENDER.encode(Fetch("", 0, 0)))
            self._next_call_s = time.monotonic() + _RETRY_S
        return list(deliveries.values())

    def ask_again(self, delivery: Delivery, acknowledged: int) -> None:
        """Fetch what follows the cursor. Entries up to `acknowledged` will not be needed again."""
        fetch = Fetch(delivery.log_id, self._cursor(delivery.log_id), acknowledged)
        self._wire.send(delivery.peer, TO_SENDER.encode(fetch))
        self._next_call_s = time.monotonic() + 2 * HEARTBEAT_S

    def tell(self, peer: bytes, body: bytes) -> None:
        """Send an aside to one sender."""
        self._wire.send(peer, TO_SENDER.encode(Aside(body)))
