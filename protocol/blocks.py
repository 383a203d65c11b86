"""A block of samples: what drivers give and nodes take."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

SECOND_NS = 1_000_000_000
MIN_RATE_HZ, MAX_RATE_HZ = 2.0, 100_000.0
MAX_TIME_NS = 2**62

Samples = NDArray[Any]


def duration_ns(count: int, rate_hz: float) -> int:
    return round(count * SECOND_NS / rate_hz)


def first_index_at(time_ns: int, start_ns: int, rate_hz: float) -> int:
    """Index of the first sample at or after a time, forgiving the rounding of stamps."""
    return int(np.ceil((time_ns - start_ns - 2) * rate_hz / SECOND_NS))


def same_rate(one_hz: float, other_hz: float) -> bool:
    """Equal but for the precision in which file headers hold a rate."""
    return abs(one_hz - other_hz) <= 1e-6 * one_hz


@dataclass(frozen=True, eq=False)
class Block:
    """Channels with one start and one rate. `samples` has the shape (channels, time)."""

    channels: tuple[str, ...]
    start_ns: int
    rate_hz: float
    samples: Samples

    @property
    def count(self) -> int:
        return int(self.samples.shape[1])

    @property
    def end_ns(self) -> int:
        """When the sample after the last is due."""
        return self.start_ns + duration_ns(self.count, self.rate_hz)

    def cut(self, first: int, stop: int) -> "Block":
        start_ns = self.start_ns + duration_ns(first, self.rate_hz)
        return Block(self.channels, start_ns, self.rate_hz, self.samples[:, first:stop])

    def between(self, from_ns: int, until_ns: int) -> "Block":
        first = max(0, first_index_at(from_ns, self.start_ns, self.rate_hz))
        return self.cut(first, max(first, first_index_at(until_ns, self.start_ns, self.rate_hz)))

    def split(self, length_s: float) -> Iterator["Block"]:
        """Pieces of about this length, and of at least one sample."""
        length = max(1, round(length_s * self.rate_hz))
        for first, stop in pairwise([*range(0, self.count, length), self.count]):
            yield self.cut(first, stop)


def stack_blocks(blocks: Iterable[Block]) -> list[Block]:
    """Join the channels of blocks that agree in start, rate, length and sample type."""
    stacks: dict[object, list[Block]] = {}
    seen: dict[object, int] = {}
    for block in blocks:
        shape = (block.start_ns, block.rate_hz, block.count, block.samples.dtype)
        # A repeat goes in a block of its own, as no block names a channel twice.
        repeat = seen[shape, block.channels] = seen.get((shape, block.channels), 0) + 1
        stacks.setdefault((shape, repeat), []).append(block)
    return [
        Block(
            tuple(channel for block in stack for channel in block.channels),
            stack[0].start_ns,
            stack[0].rate_hz,
            np.concatenate([block.samples for block in stack]),
        )
        for stack in stacks.values()
    ]
