"""Dispersion from ambient noise: which rings fit each frequency, inside the array's limits."""

import math

import numpy as np

from ..arrays import Complex, Mask, Real
from ..velocities.dispersion import PhaseVelocity
from .coherency import LEVEL, VERTICAL, Coherency
from .modes import FASTEST_M_PER_S, SLOWEST_M_PER_S, Image, Peak
from .ring_fit import RING_STEP, RingFit
from .rings import Polarization, rings_of

FEWEST_SENSORS = 3
_MOST_SENSORS = 40  # around the middle, whose response stands for that of all
_ALIAS = 0.7  # of the array's response: a side lobe this high cannot be told from the wave
_LONGEST_WIDTHS = 4.0  # of the array, in a wavelength: beyond, a little noise passes for a wave
_MODEL_ERROR = 0.015  # share of the velocity
_MIXING_ERROR = 0.015  # for each width in a wavelength: such modes cannot be told apart
_GOOD_SIGMA, _LARGEST_SIGMA = 0.035, 0.12


def wavelength_limits_m(places_m: Real) -> tuple[float, float]:
    """From the array's first alias (after Wathelet and others 2008), and from its width."""
    distances_m = np.linalg.norm(places_m[:, None] - places_m, axis=-1)
    width_m = float(distances_m.max())
    spacing_m = float(np.quantile(np.where(distances_m > 0.01, distances_m, width_m).min(0), 0.2))
    near_m = places_m[np.argsort(distances_m[distances_m.mean(axis=0).argmin()])[:_MOST_SENSORS]]
    _, sizes, axes = np.linalg.svd(near_m - near_m.mean(axis=0), full_matrices=False)
    angles = np.linspace(0, np.pi, 90 if sizes[1] > 0.1 * sizes[0] else 1, endpoint=False)
    steps_m = np.subtract(*near_m[np.array(np.triu_indices(len(near_m), 1))])
    along_m = (steps_m @ axes.T @ [np.cos(angles), np.sin(angles)]).astype(np.float32)
    # Near pairs weigh the most, as they do in the fit: a dense group settles its array's aliases.
    weights = 1 / np.maximum(np.linalg.norm(steps_m, axis=1), spacing_m)
    wavenumbers = np.linspace(0, 3 * np.pi / spacing_m, 200)
    response = (
        np.array([weights @ np.cos(k * along_m) for k in wavenumbers.tolist()]) / weights.sum()
    )
    is_alias = (np.minimum.accumulate(response) < _ALIAS / 5) & (response > _ALIAS)
    highest = wavenumbers[is_alias.any(axis=1)].min(initial=wavenumbers[-1]) / 2
    return 2 * math.pi / float(highest), _LONGEST_WIDTHS * width_m


def noise_images(coherency: Coherency) -> tuple[Image | None, Image | None]:
    """For Rayleigh waves from Z, and for Love waves. None where too few sensors took part."""
    values, none = coherency.values(), [list[float]() for _ in coherency.frequencies_hz]
    rayleigh, found = _image(coherency, values[:, VERTICAL], "vertical", none)
    return rayleigh, _image(coherency, values[:, LEVEL], "transverse", found)[0]


def _image(
    coherency: Coherency, values: Complex, kind: Polarization, rayleigh: list[list[float]]
) -> tuple[Image | None, list[list[float]]]:
    """With the wavenumbers that were found at each frequency. `rayleigh` gives those of Z."""
    known: Mask = np.isfinite(values[0, 0]).any(axis=1)
    sensors = np.unique(coherency.pairs[:, known])
    if len(sensors) < FEWEST_SENSORS or np.ptp(coherency.places_m[sensors], axis=0).max() < 0.1:
        return None, rayleigh
    shortest_m, longest_m = limits_m = wavelength_limits_m(coherency.places_m[sensors])
    lowest, highest = 0.25 * 2 * math.pi / longest_m, 1.2 * 2 * math.pi / shortest_m
    wavenumbers = np.exp(np.arange(math.log(lowest), math.log(highest), RING_STEP))
    steps_m, power, peaks, found = coherency.steps_m[known], [], [], []
    rings = rings_of(steps_m, wavenumbers, kind)
    radial = rings if kind == "vertical" else rings_of(steps_m, wavenumbers, "radial")
    for number, frequency_hz in enumerate(coherency.frequencies_hz.tolist()):
        omega = 2 * math.pi * frequency_hz
        others = list(rings_of(steps_m, np.array(rayleigh[number]), "radial"))
        stop = max(int(np.searchsorted(wavenumbers, omega / SLOWEST_M_PER_S)), 3)
        fit = RingFit(values[:, :, known, number], rings[:stop], radial[:stop], others)
        # Near the longest waves every ring explains much, so what each leaves is shown too.
        sharpened = fit.explained * (1.02 - fit.explained.max()) / (1.02 - fit.explained)
        power.append(np.pad(sharpened, (0, len(wavenumbers) - stop)))
        waves = fit.waves()
        found.append([lowest * math.exp(RING_STEP * wave.place) for wave in waves])
        for wave, wavenumber in zip(waves, found[-1], strict=True):
            value, length_m = omega / wavenumber, 2 * math.pi / wavenumber
            mixing = _MIXING_ERROR * _LONGEST_WIDTHS * length_m / longest_m
            sigma = math.hypot(RING_STEP * wave.sigma, mixing, _MODEL_ERROR)
            is_inside = shortest_m < length_m < longest_m and value < FASTEST_M_PER_S
            if is_inside and sigma < _LARGEST_SIGMA:
                peaks.append(Peak(PhaseVelocity(frequency_hz, value, sigma * value), wave.share))
    peaks = _surest(peaks)
    return Image(coherency.frequencies_hz, wavenumbers, np.array(power), peaks, limits_m), found


def _surest(peaks: list[Peak]) -> list[Peak]:
    """A small array has only rough points. A large one need not end its curve with such."""
    sigmas = [peak.point.sigma / peak.point.value for peak in peaks]
    limit = max(_GOOD_SIGMA, 1.5 * np.quantile(sigmas or [0], 0.25))
    return [peak for peak, sigma in zip(peaks, sigmas, strict=True) if sigma <= limit]
