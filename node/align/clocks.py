"""Each channel's clock against the grid: which slots its blocks take, and how it drifts."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...wavefield.arrays import Real

STAMP_TOLERANCE_S = 2e-6
# A channel keeps its slots until it is this far off, so half a sample cannot flip back and forth.
_SLIP_SAMPLES = 0.75
_JUMP_SAMPLES = 0.25
_DRIFT_KNOWN_AFTER_S = 30.0

Channels = NDArray[np.intp]
Rows = Channels | slice


@dataclass(frozen=True, eq=False)
class Seats:
    """For each row of a block."""

    index: NDArray[np.int64]
    lateness: Real
    """In samples."""
    slip: NDArray[np.int64]


class ChannelClocks:
    """Stamps are judged against the start of the segment, so small errors cannot hide."""

    def __init__(self, channel_count: int, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self.front = np.full(channel_count, -(2**62))
        """The slot after each channel's newest sample."""
        self._lateness = np.zeros(channel_count)
        self._drifted = np.zeros(channel_count)
        self._steady_since = np.full(channel_count, np.nan)

    def seats(self, channels: Channels, position: float) -> Seats:
        known = self._lateness[channels]
        kept = np.rint(position - known).astype(np.int64)
        index = np.where(np.abs(position - kept) > _SLIP_SAMPLES, round(position), kept)
        moved = np.abs(position - index - known) > STAMP_TOLERANCE_S * self._rate_hz
        slip = (index - kept) * (kept == self.front[channels])
        return Seats(index, np.where(moved, position - index, known), slip)

    def advance(self, channels: Channels, seats: Seats, count: int) -> None:
        """Backfill says nothing of the clock as it is now."""
        ahead = seats.index + count > self.front[channels]
        channels, index, slip = channels[ahead], seats.index[ahead], seats.slip[ahead]
        change = seats.lateness[ahead] + slip - self._lateness[channels]
        has_jumped = (index - slip != self.front[channels]) & (np.abs(change) > _JUMP_SAMPLES)
        anew = has_jumped | np.isnan(self._steady_since[channels])
        self._drifted[channels] = np.where(anew, 0.0, self._drifted[channels] + change)
        self._steady_since[channels[anew]] = index[anew]
        self._lateness[channels], self.front[channels] = seats.lateness[ahead], index + count

    def drift_ppm(self, channels: Rows, index: int) -> Real:
        elapsed = index - self._steady_since[channels]
        elapsed[elapsed < _DRIFT_KNOWN_AFTER_S * self._rate_hz] = np.nan
        return np.asarray(0.0 - 1e6 * self._drifted[channels] / elapsed)
