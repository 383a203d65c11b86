"""Gaps that a digitizer or an archive has filled with zeros, or with the last value."""

import numpy as np

from ..arrays import Mask, Places, Real

_FEWEST_SAMPLES = 5  # fewer look like a spike, and are found as one
_ODDS_DIGITS = 10  # a moving channel repeats a sample with odds of about a quantum in one step
_LONGEST_STEPS = 5  # of half a second: by then the channel is about to be called dead
_BESIDE = 8  # steps on each side of a run, which show how the channel was moving
_ABRUPT = 0.3  # of their mean, in the nearest two: an arrival rises out of silence more gently


def find_fills(counts: Real, flat_starts: Places) -> tuple[Mask, Mask]:
    """Channels with such a stretch, and those where it ends within the step.

    `counts` has the shape (steps, channels, time), and `flat_starts` are those of `levels`.
    """
    length = counts.shape[-1]
    fills, resumes = np.zeros((2, *counts.shape[:-1]), dtype=np.bool_)
    breaks = np.flatnonzero(np.diff(flat_starts, prepend=-2, append=-2) != 1)
    sizes = np.diff(breaks) + 2
    is_long = (sizes >= _FEWEST_SAMPLES) & (sizes < length)
    if not is_long.any():
        return fills, resumes
    (row, first), sizes = np.divmod(flat_starts[breaks[:-1][is_long]], length), sizes[is_long]
    some, row_of = np.unique(row, return_inverse=True)
    steps = np.abs(np.diff(counts.reshape(-1, length)[some].astype(np.float64)))
    quanta = np.where(steps > 0, steps, np.inf).min(axis=1)[row_of]
    steps = np.pad(steps, [(0, 0), (_BESIDE, _BESIDE)], constant_values=np.nan)
    outward = np.arange(_BESIDE)
    places = [first[:, None] - 1 - outward, (first + sizes - 1)[:, None] + outward]
    beside = steps[row_of[:, None], np.add(places, _BESIDE)]
    known = np.isfinite(beside).sum(axis=-1)
    moving = np.nansum(beside, axis=-1) / np.maximum(known, 1)
    is_cut = np.fmax(beside[..., 0], beside[..., 1]) >= _ABRUPT * moving
    is_cut &= (sizes - 1) * np.log10(np.maximum(moving / quanta, 1)) > _ODDS_DIGITS
    is_fill = (is_cut | (known == 0)).all(axis=0)
    fills.flat[row[is_fill]] = resumes.flat[row[is_fill & is_cut[1]]] = True
    return fills, resumes


class Fillings:
    """Follows each channel from step to step, as a filling may span several."""

    def __init__(self, channel_count: int) -> None:
        self._flat_steps = np.zeros(channel_count, dtype=np.int64)
        self._is_cut_off = np.zeros(channel_count, dtype=np.bool_)
        self._is_idle = True

    def ended(self, fills: Mask, resumes: Mask, is_flat: Mask | None) -> Mask:
        """The channels whose filling ends in this step. One that was flat for long was dead."""
        if self._is_idle and is_flat is None and not fills.any():
            return resumes
        is_flat = np.zeros_like(fills) if is_flat is None else is_flat
        ended = (resumes | (self._is_cut_off & ~is_flat)) & (self._flat_steps < _LONGEST_STEPS)
        self._is_cut_off = (fills & ~resumes) | (self._is_cut_off & is_flat)
        self._flat_steps = (self._flat_steps + 1) * is_flat
        self._is_idle = not (self._is_cut_off.any() or is_flat.any())
        return np.asarray(ended)


def is_held_together(counts: Real, fills: Mask) -> Mask:
    """For each channel: whether its sensor's three stand still, and for just the same samples."""
    found = np.zeros((len(counts), counts.shape[1] // 3), dtype=np.bool_)
    for step, sensor in np.argwhere(fills.reshape(len(counts), -1, 3).any(axis=2)):
        is_still = np.diff(counts[step, 3 * sensor : 3 * sensor + 3]) == 0
        together = is_still.all(axis=0).sum()
        found[step, sensor] = together >= max(_FEWEST_SAMPLES, 0.8 * is_still.sum(axis=1).max())
    return found.repeat(3, axis=1)
