"""The filter that best predicts the mean from the references, over windows of ground roll.

A reflection under the ground roll is noise to this fit, and a free weight at each frequency would
learn to delete it. So the weights are smooth in frequency, and the fit is made sample by sample in
time, where it can give less say to the moments at which it fails. The method is derived here. Its
constants were chosen on some forty records, simulated and from Zurich.
"""

from collections.abc import Sequence

import numpy as np

from ..arrays import Complex, Real, power_of, short_buffers
from ..calibration.responses import Responses
from ..fourier import fast_length
from .signals import REFERENCES, Reference, Turned, pattern_weights
from .subtraction import RollFilter
from .windows import LOW_SKIRT, RollWindow, taper

_SHAPES = 9  # cosines over the logarithm of frequency: enough to follow modes that take turns
_SMOOTHNESS = 2.5  # the number of the cosine that is expected at half the size of the first
_TABLE_FREQUENCIES = 64  # seven for each cosine, so that straight lines may join them
_RIDGE = 0.0175  # of one window's energy: about that of a reflection, which is the noise here
_WHITENING = 0.5  # of the way to a flat spectrum: all the way would favour noise
_FAINT = 1e-4  # of the spectrum's peak: where ground roll is weaker, its weights fade out
_SHARED = 0.05  # of all components' power, added to each: one that stays still then learns nothing
_QUIET = 3e-3  # of a window's peak power: quieter samples teach nothing
_ROUNDS = 3  # of reweighting; more lock on to the reflections of the greater number of shots
_ROBUSTNESS = 0.7  # the power of the misfit that divides a weight; 0.5 gives least absolute values
_BEST_MISFIT = 1e-5  # of a window's peak power: no sample counts as fitted better
_NEIGHBOUR_SHARE = 0.05  # in a sample's power, so that one that is zero by chance cannot rule
_ABSENT = 1e-9  # of the strongest reference's energy: one with less is only rounding


@short_buffers()
def fit_filter(
    windows: Sequence[RollWindow],
    shares: Sequence[float],
    sensors: tuple[int, ...],
    offsets_m: Real,
    responses: Responses,
    low_hz: float,
) -> RollFilter:
    """For these sensors. Each window counts by its share, however loud it was.

    All must have the same bins. The offsets and responses cover all the group's sensors.
    """
    held = {window.sensors for window in windows}
    patterns = {own: pattern_weights(offsets_m, sensors, own) for own in held}
    turned = Turned(np.array([one.signals(patterns[one.sensors], responses) for one in windows]))
    frequencies_hz = windows[0].frequencies_hz
    table_hz = np.geomspace(LOW_SKIRT * low_hz, frequencies_hz[-1], _TABLE_FREQUENCIES)
    to_bins = np.array(
        [np.interp(frequencies_hz, table_hz, row, 0) for row in np.eye(len(table_hz))]
    )
    weights = np.zeros((len(REFERENCES), len(table_hz)), np.complex64)
    for component, spectrum in enumerate(_spectra(turned.mean, shares)):
        own = [n for n, one in enumerate(REFERENCES) if one.component == component]
        whitening = ((spectrum + _FAINT / 10) ** (-_WHITENING / 2)).astype(np.float32)
        mean, references = turned.mean * whitening, turned.references[:, own] * whitening
        shapes = np.array([_shapes(REFERENCES[n], table_hz, low_hz) for n in own])
        shapes *= np.interp(table_hz, frequencies_hz, spectrum / (spectrum + _FAINT))
        scales = _scales(mean[:, component], references, shapes[:, 0] @ to_bins)
        shapes *= (scales * [REFERENCES[n].size for n in own])[:, None, None]
        columns = references[:, :, None] * (shapes @ to_bins).astype(np.float32)
        found = _robust_fit(mean, component, columns.reshape(len(mean), -1, len(spectrum)), shares)
        weights[own] = np.einsum("rs,rsf->rf", found.reshape(len(own), -1), shapes)
    fullest = (one for one, share in zip(windows, shares, strict=True) if share == max(shares))
    return RollFilter(sensors, table_hz, weights, min(one.time_ns for one in fullest))


def _spectra(mean: Complex, shares: Sequence[float]) -> Real:
    """Of each component: smooth, and with a peak of one."""
    power = np.tensordot(shares, power_of(mean), axes=1)
    power = power + _SHARED * power.sum(axis=0)
    spectra = np.array([np.convolve(row, np.hanning(7))[3:-3] for row in power])
    return np.asarray(spectra / spectra.max(axis=1, keepdims=True))


def _shapes(reference: Reference, frequencies_hz: Real, low_hz: float) -> Real:
    """Each at its expected size. At one velocity, a derivative grows as a power of frequency."""
    numbers = np.arange(_SHAPES)[:, None]
    cosines = np.cos(np.pi * numbers * np.linspace(0, 1, len(frequencies_hz)))
    trend = (low_hz / np.maximum(frequencies_hz, low_hz)) ** reference.order
    return np.asarray(trend * cosines / (1 + (numbers / _SMOOTHNESS) ** 2))


def _scales(target: Complex, references: Complex, trends: Real) -> Real:
    """At which each reference alone would have the target's energy; zero for one that is absent."""
    energies = (power_of(references).sum(axis=0) * trends**2).sum(axis=-1)
    target_energy = power_of(target).sum()
    is_present = energies > _ABSENT * max(energies.max(), target_energy)
    return np.asarray(np.sqrt(is_present * target_energy / np.where(is_present, energies, 1)))


def _robust_fit(
    mean: Complex, component: int, columns: Complex, shares: Sequence[float]
) -> Complex:
    """Iteratively reweighted least squares with a ridge, on the windows' analytic signals."""
    count = fast_length(columns.shape[-1])
    motion = np.fft.ifft(mean, count, norm="ortho")
    power = power_of(motion)
    power = _with_neighbours(power[:, component] + _SHARED * power.sum(axis=1))
    peaks = power.max(axis=1, keepdims=True)
    is_used = power > _QUIET * peaks
    weights = plain = is_used * taper(count) ** 2 * np.array(shares)[:, None] / peaks
    totals = (plain * power).sum(axis=1, keepdims=True)
    rows = np.fft.ifft(columns, count, norm="ortho").swapaxes(1, 2)[is_used]
    conjugate, target = rows.conj().T, motion[:, component][is_used]
    ridge = _RIDGE * totals.sum() / sum(shares) * np.eye(rows.shape[1])
    misfits = np.zeros_like(power)
    for _ in range(_ROUNDS + 1):
        weighted = conjugate * weights[is_used].astype(np.float32)
        found: Complex = np.linalg.solve(weighted @ rows + ridge, weighted @ target)
        misfits[is_used] = power_of(target - rows @ found.astype(np.complex64))
        weights = plain / (_with_neighbours(misfits) / peaks + _BEST_MISFIT) ** _ROBUSTNESS
        # A shot that fits badly keeps its say, or the fit would serve only the others.
        weights *= totals / (weights * power).sum(axis=1, keepdims=True)
    return found


def _with_neighbours(power: Real) -> Real:
    neighbours = np.roll(power, 1, axis=1) + np.roll(power, -1, axis=1)
    return (1 - 2 * _NEIGHBOUR_SHARE) * power + _NEIGHBOUR_SHARE * neighbours
