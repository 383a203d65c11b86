"""Spikes and mains hum, found in one second of single channels."""

from functools import lru_cache

import numpy as np

from ..wavefield.arrays import Mask, Real

_SPIKE_OVER_MEAN, _SPIKE_OVER_SURROUNDINGS = 10.0, 5.0
_SURROUNDINGS = np.array([-7, -6, -5, -4, 4, 5, 6, 7])
MAINS_HZ = (50.0, 60.0, 150.0, 180.0)
_FLANKS_HZ = (-5.0, -4.0, -3.0, 3.0, 4.0, 5.0)
_HUM_OVER_FLANKS = 30.0
_HUM_SHARE = 0.2  # of the channel's power


def find_spikes(samples: Real) -> Mask:
    """Channels with a jump of a sample or two. Ground motion, being filtered, rings for longer."""
    if samples.shape[1] < 2 * len(_SURROUNDINGS) + 2:
        return np.zeros(len(samples), dtype=np.bool_)
    bends = np.abs(np.diff(samples, 2))
    peaks = bends.argmax(axis=1)[:, None]
    rows = np.arange(len(bends))[:, None]
    height = bends[rows, peaks][:, 0]
    found: Mask = height > _SPIKE_OVER_MEAN * bends.mean(axis=1)
    around = bends[rows, (peaks + _SURROUNDINGS) % bends.shape[1]]
    found &= height > _SPIKE_OVER_SURROUNDINGS * around.max(axis=1)
    if not found.any():
        return found
    # On a channel that rests on one count, the next count is no spike.
    is_resting = np.count_nonzero(bends, axis=1) < bends.shape[1] / 2
    found &= ~(is_resting & (height < 10))
    # A step is a join between records, or a knock that settles slowly.
    ends = np.take_along_axis(
        samples, (peaks + np.array([-2, -1, 3, 4])).clip(0, bends.shape[1] + 1), axis=1
    )
    found &= np.abs(ends @ [2, -3, 3, -2]) < 0.3 * height + 4 * around.max(axis=1)
    # What most sensors feel at the same moment is a sharp arrival.
    places = peaks.reshape(-1, 3)
    together = np.abs(places[:, None] - places) <= 0.02 * samples.shape[1] + 2
    similar = height.reshape(-1, 3)[None] > 0.2 * height.reshape(-1, 3)[:, None]
    is_shared = np.sum(together & similar, axis=1) > max(1, len(places) / 2)
    found &= ~is_shared.ravel()
    return found


def find_hum(samples: Real, rate_hz: float, rms: Real) -> tuple[Mask, Mask]:
    """Channels with a strong mains line, and those quiet enough to tell. Give no offset."""
    waves = _waves(samples.shape[1], rate_hz)
    if waves is None:
        nothing = np.zeros(len(samples), dtype=np.bool_)
        return nothing, nothing
    parts = (samples @ waves).reshape(len(samples), -1, 1 + len(_FLANKS_HZ), 2)
    power = np.sum(parts.astype(np.float64) ** 2, axis=3)
    line, flanks = power[..., 0], power[..., 1:].mean(axis=2)
    hums = np.any(
        (line > _HUM_OVER_FLANKS * flanks) & (line > _HUM_SHARE * rms[:, None] ** 2), axis=1
    )
    return hums, np.isfinite(line[:, 0])


@lru_cache(maxsize=4)
def _waves(count: int, rate_hz: float) -> Real | None:
    """Windowed sines and cosines, scaled so that a line gives its power."""
    mains_hz = [hz for hz in MAINS_HZ if hz + max(_FLANKS_HZ) < rate_hz / 2]
    if not mains_hz or count < 0.9 * rate_hz:
        return None
    phases = (
        2
        * np.pi
        * np.arange(count)[:, None]
        / rate_hz
        * np.add.outer(mains_hz, (0, *_FLANKS_HZ)).ravel()
    )
    window = np.hanning(count)[:, None, None] * 2 * np.sqrt(2) / count
    waves: Real = (window * np.stack([np.cos(phases), np.sin(phases)], axis=2)).reshape(count, -1)
    return waves.astype(np.float32)
