"""A block of samples: what drivers give and nodes take."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .units import DAY_NS, GPS_ROLLOVER_NS, SECOND_NS

Samples = NDArray[Any]

RATE_TOLERANCE = 1e-6  # relative; some headers hold a rate as float32


def duration_ns(count: int, rate_hz: float) -> int:
    """The time that this many samples span, to the nearest nanosecond."""
    return round(count * SECOND_NS / rate_hz)


def first_index_at(time_ns: int, start_ns: int, rate_hz: float) -> int:
    """Index of the first sample at or after a time, forgiving the rounding of stamps."""
    return math.ceil((time_ns - start_ns - 2) * rate_hz / SECOND_NS)


def same_rate(one_hz: float, other_hz: float) -> bool:
    """Equal but for the precision in which file headers hold a rate."""
    return abs(one_hz - other_hz) <= RATE_TOLERANCE * one_hz


def is_gps_rollover(difference_ns: int) -> bool:
    """Whether two times differ as they do when a receiver counts its weeks from the wrong epoch."""
    laps = round(difference_ns / GPS_ROLLOVER_NS)
    return laps != 0 and abs(difference_ns - laps * GPS_ROLLOVER_NS) < DAY_NS


@dataclass(frozen=True, eq=False)
class Block:
    """Channels with one start and one rate. `samples` has the shape (channels, time)."""

    channels: tuple[str, ...]
    start_ns: int
    rate_hz: float
    samples: Samples
    timing_quality: int | None = None
    """The digitizer's own word on its clock, from 0 (never locked) to 100."""
    is_repeat: bool = False
    """The source knows that it gives these times twice, and that its clock did not step back."""

    @property
    def count(self) -> int:
        """Samples in each channel."""
        return int(self.samples.shape[1])

    @property
    def end_ns(self) -> int:
        """When the sample after the last is due."""
        return self.start_ns + duration_ns(self.count, self.rate_hz)

    def cut(self, first: int, stop: int) -> "Block":
        """The samples from index `first` up to `stop`, without a copy."""
        start_ns = self.start_ns + duration_ns(first, self.rate_hz)
        return replace(self, start_ns=start_ns, samples=self.samples[:, first:stop])

    def between(self, from_ns: int, until_ns: int) -> "Block":
        """The samples from one time up to another. It may be empty."""
        from_ns, until_ns = (
            min(max(from_ns, self.start_ns), self.end_ns),
            min(until_ns, self.end_ns),
        )
        first = first_index_at(from_ns, self.start_ns, self.rate_hz)
        return self.cut(first, max(first, first_index_at(until_ns, self.start_ns, self.rate_hz)))

    def split(self, length_s: float) -> Iterator["Block"]:
        """Pieces of about this length, and of at least one sample."""
        length = max(1, round(length_s * self.rate_hz))
        for first, stop in pairwise([*range(0, self.count, length), self.count]):
            yield self.cut(first, stop)


def stack_blocks(blocks: Iterable[Block]) -> list[Block]:
    """Join the channels of blocks that agree in their timing, length and sample type."""
    stacks: dict[object, list[Block]] = {}
    seen: dict[object, int] = {}
    for block in blocks:
        timing = block.start_ns, block.rate_hz, block.timing_quality, block.is_repeat
        shape = timing, block.count, block.samples.dtype
        # A repeat goes in a block of its own, as no block names a channel twice.
        repeat = seen[shape, block.channels] = seen.get((shape, block.channels), 0) + 1
        stacks.setdefault((shape, repeat), []).append(block)
    return [
        replace(
            stack[0],
            channels=tuple(channel for block in stack for channel in block.channels),
            samples=np.concatenate([block.samples for block in stack]),
        )
        for stack in stacks.values()
    ]
