"""Dispersion from ambient noise: beams and spatial autocorrelation (SPAC) in one fit.

One mode's waves lie on a ring of wavenumbers k. If their power goes with the azimuth a as the sum
of c_m exp(i m a), two sensors that are r apart in the direction t have the coherency

    sum of c_m (-i)^m J_m(k r) exp(i m t)

The first term is Aki's (1957) SPAC, and with the others it is a beam all round the ring. The c_m
are taken as random, and each k is judged by its likelihood, so a ring cannot win by fitting noise.
Level motion has the factor cos 2a or sin 2a besides, with opposite signs for Rayleigh and Love.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np

from ..arrays import Complex, Mask, Real, power_of
from ..velocities.dispersion import PhaseVelocity
from .coherency import LEVEL, VERTICAL, Coherency
from .modes import Image, Peak
from .phase_shift import FASTEST_M_PER_S, SLOWEST_M_PER_S

FEWEST_SENSORS = 3
Q = dict(hs=0.3, ts=0.12, t0=0.92, fl=0.05, dep=3.0, me=0.015, lw=6.0, dec=30.0)
_HARMONICS = 8  # of the azimuth: sources 22 degrees apart are told apart
_TABLE_STEP, _TABLE_END = 0.02, 100.0  # of k r
_RING_STEP = 0.04  # in the logarithm of k, for the search
_ALIAS = 0.75  # of the array's response: a side lobe this high cannot be told from the wave
_LARGEST_SIGMA = 0.08
_Kind = Literal["vertical", "radial", "transverse"]


def wavelength_limits_m(places_m: Real) -> tuple[float, float]:
    """From the array's first alias (after Wathelet and others 2008), and from its width."""
    distances_m = np.linalg.norm(places_m[:, None] - places_m, axis=-1)
    width_m = float(distances_m.max())
    spacing_m = float(np.quantile(np.where(distances_m > 0.01, distances_m, width_m).min(0), 0.2))
    centred = places_m[np.argsort(distances_m.mean(axis=0))[:64]]
    _, sizes, axes = np.linalg.svd(centred - centred.mean(axis=0), full_matrices=False)
    angles = np.linspace(0, np.pi, 90 if sizes[1] > 0.1 * sizes[0] else 1, endpoint=False)
    along_m = centred @ axes.T @ [np.cos(angles), np.sin(angles)]
    wavenumbers = np.linspace(0, 3 * np.pi / spacing_m, 200)
    response = np.array([power_of(np.exp(1j * k * along_m).mean(axis=0)) for k in wavenumbers])
    is_alias = (np.minimum.accumulate(response) < _ALIAS / 2) & (response > _ALIAS)
    highest = wavenumbers[is_alias.any(axis=1)].min(initial=wavenumbers[-1]) / 2
    return 2 * math.pi / float(highest), Q["lw"] * width_m


def noise_images(coherency: Coherency) -> tuple[Image | None, Image | None]:
    """For Rayleigh waves from Z, and for Love waves. None where too few sensors took part."""
    values = coherency.values()
    rayleigh = _image(coherency, values[:, VERTICAL], "vertical", [])
    found = rayleigh[1] if rayleigh else []
    love = _image(coherency, values[:, LEVEL], "transverse", found)
    return rayleigh and rayleigh[0], love and love[0]


@cache
def _bessel_table() -> Real:
    """J_m at each step of its argument, from the Fourier series of exp(i x sin a)."""
    arguments = np.arange(0, _TABLE_END + 2 * _TABLE_STEP, _TABLE_STEP)
    waves = np.exp(1j * np.outer(arguments, np.sin(2 * np.pi * np.arange(256) / 256)))
    return np.asarray(np.fft.fft(waves)[:, : _HARMONICS + 3].real / 256)


def _ring(steps_m: Real, wavenumbers: Real, kind: _Kind) -> Real:
    """Shape (wavenumbers, 2 x products x pairs, columns): real parts, and then imaginary ones."""
    phases = np.minimum(np.outer(wavenumbers, np.linalg.norm(steps_m, axis=1)), _TABLE_END)
    below, table = (phases / _TABLE_STEP).astype(np.intp), _bessel_table()
    beyond = (phases / _TABLE_STEP - below)[..., None]
    # Ground is never quite the same all along, so far pairs lose their coherence.
    fading = np.exp(-((phases / Q["dec"]) ** 2))[..., None]
    bessel = fading * (table[below] * (1 - beyond) + table[below + 1] * beyond)
    orders = np.arange(-_HARMONICS - 2, _HARMONICS + 3)
    turns = np.exp(1j * np.outer(np.arctan2(steps_m[:, 1], steps_m[:, 0]), orders))
    terms = bessel[..., np.abs(orders)] * ((-1j) ** np.abs(orders) * turns)
    products = [terms[..., 2:-2]]
    if kind != "vertical":
        sign, higher, lower = 1 if kind == "radial" else -1, terms[..., 4:], terms[..., :-4]
        products += [sign * (higher + lower) / 2, sign * (higher - lower) / 2j]
    terms = np.concatenate(products, axis=1)
    plus, minus = terms[..., _HARMONICS + 1 :], terms[..., _HARMONICS - 1 :: -1]
    columns = np.dstack([terms[..., _HARMONICS], (plus + minus) / 2, (plus - minus) / 2j])
    return np.concatenate([columns.real, columns.imag], axis=1, dtype=np.float32)


def _image(
    coherency: Coherency, values: Complex, kind: _Kind, rayleigh: list[list[float]]
) -> tuple[Image, list[list[float]]] | None:
    """With the wavenumbers that were found at each frequency. `rayleigh` gives those of Z."""
    known: Mask = np.isfinite(values[0, 0]).any(axis=1)
    sensors = np.unique(coherency.pairs[:, known])
    if len(sensors) < FEWEST_SENSORS:
        return None
    limits_m = wavelength_limits_m(coherency.places_m[sensors])
    lowest, highest = 0.6 * 2 * math.pi / limits_m[1], 1.2 * 2 * math.pi / limits_m[0]
    wavenumbers = np.exp(np.arange(math.log(lowest), math.log(highest), _RING_STEP))
    steps_m, power, peaks, found = coherency.steps_m[known], [], [], []
    rings = _ring(steps_m, wavenumbers, kind)
    for number, frequency_hz in enumerate(coherency.frequencies_hz.tolist()):
        fit, omega = _Fit(values[:, :, known, number]), 2 * math.pi * frequency_hz
        others = list(_ring(steps_m, np.array(rayleigh[number]), "radial")) if rayleigh else []
        stop = max(int(np.searchsorted(wavenumbers, omega / SLOWEST_M_PER_S)), 3)
        scans = fit.strongest(rings[:stop], others)
        power.append(np.pad(scans[0].explained, (0, len(wavenumbers) - len(scans[0].explained))))
        found.append([])
        for scan in scans:
            wavenumber, sigma = scan.wavenumber(wavenumbers)
            if scan.is_clear:
                found[-1].append(wavenumber)
                value = omega / wavenumber
                is_inside = limits_m[0] < 2 * math.pi / wavenumber < limits_m[1]
                if is_inside and sigma < _LARGEST_SIGMA and value < FASTEST_M_PER_S:
                    peaks.append(
                        Peak(PhaseVelocity(frequency_hz, value, sigma * value), scan.share)
                    )
    image = Image(coherency.frequencies_hz, wavenumbers, np.array(power), peaks, limits_m)
    return image, found


@dataclass(frozen=True, eq=False)
class _Scan:
    """One ring, tried at each wavenumber beside rings that stay where they are."""

    costs: Real
    """Shape (wavenumbers, 1 + spans): minus the logarithm of the likelihood."""
    explained: Real
    """The share that this ring explains of what the others leave."""
    share: float
    """The best ring's share of the power."""
    gain: float
    """In the logarithm of the likelihood, by that ring."""

    @property
    def best(self) -> int:
        return int(self.costs[:, 0].argmin())

    @property
    def is_clear(self) -> bool:
        return self.share > 0.08 and self.gain > 4 and self.explained[self.best] > 0.4

    def wavenumber(self, wavenumbers: Real) -> tuple[float, float]:
        """The likeliest, and its sigma as a share: from the likelihood, and from time."""
        costs, best = self.costs, self.best
        if not 0 < best < len(costs) - 1:
            return float(wavenumbers[best]), math.inf
        near = slice(max(best - 4, 1), min(best + 5, len(costs) - 1))
        bests, spans = near.start + costs[near].argmin(axis=0), np.arange(costs.shape[1])
        before, at, after = (costs[bests + n, spans] for n in (-1, 0, 1))
        bends = np.maximum(before - 2 * at + after, 1e-9)
        places = bests + ((before - after) / (2 * bends)).clip(-1, 1)
        likelihood = np.exp((at[0] - costs[:, 0]) / Q["dep"])
        wide = np.average((np.arange(len(costs)) - best) ** 2, weights=likelihood)
        variance = max(wide, Q["dep"] / bends[0], np.sum((places[1:] - places[0]) ** 2))
        wavenumber = wavenumbers[0] * math.exp(_RING_STEP * places[0])
        return float(wavenumber), math.hypot(_RING_STEP * math.sqrt(variance), Q["me"])


class _Fit:
    """The coherencies at one frequency, of the shape (1 + spans, products, pairs)."""

    def __init__(self, values: Complex) -> None:
        # A coherency near 1 is known far better than one near 0.
        weights = np.nan_to_num((1 + Q["fl"] - np.minimum(power_of(values[0, 0]), 1)) ** -0.5)
        values = np.nan_to_num(np.where(np.isnan(values), values[0], values)) * weights
        self._weights = np.tile(weights, 2 * values.shape[1]).astype(np.float32)[:, None]
        self._data = np.hstack(
            [part.reshape(len(values), -1) for part in (values.real, values.imag)]
        ).T
        self._count = max(np.count_nonzero(self._weights), 1)
        self._energy = np.sum(self._data**2, axis=0) + 1e-12
        # What time alone shows. No fit can be better, however few the pairs.
        self._least = max(np.sum((self._data - self._data[:, :1]) ** 2) / self._count, 1e-5)

    def strongest(self, rings: Real, others: list[Real]) -> list[_Scan]:
        """The best ring, and a second if it clearly helps. Each is found beside the other."""
        rings = rings * self._weights
        products = rings.mT @ rings, rings.mT @ self._data.astype(np.float32)
        others = [one * self._weights for one in others]
        first = self._scan(rings, products, others)
        if (
            not first.is_clear
            or self._count < 8 * (len(others) + 2)
            or first.explained.max() > 0.995
        ):
            return [first]
        second = self._scan(rings, products, [*others, rings[first.best]])
        if not second.is_clear or abs(second.best - first.best) < 5:
            return [first]
        again = self._scan(rings, products, [*others, rings[second.best]])
        second = self._scan(rings, products, [*others, rings[again.best]])
        if not (again.is_clear and second.is_clear) or abs(second.best - again.best) < 5:
            return [first]
        return [_Scan(again.costs, first.explained, again.share, again.gain), second]

    def _scan(self, rings: Real, products: tuple[Real, Real], others: list[Real]) -> _Scan:
        count, _, width = rings.shape
        fixed = np.hstack([np.zeros((len(self._data), 0), np.float32), *others])
        size, mixed = width + fixed.shape[1], rings.mT @ fixed
        normal, sides = np.empty((count, size, size)), np.empty((count, size, self._data.shape[1]))
        normal[:, :width, :width], sides[:, :width] = products
        normal[:, :width, width:], normal[:, width:, :width] = mixed, mixed.mT
        normal[:, width:, width:], sides[:, width:] = fixed.T @ fixed, fixed.T @ self._data
        is_mean = np.arange(size) % width == 0
        prior = np.diag(np.where(is_mean, 1.0, Q["hs"] ** -2 * (1 + len(others))))
        # The rings together hold most of the power, and cannot hold more than all.
        prior += np.outer(is_mean, is_mean) / Q["ts"] ** 2
        pull = (is_mean * Q["t0"] / Q["ts"] ** 2)[:, None]
        without = np.linalg.solve(
            normal[0, width:, width:] + self._least * prior[width:, width:], sides[0, width:, 0]
        )
        before = max(self._energy[0] - without @ sides[0, width:, 0], 1e-12)
        noise = max(self._least, before / self._count / 4)
        for _ in range(2):
            matrix, side = normal / noise + prior, sides / noise + pull
            fitted = np.linalg.solve(matrix, side)
            costs = self._energy / noise - np.sum(fitted * side, axis=1)
            costs = (costs + np.linalg.slogdet(matrix)[1][:, None]) / 2
            left = self._energy[0] - np.sum(
                fitted[..., 0] * (2 * sides[..., 0] - (normal @ fitted[..., :1])[..., 0]), axis=1
            )
            best = int(costs[:, 0].argmin())
            used = size - np.trace(np.linalg.solve(matrix[best], prior))
            noise = max(self._least, left[best] / max(self._count - used, 2))
        own = np.trace(np.linalg.solve(matrix[best], normal[best])[:width, :width]) / noise
        gain = ((before - left[best]) / noise - 2 * min(own, width)) / 2 / Q["dep"]
        explained = np.clip(1 - left / before, 0, 1) * (fitted[:, 0, 0] > 0)
        return _Scan(costs, explained, float(fitted[best, 0, 0]), float(gain))
