"""The Vs profiles that fit dispersion curves, with disba as the forward model.

One best profile would hide how little the curves say. So many are fitted, each with its own layers,
its own Vp and water table, its own guess and its own draw of the data's errors: randomized maximum
likelihood (Oliver, He and Reynolds 1996). Those that fit give the range.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from ..arrays import Real
from .modes import Curve, columns

Wave = Literal["rayleigh", "love"]
TRIALS = 80
FEWEST_POINTS = 4
_MOST_POINTS = 14  # of a curve: its neighbouring points share their errors anyway
_SHOWN_LAYERS = 14
_WATER_VP = 1500.0
# Of log(Vs), from one layer to the next. Within a soil it changes little, and at a contact much.
_USUAL_RISE, _RISE_SIGMA, _CONTACT_SIGMA, _CONTACT_SHARE = 0.08, 0.12, 0.6, 0.35
_HIGHER_MODE_DOUBT = 2.0  # on its sigma: its number is a guess, and it may be a leaking wave
_MOST_STEPS = 8
_LARGEST_MISFIT = 2.0  # the RMS, in sigmas


class Mode(NamedTuple):
    """A measured curve. The fundamental has the number 0."""

    wave: Wave
    number: int
    curve: Curve


class Average(NamedTuple):
    """What a buried sensor measured: the travel-time average of Vs down to it."""

    depth_m: float
    vs: float
    sigma: float


@dataclass(frozen=True, eq=False)
class Layers:
    """The last is the half-space."""

    tops_m: Real
    vs: Real
    vp_over_vs: float = 1.9
    water_m: float = math.inf

    def at(self, depths_m: Real) -> Real:
        """Vs at these depths."""
        return self.vs[np.searchsorted(self.tops_m, depths_m, "right") - 1]

    def travel_times_s(self, depths_m: Real) -> Real:
        """Of an S wave, straight down to each depth."""
        thickness_m = np.diff(np.minimum(np.append(self.tops_m, np.inf), depths_m[:, None]))
        return np.asarray(thickness_m @ (1 / self.vs))

    def velocities(self, wave: str, number: int, frequencies_hz: Real) -> Real:
        """At rising frequencies. NaN where the mode does not exist."""
        disba = import_module("disba")
        # Far below, ground stiffer than any above keeps every mode from leaking.
        vs = np.append(self.vs, 1.05 * self.vs.max())
        tops_m = np.append(self.tops_m, 5 * self.tops_m[-1])
        vp = np.maximum(self.vp_over_vs * vs, _WATER_VP * (tops_m >= self.water_m))
        density = 1750 + 250 * np.minimum(vs / 700, 2)
        rows = np.array([np.diff(tops_m, append=2 * tops_m[-1]), vp, vs, density]) / 1000
        found = np.full(len(frequencies_hz), np.nan)
        try:
            curve = disba.PhaseDispersion(*rows, dc=float(vs.min()) * 1.5e-5)
            speeds = curve(1 / frequencies_hz[::-1], number, wave).velocity
        except (disba.DispersionError, ZeroDivisionError):
            return found
        found[len(found) - len(speeds) :] = 1000 * speeds[::-1]
        return found


@dataclass(frozen=True, eq=False)
class Profile:
    """A profile from the middle of those that fit, and their range over each of its layers."""

    layers: Layers
    lowest: Real
    highest: Real
    reach_m: float
    """Half the longest wavelength. The curves say little of the ground below."""
    thinnest_m: float
    """Of the top, the curves tell only the average over so much."""
    misfit: float
    """The RMS in sigmas, without the higher modes."""
    fitting: list[Layers]

    @property
    def fits(self) -> bool:
        """Whether flat layers explain the curves at all."""
        return self.misfit < _LARGEST_MISFIT

    def explains(self, mode: Mode) -> bool:
        """Whether its own curve comes near most of the mode's points."""
        hz, value, sigma = columns(mode.curve)
        off = np.abs(self.layers.velocities(mode.wave, mode.number, hz) - value) / sigma
        return bool(np.mean(off < 2 * _HIGHER_MODE_DOUBT) > 0.5)

    def average_to(self, depth_m: float) -> tuple[float, float, float]:
        """The travel-time average of Vs, and its lowest and highest."""
        depth = np.array([depth_m])
        own, *others = (
            depth_m / one.travel_times_s(depth)[0] for one in (self.layers, *self.fitting)
        )
        return float(own), float(min(own, *others)), float(max(own, *others))


def has_enough_points(modes: Sequence[Mode]) -> bool:
    """Whether a fundamental mode is long enough to be inverted."""
    return any(mode.number == 0 and len(mode.curve) >= FEWEST_POINTS for mode in modes)


def invert(
    modes: Sequence[Mode],
    averages: Sequence[Average] = (),
    trials: int = TRIALS,
    advance: Callable[[], object] = lambda: None,
) -> Profile | None:
    """The same input gives the same result. None if no trial has all the fundamental modes."""
    data, generator = _Data(modes, averages), np.random.default_rng(0)
    fitted = []
    for _ in range(trials):
        start = data.guess(generator)
        is_contact = generator.random(len(start.vs) - 1) < _CONTACT_SHARE
        sigmas = np.where(is_contact, _CONTACT_SIGMA, _RISE_SIGMA)
        rises = _USUAL_RISE + sigmas * generator.normal(size=len(sigmas))
        fitted.append(data.fit(start, data.errors(generator), rises, sigmas))
        advance()
    # A quarter of them count in any case, or a poor fit would pass for a narrow range.
    misfits = np.array([data.misfit(one) for one in fitted])
    if not np.isfinite(misfits).any():
        return None
    ranked = np.sort(misfits[np.isfinite(misfits)])
    limit = max(math.hypot(ranked[0], 1.1), ranked[: trials // 4][-1])
    fitting = [one for one, misfit in zip(fitted, misfits, strict=True) if misfit <= limit]
    layers = _middle(data, fitting)
    if data.misfit(layers) > limit:
        layers = fitted[int(misfits.argmin())]
    edges_m = np.append(layers.tops_m, 1.1 * layers.tops_m[-1])
    inside = [np.linspace(top, bottom, 6)[1:-1] for top, bottom in pairwise(edges_m)]
    speeds = np.array([[one.at(depths) for depths in inside] for one in (layers, *fitting)])
    lowest, highest = speeds.min(axis=(0, 2)), speeds.max(axis=(0, 2))
    return Profile(
        layers,
        lowest,
        highest,
        data.reach_m,
        data.thinnest_m,
        data.misfit(layers, with_higher=False),
        fitting,
    )


def _middle(data: "_Data", fitting: list[Layers]) -> Layers:
    """The median of their travel times, moved as little as it takes to fit."""
    edges_m = np.append(0, np.geomspace(data.thinnest_m, data.reach_m, _SHOWN_LAYERS - 1))
    edges_m = np.append(edges_m, 1.3 * edges_m[-1])
    times_s = np.median([one.travel_times_s(edges_m) for one in fitting], axis=0)
    layers = Layers(
        edges_m[:-1],
        np.diff(edges_m) / np.diff(times_s),
        float(np.median([one.vp_over_vs for one in fitting])),
        float(np.quantile([one.water_m for one in fitting], 0.5, method="lower")),
    )
    rises = np.diff(np.log(layers.vs))
    return data.fit(layers, np.zeros(data.count), rises, np.full(len(rises), _RISE_SIGMA / 2))


class _Data:
    """The logarithms of all that is to be fitted, with their sigmas."""

    def __init__(self, modes: Sequence[Mode], averages: Sequence[Average]) -> None:
        self._modes, rows = [], []
        for mode in modes:
            count = len(mode.curve)
            kept = np.unique(np.linspace(0, count - 1, min(count, _MOST_POINTS)).round())
            hz, value, sigma = columns(mode.curve)[:, kept.astype(np.intp)]
            doubt = _HIGHER_MODE_DOUBT if mode.number else 1
            self._modes.append((mode.wave, mode.number, hz))
            rows.append([value, doubt * sigma / value, np.full(len(hz), mode.number), value / hz])
        values, sigmas, numbers, wavelengths_m = np.hstack(rows)
        order = np.argsort(wavelengths_m[numbers == 0])
        self._wavelengths_m = wavelengths_m[numbers == 0][order]
        self._speeds = values[numbers == 0][order]
        self._depths_m, measured, measured_sigmas = np.reshape(averages, (-1, 3)).T
        self._logs = np.log(np.append(values, measured))
        self._sigmas = np.append(sigmas, measured_sigmas / measured)
        self._is_higher = np.append(numbers > 0, np.zeros(len(measured), np.bool_))
        self.count, self.reach_m = len(self._logs), float(self._wavelengths_m[-1]) / 2
        self.thinnest_m = float(min([self._wavelengths_m[0] / 4, *self._depths_m]))

    def guess(self, generator: np.random.Generator) -> Layers:
        """Layers at random, with the velocity of the waves that are 2.5 times as long as deep."""
        count = int(generator.integers(5, 11))
        shares = (np.arange(count) + generator.uniform(0.1, 0.9, count)) / count
        first_m, last_m = 0.6 * self.thinnest_m, 1.3 * self.reach_m
        tops_m = np.append(0, first_m * (last_m / first_m) ** shares)
        middles_m = np.append((tops_m[1:] + tops_m[:-1]) / 2, 1.3 * tops_m[-1])
        vs = 1.1 * np.interp(2.5 * middles_m, self._wavelengths_m, self._speeds)
        water_m = generator.choice(tops_m[1:]) if generator.random() < 0.5 else math.inf
        return Layers(tops_m, vs, generator.uniform(1.6, 2.5), float(water_m))

    def errors(self, generator: np.random.Generator) -> Real:
        """In sigmas. Neighbouring points err alike."""
        draws = generator.normal(size=self.count + 3)
        return np.asarray(0.7 * np.convolve(draws, np.ones(4) / 2, "valid"))

    def misfit(self, layers: Layers, with_higher: bool = True) -> float:
        """The RMS in sigmas. Infinite if a fundamental mode is missing."""
        residuals = self._tempered(self._residuals(layers))[with_higher | ~self._is_higher]
        return math.sqrt(np.mean(residuals**2)) if np.isfinite(residuals).all() else math.inf

    def fit(self, layers: Layers, errors: Real, rises: Real, rise_sigmas: Real) -> Layers:
        """By Gauss-Newton steps, with the rise from layer to layer held towards `rises`."""
        count = len(layers.vs)
        smoothing = np.diff(np.eye(count), axis=0) / rise_sigmas[:, None]

        def judged(trial: Layers) -> tuple[Real, Real]:
            own = self._residuals(trial)
            rough = rises / rise_sigmas - smoothing @ np.log(trial.vs)
            return own, np.append(self._tempered(own + errors), rough)

        def moved(step: Real) -> Layers:
            return replace(layers, vs=np.clip(layers.vs * np.exp(step), 30, 4500))

        own, whole = judged(layers)
        for _ in range(_MOST_STEPS if np.isfinite(whole).all() else 0):
            slopes = np.transpose([own - self._residuals(moved(0.005 * e)) for e in np.eye(count)])
            softening = np.where(self._is_higher, (1 + (own + errors) ** 2 / 4) ** -1.5, 1)
            design = np.vstack([np.nan_to_num(slopes * softening[:, None] / 0.005), smoothing])
            step = np.linalg.solve(design.T @ design + 2 * np.eye(count), design.T @ whole)
            before = whole @ whole
            for share in (1, 0.4, 0.12):
                trial = moved(share * step / max(1, 2 * np.abs(step).max()))
                if np.sum((found := judged(trial))[1] ** 2) < before:
                    layers, (own, whole) = trial, found
                    break
            if before - whole @ whole < 0.3 + 0.02 * before:
                break
        return layers

    def _residuals(self, layers: Layers) -> Real:
        parts = [layers.velocities(*mode) for mode in self._modes]
        parts.append(self._depths_m / layers.travel_times_s(self._depths_m))
        return np.asarray((self._logs - np.log(np.concatenate(parts))) / self._sigmas)

    def _tempered(self, residuals: Real) -> Real:
        """A higher mode that is far off, or missing, may be no such mode: it costs two sigmas."""
        bounded = np.nan_to_num(residuals / np.sqrt(1 + residuals**2 / 4), nan=2.0)
        return np.where(self._is_higher, bounded, residuals)
