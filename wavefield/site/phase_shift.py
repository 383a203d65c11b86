"""Dispersion from shots: the phase-shift transform (Park, Miller and Xia 1998), summed over shots.

The traces are balanced by their trend with distance, and not one by one, which would breed false
modes. The strongest waves are then fitted together, so that none leans on another's side lobe.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import Complex, Mask, Places, Real, phasors, power_of
from ..velocities.dispersion import PhaseVelocity
from .modes import FASTEST_M_PER_S, SLOWEST_M_PER_S, Image, Peak

FEWEST_DISTANCES = 6  # from a source: with fewer, noise lines up too often
_SAME_DISTANCE = 0.2  # of the mean step from trace to trace
_POINTS_PER_CELL, _MOST_POINTS = 8, 1000  # a cell is the resolution in wavenumber
_MOST_WAVES, _DISTANCES_PER_WAVE = 3, 5
_LOUDEST_TRACE = 1.8  # over the trend: a sum of a few modes is seldom louder
_GREATEST_GAIN = 100.0  # between traces: a weaker one is mostly noise
_LEVEL_WEIGHT = 0.6  # beside Z: horizontals couple worse, and hold more of the near field
_WEAKEST_SHARE = 0.06  # of the power: uneven ground leaves as much beside any wave
_MODEL_ERROR = 0.01  # share of the velocity: places, the sensors' own delays, and faint modes
_NEAR_FIELD_ERROR = 0.03  # at a mean distance of one wavelength, from body waves
_LARGEST_SIGMA = 0.08


@dataclass(frozen=True, eq=False)
class Gathers:
    """The spectra of shots, for one kind of wave."""

    frequencies_hz: Real
    distances_m: Real
    """Shape (shots, traces)."""
    spectra: Complex
    """Shape (frequencies, shots, components, traces). It is zero where there is no trace."""
    is_level: tuple[bool, ...]
    """For each component, whether it is horizontal."""


@dataclass(frozen=True, eq=False)
class ShotImage:
    """The image, and for each trace how well it follows the waves that were found."""

    image: Image
    agreement: Real
    """Shape (shots, components, traces): a correlation, NaN where there was nothing to judge."""


def shot_image(gathers: Gathers) -> ShotImage | None:
    """None if no shot has traces at enough distances."""
    live = np.asarray(gathers.spectra.any(axis=0))
    spread = _Spread.of(gathers.distances_m, live)
    if spread is None:
        return None
    balanced = _balanced(gathers.spectra * spread.usable[..., None], gathers.distances_m)
    balanced *= np.where(gathers.is_level, _LEVEL_WEIGHT, 1).astype(np.float32)[:, None]
    power, peaks, sums = [], [], np.zeros((3, *live.shape))
    for frequency_hz, traces in zip(gathers.frequencies_hz.tolist(), balanced, strict=True):
        fit = _Fit(spread, traces, gathers.is_level, 2 * math.pi * frequency_hz)
        power.append(fit.power)
        peaks += (found := fit.peaks(frequency_hz))
        if sum(peak.share for peak in found) > 0.4:
            model = traces - fit.residual
            sums += (model.conj() * traces).real, power_of(model), power_of(traces)
    norms = np.sqrt(sums[1] * sums[2])
    agreement = np.divide(sums[0], norms, out=np.full(live.shape, np.nan), where=norms > 0)
    limits_m = 2 * math.pi / spread.wavenumbers[-1], spread.longest_m
    image = Image(gathers.frequencies_hz, spread.wavenumbers, np.array(power), peaks, limits_m)
    return ShotImage(image, agreement)


@dataclass(frozen=True, eq=False)
class _Spread:
    """The geometry of the shots, and what it can resolve."""

    distances_m: Real
    usable: Mask
    """Shape (shots, components)."""
    count: int
    """Of the distinct distances in a usual shot."""
    length_m: float
    longest_m: float
    wavenumbers: Real
    steering: Complex
    """Shape (shots, wavenumbers, traces)."""
    places: Places
    """For each shot, a number that it shares with the shots from the same place."""

    @classmethod
    def of(cls, distances_m: Real, live: Mask) -> Self | None:
        usable, sizes = np.zeros(live.shape[:2], np.bool_), []
        for shot, component in np.ndindex(usable.shape):
            own_m = np.sort(distances_m[shot, live[shot, component]])
            if len(own_m) >= FEWEST_DISTANCES:
                steps_m = np.diff(own_m)
                steps_m = steps_m[steps_m > _SAME_DISTANCE * steps_m.mean()]
                if len(steps_m) + 1 >= FEWEST_DISTANCES:
                    usable[shot, component] = True
                    spacing_m = np.quantile(steps_m, 0.25)
                    sizes.append((len(steps_m) + 1, np.ptp(own_m), spacing_m, own_m.mean()))
        if not sizes:
            return None
        count, length_m, spacing_m, mean_m = np.median(np.array(sizes), axis=0).tolist()
        # Waves go one way only, so they alias at one spacing and not at two.
        highest = 0.9 * 2 * math.pi / spacing_m
        points = min(round(_POINTS_PER_CELL * length_m / spacing_m) + 100, _MOST_POINTS)
        wavenumbers = highest * np.arange(1, points + 1) / points
        steering = np.array([phasors(np.outer(wavenumbers, own_m)) for own_m in distances_m])
        places = np.unique(distances_m.round(1), axis=0, return_inverse=True)[1].ravel()
        longest_m = min(1.3 * length_m, 1.5 * mean_m)
        return cls(
            distances_m, usable, int(count), length_m, longest_m, wavenumbers, steering, places
        )


def _balanced(spectra: Complex, distances_m: Real) -> Complex:
    """Each trace over the trend of its shot with distance, and each shot with unit power."""
    live, sizes = np.asarray(spectra.any(axis=0)), np.abs(spectra).astype(np.float64)
    sizes /= np.maximum(sizes.max(axis=-1, keepdims=True), 1e-300)
    # Smoothed over frequency, so that the notches between modes do not count.
    padded = np.pad(sizes**2, [(1, 1), (0, 0), (0, 0), (0, 0)], "edge")
    logs = np.log(padded[:-2] + padded[1:-1] + padded[2:] + 1e-12) / 2
    along = distances_m / distances_m.max()
    shapes = np.stack([np.ones_like(along), along, np.log(along + 1e-3)], axis=-1)[:, None]
    weights, trend = live * 1.0, logs
    for _ in range(2):  # the second time without what stands out, such as a wrong gain
        weighted = (shapes * weights[..., None]).mT
        fitting = np.linalg.solve(weighted @ shapes + np.diag([1e-9, 1e-3, 1e-3]), weighted)
        trend = (shapes @ (fitting @ logs.transpose(1, 2, 3, 0))).transpose(3, 0, 1, 2)
        off = np.median(logs - trend, axis=0)
        weights = live / (1 + (off / 0.4) ** 2)
    trend = np.maximum(trend + off, -math.log(_GREATEST_GAIN))
    sizes = np.minimum(sizes * np.exp(-trend), _LOUDEST_TRACE / math.sqrt(3))
    sizes /= np.sqrt(np.maximum(np.sum(sizes**2, axis=-1, keepdims=True), 1e-300))
    return np.asarray(sizes * phasors(np.angle(spectra)), np.complex64)


class _Fit:
    """The few waves that best explain one frequency. They are found one by one."""

    def __init__(
        self, spread: _Spread, traces: Complex, is_level: tuple[bool, ...], omega: float
    ) -> None:
        self._spread, self._live = spread, traces != 0
        self._counts = np.maximum(self._live.sum(axis=-1, keepdims=True), 1)
        self._distances_m = np.maximum(spread.distances_m[:, None], 0.1)
        self._means_m = np.sum(self._distances_m * self._live, -1, keepdims=True) / self._counts
        self._along = (self._distances_m - self._means_m) / spread.length_m
        # A wave that spreads from a point leads or lags a plane one, as a Hankel function does.
        self._spreading = np.where(is_level, 3 / 8, -1 / 8)[:, None]
        self._energy = max(float(power_of(traces).sum()), 1e-9)
        self._cell = 2 * math.pi / spread.length_m
        self._found: Real = np.zeros(0)
        self.residual, self.power = traces, self._scan(traces)
        allowed = spread.wavenumbers < omega / SLOWEST_M_PER_S
        power, left = self.power, 1.0
        for _ in range(min(_MOST_WAVES, max(1, spread.count // _DISTANCES_PER_WAVE))):
            apart = np.abs(spread.wavenumbers[:, None] - self._found).min(axis=1, initial=np.inf)
            best = int(np.argmax(power * (allowed & (apart > self._cell))))
            if power[best] < max(self._by_chance() * left, _WEAKEST_SHARE) or not allowed[best]:
                break
            self._found = np.append(self._found, spread.wavenumbers[best])
            for _ in range(3):
                self._refine(traces)
            power, left = self._scan(self.residual), float(power_of(self.residual).sum())
            left /= self._energy

    def peaks(self, frequency_hz: float) -> list[Peak]:
        """Those that the spread resolves, with their sigmas."""
        peaks, spread = [], self._spread
        noise = float(power_of(self.residual).sum()) / self._energy
        for number, wavenumber in enumerate(self._found.tolist()):
            weights, moves = self._weights[:, number], self._moves[:, number]
            share = float(weights.sum()) / self._energy
            if wavenumber * spread.longest_m < 2 * math.pi or share < _WEAKEST_SHARE:
                continue
            # Shots from one place repeat their errors, so only places count as independent.
            by_place = np.bincount(spread.places, weights * moves) / weights.sum()
            others = np.delete(self._found, number) - wavenumber
            leaning = np.delete(self._weights.sum(axis=0), number) / weights.sum()
            mean_m = float(weights @ self._means_m.max(axis=(1, 2)) / weights.sum())
            errors = [
                math.sqrt(2 * np.sum(by_place**2)),
                math.sqrt(6 * noise / share / spread.count / len(by_place)) / spread.length_m,
                0.05 * self._cell**2 * math.sqrt(np.sum(leaning / (others**2 + 1e-9))),
                _NEAR_FIELD_ERROR * 2 * math.pi / mean_m,
            ]
            sigma = math.hypot(math.hypot(*errors) / wavenumber, _MODEL_ERROR)
            value = 2 * math.pi * frequency_hz / wavenumber
            is_inside = (
                wavenumber < spread.wavenumbers[-1] and SLOWEST_M_PER_S < value < FASTEST_M_PER_S
            )
            if sigma < _LARGEST_SIGMA and is_inside:
                peaks.append(Peak(PhaseVelocity(frequency_hz, value, sigma * value), share))
        return peaks

    def _by_chance(self) -> float:
        """A share that noise seldom reaches at any wavenumber."""
        count, usable = self._spread.count, self._spread.usable
        rows = len(set(self._spread.places[usable.any(axis=1)].tolist())) * usable.any(axis=0).sum()
        return min((1 + 4 / math.sqrt(rows) + 3 / rows) / count + 0.5 / count, 0.8)

    def _scan(self, traces: Complex) -> Real:
        stacks = self._spread.steering @ (traces / np.sqrt(self._counts)).astype(np.complex64).mT
        return np.asarray(power_of(stacks).sum(axis=(0, 2)) / self._energy)

    def _refine(self, traces: Complex) -> None:
        """Fit each wave with a slope along the spread. Its phase corrects the wavenumber."""
        count = len(self._found)
        phases = np.maximum(self._found[:, None, None, None], 1e-6) * self._distances_m
        waves = phasors(-phases - self._spreading / np.maximum(phases, 0.7))
        waves *= (self._live / np.sqrt(self._counts)).astype(np.float32)
        design = np.moveaxis(np.concatenate([waves, waves * self._along.astype(np.float32)]), 0, 2)
        damping = np.diag([1e-3] * count + [4e-3] * count)
        mirrored = design.conj()
        fitted = np.linalg.solve(mirrored @ design.mT + damping, mirrored @ traces[..., None])
        self.residual = traces - (fitted.mT @ design)[..., 0, :]
        sizes, slopes = fitted[..., :count, 0], fitted[..., count:, 0]
        self._weights = power_of(sizes).sum(axis=1) + 1e-12
        turns = -(sizes.conj() * slopes).imag.sum(axis=1) / self._spread.length_m
        step = turns.sum(axis=0) / self._weights.sum(axis=0)
        self._moves = turns / self._weights - step
        self._found = self._found + step.clip(-self._cell / 4, self._cell / 4)
