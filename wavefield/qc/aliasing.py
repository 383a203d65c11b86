"""Whether a group's sensors stand too far apart for the waves that cross it."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Real, sorted_median
from ..spectra.epoch import Epoch
from .agreement import Agreement

_UNRELATED = 0.8  # disagreement, of which 1 means nothing in common
_ARRIVAL_OVER_QUIET = 4.0  # in energy, over the lower quartile of the frames
_ARRIVAL_SHARE = 0.3  # of an epoch's energy: with less, neighbours differ by their own noise


class Sampling(NamedTuple):
    """One epoch's evidence. Energies are in (m/s)^2."""

    energy: float
    aliased_energy: float
    """Above the frequency at which the measured waves alias."""
    are_arrivals_unrelated: bool | None
    """Whether neighbours do not share the arrivals that all feel; None if there were none."""


def measure_sampling(
    epoch: Epoch, energies: Real, agreement: Agreement, aliasing_hz: float
) -> Sampling:
    """`energies` has the shape (sensors, bins, frames), in the square of the frames' unit."""
    energy = sorted_median(energies, axis=0).astype(np.float64) * epoch.frames.unit**2
    by_band = epoch.bands.sums(energy).T
    means, quiet = by_band.mean(axis=0), np.sort(by_band, axis=0)[len(by_band) // 4]
    arrivals = np.maximum(means - _ARRIVAL_OVER_QUIET * quiet, 0)
    are_unrelated = bool(arrivals[agreement.typical > _UNRELATED].sum() > arrivals.sum() / 2)
    return Sampling(
        float(energy.sum()),
        float(energy[epoch.frames.omega > 2 * math.pi * aliasing_hz].sum()),
        are_unrelated if arrivals.sum() > _ARRIVAL_SHARE * means.sum() else None,
    )
