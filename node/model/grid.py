"""The sample grid of a group, and the half-second steps in which everything on it moves.

Steps lie at fixed places in UTC. All that follows the aligner sees only steps, which is why no
result depends on how samples were cut into blocks.
"""

from dataclasses import dataclass

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from ...protocol.base.blocks import duration_ns, first_index_at
from ...protocol.base.units import SECOND_NS
from ...wavefield.arrays import Mask, Real

STEPS_PER_SECOND = 2
STEP_NS = SECOND_NS // STEPS_PER_SECOND
DUPLICATE, CONFLICTING, LATE = range(3)


class Grid(Struct, frozen=True):
    """Sample 0 is the first of a segment: a stretch with one rate and no break in time."""

    segment: int
    origin_ns: int
    rate_hz: float

    def time_ns(self, index: int) -> int:
        return self.origin_ns + duration_ns(index, self.rate_hz)

    def position(self, time_ns: int) -> float:
        return (time_ns - self.origin_ns) * self.rate_hz / SECOND_NS

    def first_index(self, step_number: int) -> int:
        return max(0, first_index_at(step_number * STEP_NS, self.origin_ns, self.rate_hz))

    def step_number(self, index: int) -> int:
        number = self.time_ns(index) // STEP_NS
        return number + 1 if index >= self.first_index(number + 1) else number


@dataclass(frozen=True)
class Slip:
    """From `index` on, a drifting channel takes the next slots (1) or the previous ones (-1)."""

    channel: int
    index: int
    direction: int
    count: float
    """Its first sample after the slip, which has no slot of its own when it slips back."""

    def mend(self, row: Real, position: int) -> None:
        """Move the samples before the slip as well, so that a filter sees no seam."""
        if self.direction > 0:
            row[1 : position + 1] = row[:position].copy()
        elif position:
            row[:position] = np.append(row[1:position], self.count)


@dataclass(eq=False)
class Step:
    """All channels of a group over one step."""

    grid: Grid
    number: int
    first_index: int
    counts: Real
    """Shape (channels, time), with NaN where there is no sample.

    It is in single precision where that holds every sample exactly. No result may depend on that.
    """
    lateness_s: Real
    """By how much each channel's samples were taken after the grid's times.

    It is NaN until a sample comes. Once released, a channel with none has its last value.
    """
    drift_ppm: Real
    timing_quality: Real
    unused: NDArray[np.int64]
    """Shape (3, channels): samples that came twice, came with other values, or came too late."""
    mistimed: Mask
    """Channels that sent a rate or a time far from the rest, or other values for the same time."""
    slips: list[Slip]
    ticket: int | None = None
    """Of the first block that added to this step."""
    is_last: bool = False

    @property
    def count(self) -> int:
        return int(self.counts.shape[1])

    @property
    def stop_index(self) -> int:
        return self.first_index + self.count
