"""Each channel's clock against the grid: which slots its blocks take, and how it drifts."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...wavefield.arrays import Real
from ..model.grid import STEADY_SINCE

STAMP_TOLERANCE_S = 2e-6  # twice the microsecond to which file headers round a time
# A channel keeps its slots until it is this far off, so half a sample cannot flip back and forth.
_SLIP_SAMPLES = 0.75
_JUMP_SAMPLES = 0.25  # a larger change across a gap is a new start of the clock, not drift

Channels = NDArray[np.intp]
Rows = Channels | slice


@dataclass(frozen=True, eq=False)
class Placement:
    """Where on the grid each row of a block begins."""

    index: NDArray[np.int64]
    lateness: Real
    """In samples."""
    slip: NDArray[np.int64]


class ChannelClocks:
    """Stamps are judged against the start of the segment, so small errors cannot hide."""

    def __init__(self, channel_count: int, rate_hz: float, saved: Real | None = None) -> None:
        """`saved` are the `clocks` of a step, to go on from."""
        self._rate_hz = rate_hz
        self.front = np.full(channel_count, -(2**62))
        """The slot after each channel's newest sample."""
        self.first = np.full(channel_count, 2**62)
        """The slot of each channel's oldest sample."""
        self.rows: Real = np.zeros((3, channel_count))
        """As in `Step.clocks`."""
        self.rows[STEADY_SINCE] = np.nan
        if saved is not None:
            self.rows[:] = saved
        self._lateness, self._drifted, self._steady_since = self.rows
        self._in_step: tuple[int, float] | None = None
        """The front and the lateness, while all channels share them."""

    def goes_on(self, position: float, count: int) -> int | None:
        """The quick way for a block of all channels that follows the last such block in step.

        Gives its first slot, and advances. None if it must be placed channel by channel.
        """
        if self._in_step is None:
            return None
        index, lateness = self._in_step
        if abs(position - index - lateness) > STAMP_TOLERANCE_S * self._rate_hz:
            return None
        self._in_step, self.front[:] = (index + count, lateness), index + count
        return index

    def place(self, channels: Channels, position: float) -> Placement:
        """For a block whose first sample is stamped at this position on the grid."""
        known = self._lateness[channels]
        kept = np.rint(position - known).astype(np.int64)
        index = np.where(np.abs(position - kept) > _SLIP_SAMPLES, round(position), kept)
        moved = np.abs(position - index - known) > STAMP_TOLERANCE_S * self._rate_hz
        slip = (index - kept) * (kept == self.front[channels])
        return Placement(index, np.where(moved, position - index, known), slip)

    def advance(self, channels: Channels, placement: Placement, count: int) -> None:
        """Backfill says nothing of the clock as it is now."""
        self.first[channels] = np.minimum(self.first[channels], placement.index)
        ahead = placement.index + count > self.front[channels]
        channels, index, slip = channels[ahead], placement.index[ahead], placement.slip[ahead]
        change = placement.lateness[ahead] + slip - self._lateness[channels]
        has_jumped = (index - slip != self.front[channels]) & (np.abs(change) > _JUMP_SAMPLES)
        anew = has_jumped | np.isnan(self._steady_since[channels])
        self._drifted[channels] = np.where(anew, 0.0, self._drifted[channels] + change)
        self._steady_since[channels[anew]] = index[anew]
        self._lateness[channels], self.front[channels] = placement.lateness[ahead], index + count
        front, lateness = int(self.front[0]), float(self._lateness[0])
        is_in_step = len(channels) == len(self.front) and (self.front == front).all()
        is_in_step = is_in_step and (self._lateness == lateness).all()
        self._in_step = (front, lateness) if is_in_step else None
