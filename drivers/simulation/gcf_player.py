"""A Guralp digitizer: one frame at a time, a short wait for the reply, and rewinds on request."""

import re
import time
from collections import deque
from dataclasses import replace

import numpy as np

from ...protocol.base.blocks import Block
from ...protocol.base.errors import InputError
from ..gcf_format import MAX_RECORDS, block_length, encode_block, encode_frame
from .faults import Faults
from .terminal import Terminal

_REPLY_WAIT_S = 0.15  # then the next frame goes anyway; longer than a driver takes to see a pause
_REPLY_BYTES = 6  # of GCF's ACK and NACK with block recovery
_MOST_QUEUED_BLOCKS = 20_000  # about 20 MB at most; the oldest are then lost


def require_gcf_streams(channels: list[str], rate_hz: float) -> None:
    """Raise unless each name is a stream ID, and GCF has a code for the rate."""
    for name in channels:
        if not re.fullmatch("[A-Z1-9][A-Z0-9]{0,5}", name) or int(name, 36) >= 2**31:
            raise InputError(
                f"{name!r} is not a GCF stream ID: use channels like G001?0, or add `rename`"
            )
    try:
        block_length(rate_hz)
    except ValueError as error:
        raise InputError(f"{error}: give another --rate") from error


class GcfPlayer:
    """A `Player` on a pseudo-terminal, which can rewind over its last 256 frames."""

    def __init__(self, port: str, faults: Faults) -> None:
        self._terminal, self._faults = Terminal(port, faults), faults
        self._partial: dict[str, Block] = {}
        self._queued = deque[bytes](maxlen=_MOST_QUEUED_BLOCKS)
        self._sent: dict[int, bytes] = {}
        self._cursor = self._stop = 0
        self._replies = b""
        self._reply_due_s: float | None = None

    @property
    def is_drained(self) -> bool:
        """Whether every whole block is sent, and no reply is awaited."""
        return not self._queued and self._cursor == self._stop and self._reply_due_s is None

    def offer(self, block: Block) -> None:
        """Queue whole GCF blocks for each channel, and keep the rest for the next call."""
        length = block_length(block.rate_hz)
        length *= min(MAX_RECORDS, round(block.rate_hz)) // length
        for name, row in zip(block.channels, block.samples, strict=True):
            held = Block((name,), block.start_ns, block.rate_hz, row[None])
            before = self._partial.get(name)
            if before and abs(before.end_ns - held.start_ns) * block.rate_hz < 5e8:
                held = replace(before, samples=np.hstack([before.samples, held.samples]))
            else:  # after a break, the next block starts where GCF can say that it does
                part_ns = round(block_length(block.rate_hz) / block.rate_hz * 1e9)
                held = held.between(-(-held.start_ns // part_ns) * part_ns, held.end_ns)
            while held.count >= length:
                self._queued.append(encode_block(held.cut(0, length)))
                held = held.cut(length, held.count)
            if held.count or held.start_ns > block.start_ns:
                self._partial[name] = held

    def tend(self, timeout_s: float) -> None:
        """Send the next frame once the last is answered or overdue, and rewind on a NACK."""
        if self._reply_due_s is not None and time.monotonic() > self._reply_due_s:
            self._reply_due_s = None
            self._terminal.unsent.clear()  # nobody reads, and a real line holds nothing
        while self._reply_due_s is None and (self._queued or self._cursor < self._stop):
            self._send_next()
        self._replies += self._terminal.exchange(timeout_s)
        while len(self._replies) >= _REPLY_BYTES:
            kind, _, wanted = self._replies[:3]
            self._replies = self._replies[_REPLY_BYTES if kind in (1, 2) else 1 :]
            if kind == 2 and (behind := (self._stop - wanted) % 256) <= self._stop:
                self._cursor = self._stop - behind
            if kind in (1, 2):
                self._reply_due_s = None

    def close(self) -> None:
        """Remove the pseudo-terminal and its link."""
        self._terminal.close()

    def _send_next(self) -> None:
        if self._cursor == self._stop:
            self._sent[self._stop % 256] = self._queued.popleft()
            self._stop += 1
        self._terminal.write(encode_frame(self._cursor, self._sent[self._cursor % 256]))
        self._cursor += 1
        if not self._faults.is_unplugged:
            self._reply_due_s = time.monotonic() + _REPLY_WAIT_S
