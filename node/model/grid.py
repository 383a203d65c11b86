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

STEPS_PER_SECOND = 2  # shorter steps cost more FFTs; longer ones delay the crew's traces
STEP_NS = SECOND_NS // STEPS_PER_SECOND
DUPLICATE, CONFLICTING, LATE = range(3)
"""The rows of `Step.unused`."""
LATENESS, DRIFTED, STEADY_SINCE = range(3)
"""The rows of `Step.clocks`."""
_BATCH_SAMPLES = 2**14  # of a channel: steps at hand pass each stage in batches about this long
_MOST_BATCH_SAMPLES = 2**20  # of all channels, which keeps the work arrays to tens of MB
_MOST_BATCH_STEPS = 64  # at low rates, more would save nothing


class Grid(Struct, frozen=True):
    """Sample 0 is the first of a segment: a stretch with one rate and no break in time."""

    segment: int
    origin_ns: int
    rate_hz: float

    def time_ns(self, index: int) -> int:
        """When a sample is due."""
        return self.origin_ns + duration_ns(index, self.rate_hz)

    def position(self, time_ns: int) -> float:
        """The index, with its fraction, at a time."""
        return (time_ns - self.origin_ns) * self.rate_hz / SECOND_NS

    def first_index(self, step_number: int) -> int:
        """Of a step. Steps are numbered from 1970."""
        return max(0, first_index_at(step_number * STEP_NS, self.origin_ns, self.rate_hz))

    def step_number(self, index: int) -> int:
        """Of the step that holds a sample."""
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
    clocks: Real
    """Shape (3, channels), in samples: by how much each channel was sampled after the grid's
    times, how far it has drifted, and the index since which it has run without a jump.

    It is NaN until a sample comes. Once released, a channel with none has its last values.
    """
    timing_quality: Real
    unused: NDArray[np.int64]
    """Shape (3, channels): samples that came twice, came with other values, or came too late."""
    mistimed: Mask
    """Channels that sent a rate or a time far from the rest, or other values for the same time."""
    slips: list[Slip]
    block_number: int | None = None
    """Of the first block that added to this step."""
    is_last: bool = False
    awaited: NDArray[np.int64] | int = 0
    """How many of each channel's slots lie before its first record, and so are no gap."""

    @property
    def count(self) -> int:
        """Samples of each channel."""
        return int(self.counts.shape[1])

    @property
    def stop_index(self) -> int:
        """Of the sample after its last."""
        return self.first_index + self.count

    @property
    def lateness_s(self) -> Real:
        """By how much each channel was sampled after the grid's times."""
        return np.asarray(self.clocks[LATENESS] / self.grid.rate_hz)


def batch_steps(rate_hz: float, channel_count: int) -> int:
    """How many steps of a file pass each stage together. A batch ends at a multiple of this."""
    samples = min(_BATCH_SAMPLES, _MOST_BATCH_SAMPLES / channel_count)
    seconds = max(1, int(samples / rate_hz))
    return min(seconds * STEPS_PER_SECOND, _MOST_BATCH_STEPS)
