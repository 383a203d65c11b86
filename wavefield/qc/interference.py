"""Spikes and mains hum, found in one second of single channels."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ..arrays import Mask, Real, power_of

# Ratios of second differences. Noise peaks at five times its mean, and an arrival rings on.
_SPIKE_OVER_MEAN, _SPIKE_OVER_SURROUNDINGS = 10.0, 5.0
_SURROUNDINGS = np.array([-7, -6, -5, -4, 4, 5, 6, 7])  # samples: just beyond a spike's own bends
_PEAK_AND_SURROUNDINGS = np.append(0, _SURROUNDINGS)
_SAMPLES_IN_CACHE = 2**15  # three such arrays fit a small core's second-level cache
MAINS_HZ = (50.0, 60.0, 150.0, 180.0)  # both grids, and the harmonic that transformers add
_FLANKS_HZ = (-5.0, -4.0, -3.0, 3.0, 4.0, 5.0)  # from a line: outside a 1 s Hann window's lobe
_HUM_OVER_FLANKS = 30.0  # in power: a wave's spectrum is never so sharp by chance
_HUM_SHARE = 0.2  # of the channel's power: a weaker line hardly harms a shot


def find_spikes(samples: Real) -> Real:
    """The height of each channel's jump of a sample or two, or zero. Ground motion, being
    filtered, rings for longer.

    `samples` has the shape (seconds, channels, time).
    """
    if samples.shape[-1] < 2 * len(_SURROUNDINGS) + 2:
        return np.zeros(samples.shape[:-1])
    length, bends = samples.shape[-1] - 2, np.empty_like(samples)
    # As one long row, which is faster; then without what reaches into the next row.
    flat, all_bends = samples.ravel(), bends.ravel()[:-2]
    for first in range(0, len(all_bends), _SAMPLES_IN_CACHE):
        cached = flat[first : first + _SAMPLES_IN_CACHE + 2]
        slopes = cached[1:] - cached[:-1]
        part = np.subtract(slopes[1:], slopes[:-1], all_bends[first : first + _SAMPLES_IN_CACHE])
        np.abs(part, part)
    bends[..., length:] = 0
    peaks = bends.argmax(axis=-1, keepdims=True)
    rows = np.arange(0, bends.size, length + 2).reshape(peaks.shape)
    near = bends.take(rows + (peaks + _PEAK_AND_SURROUNDINGS) % length)
    height, around = near[..., 0], near[..., 1:].max(axis=-1)
    found: Mask = height > _SPIKE_OVER_SURROUNDINGS * around
    if not found.any():
        return np.zeros(found.shape)
    found[found] = height[found] > _SPIKE_OVER_MEAN * bends[found].sum(axis=1) / length
    for n in np.flatnonzero(found.any(axis=1)):
        # On a channel that rests on one count, the next count is no spike.
        is_resting = np.count_nonzero(bends[n], axis=1) < length / 2
        found[n] &= ~(is_resting & (height[n] < 10))
        # A step is a join between records, or a knock that settles slowly.
        places = (peaks[n] + np.array([-2, -1, 3, 4])).clip(0, samples.shape[-1] - 1)
        ends = np.take_along_axis(samples[n], places, axis=1)
        found[n] &= np.abs(ends @ [2, -3, 3, -2]) < 0.3 * height[n] + 4 * around[n]
        found[n] &= ~_is_arrival(peaks[n], height[n], samples.shape[-1])
    return np.where(found, height / 2, 0)


def _is_arrival(peaks: NDArray[np.intp], height: Real, length: int) -> Mask:
    """What most sensors feel at the same moment is a sharp arrival."""
    peaks, height = peaks.reshape(-1, 3), height.reshape(-1, 3)
    together = np.abs(peaks[:, None] - peaks) <= 0.02 * length + 2
    similar = height > 0.2 * height[:, None]
    return np.ravel(np.sum(together & similar, axis=1) > max(1, len(peaks) / 2))


def find_hum(samples: Real, rate_hz: float, rms: Real) -> tuple[Mask, Mask]:
    """Channels with a strong mains line, and those whole enough to tell. Give no offset."""
    waves = _waves(samples.shape[-1], rate_hz)
    if waves is None:
        nothing = np.zeros(rms.shape, dtype=np.bool_)
        return nothing, nothing
    lines = _power(samples @ waves[0])
    hums = lines > _HUM_SHARE * rms[..., None] ** 2
    for n in set(hums.nonzero()[0].tolist()):
        flanks = _power(samples[n] @ waves[1]).reshape(*lines[n].shape, -1).mean(axis=-1)
        hums[n] &= lines[n] > _HUM_OVER_FLANKS * flanks
    return np.asarray(hums.any(axis=-1)), np.isfinite(lines[..., 0])


def _power(parts: Real) -> Real:
    return power_of(parts.astype(np.float64).view(np.complex128))


@lru_cache(maxsize=4)
def _waves(count: int, rate_hz: float) -> tuple[Real, Real] | None:
    """Windowed cosines and sines of the lines and of their flanks, scaled to give power."""
    mains_hz = np.array([hz for hz in MAINS_HZ if hz + max(_FLANKS_HZ) < rate_hz / 2])
    if not len(mains_hz) or count < 0.9 * rate_hz:
        return None
    window = np.hanning(count)[:, None] * 2 * np.sqrt(2) / count
    turns = 2j * np.pi * np.arange(count)[:, None] / rate_hz
    lines, flanks = (
        (window * np.exp(turns * hz)).astype(np.complex64).view(np.float32)
        for hz in (mains_hz, np.add.outer(mains_hz, _FLANKS_HZ).ravel())
    )
    return lines, flanks
