"""Pick-up: one electrical signal on every channel, which passes for a wave in quiet ground.

No ground motion moves all three components in one phase for long. Pick-up does, and its sizes say
nothing of the sensors, so it must teach neither the checks nor the calibration.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Complex, Mask, Real, power_of
from ..spectra.cells import Bands

_IN_PHASE = 0.75  # the mean correlation of the components: waves from a few sides stay far below
_BAND_OVER_PICKUP, _CELL_OVER_PICKUP = 10.0, 30.0  # in power, from which the ground has the say


class Moving(NamedTuple):
    """Where an epoch holds ground motion, or at least no pick-up."""

    bands: Mask
    cells: Mask
    """Shape (bins, frames)."""


def without_pickup(motion: Complex, powers: Real, bands: Bands) -> Moving:
    """`motion` and its `powers` have the shape (sensors, 3, bins, frames).

    The quieter half of the frames tells.
    """
    levels = powers.sum(axis=(1, 2, 3)) + 1e-30
    weights = np.minimum(np.median(levels) / levels, 1)  # so that a noisy sensor cannot hide it
    mean = (weights.astype(np.complex64) @ motion.reshape(len(motion), -1)).reshape(
        motion.shape[1:]
    )
    power = power_of(mean)
    energy = power.sum(axis=0)
    loudness = energy.sum(axis=0)
    is_quiet = loudness <= np.sort(loudness)[len(loudness) // 2]
    crossed = (mean * np.roll(mean, 1, axis=0).conj()).real
    own, shared = (bands.sums(one) @ is_quiet for one in (power, crossed))
    sizes = np.sqrt(own * np.roll(own, 1, axis=0))
    is_pickup = np.mean(np.abs(shared) / (sizes + 1e-300), axis=0) > _IN_PHASE
    floor = is_pickup * own.sum(axis=0) / is_quiet.sum()
    per_cell = (floor / np.bincount(bands.of_bin))[bands.of_bin, None]
    is_above = bands.sums(energy).mean(axis=1) >= _BAND_OVER_PICKUP * floor
    return Moving(is_above, energy >= _CELL_OVER_PICKUP * per_cell)
