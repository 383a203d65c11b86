"""Whether a group's sensors stand too far apart for the waves that cross it."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Mask, Real, power_of, sorted_median
from ..spectra.epoch import Epoch
from .agreement import Agreement

_UNRELATED = 0.8  # disagreement, of which 1 means nothing in common
_MOSTLY_UNRELATED = 0.6  # for steady noise, in which steep waves stay alike at any spacing
_OVER_FLOOR = 10.0  # in power, over the quietest part of the spectrum
_OVER_NOISE = 3.0  # in power: the mean of a bin of noise, over the quiet quarter of its frames
_PASSBAND = 0.8  # of the Nyquist frequency: above it, a digitizer's filter cuts its noise too
_SLOWEST_M_PER_S = 100.0  # of any wave in soil
_ARRIVAL_OVER_QUIET = 4.0  # in energy, over the lower quartile of the frames
_ARRIVAL_SHARE = 0.3  # of an epoch's energy: with less, neighbours differ by their own noise


class Sampling(NamedTuple):
    """One epoch's evidence. Energies are in (m/s)^2."""

    energy: float
    aliased_energy: float
    """Above the frequency at which the measured waves alias."""
    are_arrivals_unrelated: bool | None
    """Whether neighbours do not share the arrivals that all feel, or else the ground's steady
    noise. None if there was neither."""


def measure_sampling(
    epoch: Epoch, energies: Real, agreement: Agreement, aliasing_hz: float, spacing_m: float
) -> Sampling:
    """`energies` has the shape (sensors, bins, frames), in the square of the frames' unit."""
    energy = sorted_median(energies, axis=0).astype(np.float64) * epoch.frames.unit**2
    by_band = epoch.bands.sums(energy).T
    means, quiet = by_band.mean(axis=0), np.sort(by_band, axis=0)[len(by_band) // 4]
    arrivals = np.maximum(means - _ARRIVAL_OVER_QUIET * quiet, 0)
    is_unrelated, are_unrelated = agreement.typical > _UNRELATED, None
    if arrivals.sum() > _ARRIVAL_SHARE * means.sum():
        are_unrelated = bool(arrivals[is_unrelated].sum() > arrivals.sum() / 2)
    elif means[agreement.typical > _MOSTLY_UNRELATED].sum() <= means.sum() / 2:
        are_unrelated = False
    elif _is_ground_noise(epoch, agreement.typical > _MOSTLY_UNRELATED, spacing_m):
        are_unrelated = True
    # The digitizer's own noise is the least that any band holds, and does not alias.
    floor = np.min(quiet / np.bincount(epoch.bands.of_bin))
    above = np.maximum(energy.mean(axis=1) - _OVER_NOISE * floor, 0) * energy.shape[1]
    aliased = above[epoch.frames.omega > 2 * math.pi * aliasing_hz].sum()
    return Sampling(float(energy.sum()), float(aliased), are_unrelated)


def _is_ground_noise(epoch: Epoch, is_unrelated: Mask, spacing_m: float) -> bool:
    """Digitizers share nothing either. But their noise is white, and like wind it is unrelated
    even in bands where any wave would be long."""
    counts = epoch.counts[epoch.present][:: max(1, int(epoch.present.sum()) // 3)]
    count = counts.shape[-1]
    power = sorted_median(power_of(np.fft.rfft(counts * np.hanning(count))).sum(axis=1), axis=0)
    floor = min(part.mean() for part in np.array_split(power[: round(_PASSBAND * len(power))], 12))
    omega, bands = epoch.frames.omega, epoch.bands
    places = np.rint(omega * count / (2 * math.pi * epoch.rate_hz)).astype(np.intp)
    levels = np.bincount(bands.of_bin, power[places]) / np.bincount(bands.of_bin)
    is_loud = is_unrelated & (levels > _OVER_FLOOR * floor)
    is_long = omega[bands.starts] * spacing_m < _SLOWEST_M_PER_S
    return bool(is_loud.any() and not (is_loud & is_long).any())
