"""The node's links to its drivers, merged into one stream in order of data time."""

import logging
import time
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Protocol

from msgspec.structs import replace

from ...protocol.base.blocks import Block
from ...protocol.base.errors import MessageError
from ...protocol.base.times import format_duration
from ...protocol.link.delivery import Delivery, Receiver
from ...protocol.link.rejections import total_rejected
from ...protocol.link.wire import Wire
from ...protocol.messages.codec import DRIVER_ASIDES, DRIVER_ENTRIES, Recorded
from ...protocol.messages.status import Alarm, SourceStatus
from ...protocol.site.keys import Keys
from .arrivals import Flow

_LOST_AFTER_S = 4.0  # a driver that runs answers several times within this
_PATIENCE_S = 5.0  # before the log says so, as roles start in any order
_logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Entry:
    """An entry of a driver's log."""

    source_id: str
    log_id: str
    sequence: int
    start_ns: int | None
    """None at the log's end."""
    block: Block | None
    """None also where it holds nothing for this node."""


class Takers(Protocol):
    """The groups that a feed serves."""

    def wants(self, channels: Iterable[str]) -> bool:
        """Whether a block of these channels is worth unpacking."""

    def safe_cursor(self, source_id: str, log_id: str) -> int:
        """The last entry of a log that no restart will need."""


class Feed:
    """One driver."""

    def __init__(self, source_id: str, address: str, keys: Keys | None, takers: Takers) -> None:
        self.wire = Wire.dial(address, keys)
        self.entries: deque[Entry] = deque()
        self._source_id, self._address, self._wants = source_id, address, takers.wants
        self._safe_cursor = partial(takers.safe_cursor, source_id)
        self._cursors: dict[str, int] = {}
        self._receiver = Receiver(self.wire, self._cursor)
        self._unanswered: Delivery | None = None
        self._has_backlog = True
        self._heard_s = time.monotonic()
        self._entry_s = time.monotonic()
        self._is_silent = False
        self._status = SourceStatus(id=source_id, address=address)

    @property
    def is_behind(self) -> bool:
        """Whether older entries than other feeds hold may be about to come."""
        return not self.entries and self._has_backlog and not self._is_silent

    def refill(self) -> None:
        """Fetch more only when all is used, which bounds the memory."""
        if self._unanswered and not self.entries:
            self._receiver.ask_again(self._unanswered, self._safe_cursor(self._unanswered.log_id))
            self._unanswered, self._heard_s = None, time.monotonic()
        for delivery in self._receiver.receive():
            if delivery.stream == self._source_id:
                self._take(delivery)
            else:
                self.wire.rejections.note(
                    f"it is from source {delivery.stream!r}, not {self._source_id!r}"
                )
        for _, status in self._receiver.asides(DRIVER_ASIDES):
            if status.id == self._source_id:
                self._status = status
        if not self._is_silent and self._silent_s > _PATIENCE_S:
            self._is_silent = True
            _logger.warning("source %s is silent on %s; waiting", self._source_id, self._address)

    def status(self) -> SourceStatus:
        """The driver's own word, and how the link to it stands."""
        rejected = total_rejected(self._status.link_rejected, self.wire.rejections.report())
        status = replace(self._status, link_rejected=rejected, unnamed=())
        if self._silent_s < _LOST_AFTER_S:
            return status
        lost = Alarm(
            "driver_lost",
            f"No answer from the driver at {self._address} for {format_duration(self._silent_s)}: "
            "check that it runs, and the network to it",
        )
        return replace(status, alarms=(lost,), silent_s=None)

    def flow(self) -> Flow:
        """What the groups need to know of it, to tell its silence from their own."""
        silent_s = 0.0 if self.entries else time.monotonic() - self._entry_s
        return Flow(silent_s, self._status.record_s, self._status.unnamed)

    @property
    def _silent_s(self) -> float:
        return 0.0 if self._unanswered else time.monotonic() - self._heard_s

    def _cursor(self, log_id: str) -> int:
        return self._cursors.get(log_id) or self._safe_cursor(log_id)

    def _take(self, delivery: Delivery) -> None:
        for sequence, raw in enumerate(delivery.entries, start=delivery.first):
            try:
                self.entries.append(self._decode(delivery.log_id, sequence, raw))
            except MessageError as error:
                self.wire.rejections.note(error)
        self._entry_s = time.monotonic() if delivery.entries else self._entry_s
        self._cursors[delivery.log_id] = delivery.last
        self._has_backlog = delivery.last < delivery.newest
        self._unanswered, self._is_silent = delivery, False

    def _decode(self, log_id: str, sequence: int, raw: bytes) -> Entry:
        logged = DRIVER_ENTRIES.decode(raw)
        if not isinstance(logged, Recorded):
            return Entry(self._source_id, log_id, sequence, None, None)
        block = logged.unpack() if self._wants(logged.channels) else None
        return Entry(self._source_id, log_id, sequence, logged.start_ns, block)


def merged(feeds: Sequence[Feed]) -> Iterator[Entry]:
    """Stops where one feed would run ahead of another's backlog, and so make it late."""
    while not any(feed.is_behind for feed in feeds):
        ready = [feed.entries for feed in feeds if feed.entries]
        if not ready:
            return
        yield min(
            ready, key=lambda q: -(2**63) if q[0].start_ns is None else q[0].start_ns
        ).popleft()
