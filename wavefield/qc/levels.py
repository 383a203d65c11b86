"""What single channels show over a short stretch: level, clipping and silence."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Mask, Places, Real, known_median

FEWEST_SAMPLES_TO_JUDGE = 4  # fewer can be equal by chance, and look dead
_FLAT_TOP_SAMPLES = 3  # two equal ones straddle many a rounded peak
# A rounded peak can repeat a count too, but it is reached in steps of a count or two.
_FLAT_TOP_EDGE_QUANTA = 20
# A free sample repeats the last with odds of about a quantum in one step; fields do see 1 in 10^4.
_FLAT_TOP_ODDS_DIGITS = 8
_NEAREST_RAIL_QUANTA = 50  # from the mean: noise of a few counts meets its own highest often
_SAFE_SQUARES = 1e-28, 1e37  # sums of squares that single precision holds with all its digits
_DEAD_SHARE = 0.01  # of the others' RMS: no planting or ground makes such a difference
_WEAK_COMPONENT_SHARE = 0.05  # of the strongest component's RMS: see `find_dead`


class Levels(NamedTuple):
    """One value per channel, in the samples' unit; NaN where the channel has no sample."""

    present: Real
    offset: Real
    rms: Real
    """About the offset."""
    highest: Real
    lowest: Real

    @property
    def peak(self) -> Real:
        """The furthest from the offset."""
        return np.maximum(self.highest - self.offset, self.offset - self.lowest)

    def joined(self, other: "Levels") -> "Levels":
        """Of this stretch and another together."""
        present = self.present + other.present
        share = other.present / np.where(present, present, np.nan)
        first = np.where(self.present, self.offset, other.offset)
        apart = np.where(other.present, other.offset - first, 0)
        squares = np.fmax([self.rms, other.rms], 0) ** 2
        variance = (1 - share) * (squares[0] + share * apart**2) + share * squares[1]
        extremes = np.fmax(self.highest, other.highest), np.fmin(self.lowest, other.lowest)
        return Levels(present, first + share * apart, np.sqrt(variance), *extremes)


def measure_levels(samples: Real) -> Levels:
    """`samples` has the shape (steps, channels, time)."""
    highest = np.fmax.reduce(samples, axis=-1, initial=np.nan).astype(np.float64)
    lowest = np.fmin.reduce(samples, axis=-1, initial=np.nan).astype(np.float64)
    # Going from within its range, not from zero, gives a stuck channel an RMS of exactly nothing.
    middle = np.where(highest == lowest, highest, ((highest + lowest) / 2).astype(np.float32))
    is_single = samples.dtype == np.float32
    swings = np.empty(samples.shape, dtype=np.float32)
    np.subtract(samples, middle.astype(np.float32 if is_single else np.float64)[..., None], swings)
    ones = np.ones(samples.shape[-1], dtype=np.float32)
    present, sums = np.full(highest.shape, float(len(ones))), np.vecdot(swings, ones)
    if np.isnan(sums).any():
        present -= np.isnan(swings).sum(axis=-1)
        sums = np.vecdot(np.nan_to_num(swings, copy=False), ones)
    with np.errstate(over="ignore"):
        squares = np.vecdot(swings, swings).astype(np.float64)
    is_extreme = (highest > lowest) & ((squares < _SAFE_SQUARES[0]) | (squares > _SAFE_SQUARES[1]))
    if is_extreme.any():
        squares[is_extreme] = np.square(swings[is_extreme], dtype=np.float64).sum(axis=-1)
    divisor = np.where(present, present, np.nan)
    mean = sums / divisor
    rms = np.sqrt(np.maximum(squares / divisor - mean**2, 0))
    return Levels(present, middle + mean, rms, highest, lowest)


def find_flat_starts(counts: Real) -> Places:
    """Where three equal samples of one row begin, counted through all the rows."""
    flat, length = counts.ravel(), max(counts.shape[-1], 1)
    repeats = flat[1:] == flat[:-1]
    starts = (repeats[1:] & repeats[:-1]).nonzero()[0]
    return np.asarray(starts[starts % length <= length - _FLAT_TOP_SAMPLES])


def count_clipped(counts: Real, levels: Levels, starts: Places) -> NDArray[np.int64]:
    """Samples of each channel that sit on a flat top or bottom, given the flat starts."""
    clipped, length = np.zeros(levels.rms.shape, dtype=np.int64), counts.shape[-1]
    if length <= _FLAT_TOP_SAMPLES or not len(starts):
        return clipped
    flat, rows = counts.ravel(), counts.reshape(-1, length)
    for extreme in (levels.highest.ravel(), levels.lowest.ravel()):
        for row in set((starts[flat[starts] == extreme[starts // length]] // length).tolist()):
            on_top = rows[row] == extreme[row]
            clipped.flat[row] += on_top.sum() * _is_cut_off(rows[row], on_top)
    return clipped


def _is_cut_off(counts: Real, on_top: Mask) -> bool:
    known = np.isfinite(counts)
    counts, on_top = counts[known].astype(np.float64), on_top[known]
    if on_top.all():
        return False
    top = counts[on_top][0]
    is_far_out = abs(top - counts.mean()) > 0.3 * np.abs(counts - counts.mean()).max()
    is_whole = (counts == np.rint(counts)).all()
    smallest_step = np.diff(np.unique(counts)).min()
    quantum = 1.0 if is_whole else max(smallest_step, float(np.spacing(np.float32(abs(top)))))
    is_far_out &= abs(top - counts.mean()) > _NEAREST_RAIL_QUANTA * quantum
    edge = np.abs(np.diff(counts))[np.diff(on_top)].max()
    repeats = on_top.sum() - 1
    is_no_chance = repeats * np.log10(edge / quantum) > _FLAT_TOP_ODDS_DIGITS
    return bool(is_far_out and edge > _FLAT_TOP_EDGE_QUANTA * quantum and is_no_chance)


def find_dead(rms: Real, share: float = _DEAD_SHARE) -> Mask:
    """Channels that are flat, or far quieter than the same component of the other sensors."""
    if rms.min() > share * rms.max():
        return np.zeros(rms.shape, dtype=np.bool_)
    by_sensor = rms.reshape(*rms.shape[:-1], -1, 3)
    # The lower of two, so that a knock on one sensor of a pair does not kill the other.
    typical = np.fmax(known_median(by_sensor.swapaxes(0, -2)), 0)[..., None, :]
    # A component that the wave hardly moves may have a true null at one sensor.
    is_moving = typical > _WEAK_COMPONENT_SHARE * typical.max(axis=-1, keepdims=True)
    dead: Mask = (by_sensor == 0) | (is_moving & (by_sensor < share * typical))
    return dead.reshape(rms.shape)


def lone_sensors(dead: Mask) -> Mask:
    """Those with a dead channel, unless it is dead in all: leaving all out would help nobody."""
    by_sensor = dead.reshape(-1, 3)
    return np.asarray((by_sensor & ~by_sensor.all(axis=0)).any(axis=1))
