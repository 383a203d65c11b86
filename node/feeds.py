"""The node's links to its drivers, merged into one stream in order of data time."""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from ..protocol.blocks import Block
from ..protocol.link import Delivery, Receiver
from ..protocol.messages import DRIVER_ENTRIES, EndOfSource, MessageError
from ..protocol.wire import Wire

_PATIENCE_S = 5.0
_logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Entry:
    """A block of a driver's log, or the log's end."""

    source_id: str
    log_id: str
    sequence: int
    block: Block | None


class Feed:
    """One driver. `safe_cursor` gives the last entry of a log that no restart will need."""

    def __init__(self, source_id: str, address: str, safe_cursor: Callable[[str], int]) -> None:
        self.wire = Wire.dial(address)
        self.entries: deque[Entry] = deque()
        self._source_id, self._address, self._safe_cursor = source_id, address, safe_cursor
        self._cursors: dict[str, int] = {}
        self._receiver = Receiver(self.wire, self._cursor)
        self._unanswered: Delivery | None = None
        self._has_backlog = True
        self._heard_s = time.monotonic()
        self._is_silent = False

    @property
    def is_behind(self) -> bool:
        """Whether older entries than other feeds hold may be about to come."""
        return not self.entries and self._has_backlog and not self._is_silent

    def refill(self) -> None:
        """Fetch more only when all is used, which bounds the memory."""
        if self.entries:
            return
        if self._unanswered:
            self._receiver.ask_again(self._unanswered, self._safe_cursor(self._unanswered.log_id))
            self._unanswered, self._heard_s = None, time.monotonic()
        for delivery in self._receiver.receive():
            if delivery.stream == self._source_id:
                self._take(delivery)
            else:
                self.wire.rejections.note(
                    MessageError(f"it is from source {delivery.stream!r}, not {self._source_id!r}")
                )
                self._unanswered = None
        if not self._is_silent and time.monotonic() - self._heard_s > _PATIENCE_S:
            self._is_silent = True
            _logger.warning("source %s is silent on %s; waiting", self._source_id, self._address)

    def _cursor(self, log_id: str) -> int:
        return self._cursors.get(log_id) or self._safe_cursor(log_id)

    def _take(self, delivery: Delivery) -> None:
        for sequence, raw in enumerate(delivery.entries, start=delivery.first):
            try:
                message = DRIVER_ENTRIES.decode(raw)
            except MessageError as error:
                self.wire.rejections.note(error)
            else:
                block = None if isinstance(message, EndOfSource) else message.unpack()
                self.entries.append(Entry(self._source_id, delivery.log_id, sequence, block))
        self._cursors[delivery.log_id] = delivery.last
        self._has_backlog = delivery.last < delivery.newest
        self._unanswered, self._heard_s, self._is_silent = delivery, time.monotonic(), False


def merged(feeds: Sequence[Feed]) -> Iterator[Entry]:
    """Stops where one feed would run ahead of another's backlog, and so make it late."""
    while not any(feed.is_behind for feed in feeds):
        ready = [feed.entries for feed in feeds if feed.entries]
        if not ready:
            return
        yield min(ready, key=lambda q: q[0].block.start_ns if q[0].block else -(2**63)).popleft()
