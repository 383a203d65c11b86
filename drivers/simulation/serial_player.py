"""A digitizer with our own framing. It also shows firmware writers what is expected."""

import secrets
import time
from dataclasses import replace
from fractions import Fraction

from ...protocol.base.blocks import Block
from ..serial_format import Ack, Data, Idle, PacketScanner, Resend, encode_packet
from .faults import Faults
from .terminal import Terminal

_FRAME_SAMPLES = 256  # over all channels: about 1 kB, so that a corrupt byte costs little
_IDLE_S = 0.25  # well inside the second that the specification allows between frames


class SerialPlayer:
    """A `Player` that keeps each frame until it is acknowledged, up to `kept_frames`."""

    def __init__(
        self, port: str, channels: list[str], faults: Faults, kept_frames: int = 50_000
    ) -> None:
        self._terminal, self._scanner = Terminal(port, faults), PacketScanner()
        self._numbers = {name: number for number, name in enumerate(channels)}
        self._boot, self._kept_frames = secrets.randbits(32), kept_frames
        self._frames: dict[int, Data] = {}
        self._oldest = self._cursor = self._stop = 0
        self._wanted: set[int] = set()
        self._idle_due_s = 0.0

    @property
    def is_drained(self) -> bool:
        """Whether every frame has been acknowledged, or has had to be forgotten."""
        return not self._frames

    def offer(self, block: Block) -> None:
        """Cut the block into frames, each of consecutive channels."""
        rows = sorted(
            (self._numbers[c], r) for r, c in enumerate(block.channels) if c in self._numbers
        )
        while rows:
            count = sum(
                number - rows[0][0] == n for n, (number, _) in enumerate(rows[:_FRAME_SAMPLES])
            )
            samples = block.samples[[row for _, row in rows[:count]]]
            length = _FRAME_SAMPLES // count
            for first in range(0, block.count, length):
                self._add(rows[0][0], replace(block, samples=samples).cut(first, first + length))
            rows = rows[count:]

    def tend(self, timeout_s: float) -> None:
        """Send resends first, then new frames or an idle one, and act on the replies."""
        terminal = self._terminal
        self._cursor = max(self._cursor, self._oldest)
        while len(terminal.unsent) < 4096 and (self._wanted or self._cursor < self._stop):
            number = min(self._wanted, default=self._cursor)
            self._wanted.discard(number)
            self._cursor = max(self._cursor, number + 1)
            if number in self._frames:
                terminal.write(encode_packet(replace(self._frames[number], oldest=self._oldest)))
                self._idle_due_s = time.monotonic() + _IDLE_S
        if not terminal.unsent and time.monotonic() >= self._idle_due_s:
            terminal.write(b"\0" + encode_packet(Idle(self._boot, self._stop, self._oldest)))
            self._idle_due_s = time.monotonic() + _IDLE_S
        for packet in self._scanner.feed(terminal.exchange(timeout_s)):
            if isinstance(packet, Ack) and packet.boot == self._boot:
                self._forget_before(min(packet.sequence, self._stop))
            elif isinstance(packet, Resend) and packet.boot == self._boot:
                stop = min(packet.sequence + packet.count, self._cursor)
                self._wanted.update(range(max(packet.sequence, self._oldest), stop))

    def close(self) -> None:
        """Remove the pseudo-terminal and its link."""
        self._terminal.close()

    def _add(self, first_channel: int, block: Block) -> None:
        rate = Fraction(block.rate_hz).limit_denominator(10_000).as_integer_ratio()
        width = 3 if -(2**23) <= block.samples.min() <= block.samples.max() < 2**23 else 4
        stamp = block.start_ns, rate, block.timing_quality
        self._frames[self._stop] = Data(
            self._boot, self._stop, 0, *stamp, first_channel, block.samples, width
        )
        self._stop += 1
        self._forget_before(self._stop - self._kept_frames)

    def _forget_before(self, number: int) -> None:
        while self._oldest < number:
            del self._frames[self._oldest]
            self._oldest += 1
