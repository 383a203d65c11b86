"""Vp and Vs from one buried sensor and the surface sensors above it, and how sure they are."""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Mask, Real
from ..ground import Ground
from ..spectra.jackknife import (
    DEPENDENCE,
    equal_shares,
    jackknife_variance,
    part_sums,
    sectors,
    stacked,
)
from ..spectra.plane_fit import PlaneFit
from .equations import BURIED, COUNT, DELAY, SHARED, SOIL, TARGET, Burial, Equations
from .propagator import RATIO, SLOWNESS, STIFFENING, Waves, series_of

# Bounds of the soil's parameters, so that no step leaves real ground: Vs from 30 to 6000 m/s, and
# Vp/Vs from 1.2 to 22.
_LOWEST = np.array([6000.0**-2, 0.002, -3, -3, -0.5, -0.5])
_HIGHEST = np.array([30.0**-2, 0.7, 4, 3, 0.5, 0.5])
LARGEST_PHASE = 2.0
"""Radians over the depth or the spacing. Cells of shorter waves would mislead."""
_LARGEST_ROUGHNESS = 0.004  # noise power over the wave's, -24 dB; noisier cells would mislead
# The largest misfit of a cell that counts as one wave, over the square of the S wave's phase across
# the aperture's radius. Crossing waves leave more.
_ONE_WAVE = 0.02
# At six equations a cell, well above the count of parameters; and from enough frames for a spread
# over time.
_FEWEST_CELLS, _FEWEST_FRAMES = 30, 5
_MAX_ITERATIONS = 10  # bounds a fit's cost; one that has not settled gets a larger sigma
_MODEL_ERROR = 0.004  # of each velocity: a floor under sigma, for errors that no spread shows
# What the model leaves out recurs from cell to cell, so this many count as one against the priors.
# Otherwise a loose parameter runs far from anything real, to fit a little of that.
_CELLS_AS_ONE = 100.0
_RECURRING_ROUGHNESS = 2e-4  # what planting leaves. Beyond it lies noise, which does not recur
_SHAPE_ERROR = 0.0125  # of each velocity, for each unit of stiffening: its true shape is not known
# Sensors that ring also stand a little off their places, and their ringing differs. That costs
# these shares of each velocity: times depth over the radius squared, and times radius over depth.
_PLACE_ERROR_M, _RINGING_ERROR = 0.008, 0.01
_GRADIENT_ERROR = 0.6  # the share of the sensors' unknown gradient that bends 1/vs^2
# The newest cells, tested against the rest: enough to fit, yet quick to show a change.
_RECENT_S = 12.0


@dataclass(frozen=True)
class Velocities:
    """Travel-time averages down to the buried sensor, in m/s, with standard deviations."""

    vp: float
    vp_sigma: float
    vs: float
    vs_sigma: float


@dataclass(frozen=True, eq=False)
class BurialFit:
    """The velocities, and what the same fit finds of the buried sensor."""

    velocities: Velocities
    depth_m: float
    by_frequency: dict[float, Velocities]
    """For each octave, with the sensors as the whole band finds them."""
    matrix: Real
    """From true motion, as the surface sensors would record it, to the buried one's record."""
    matrix_sigma: float
    delay_s: float
    unexplained: float
    """The typical share of the buried sensor's energy that the fit leaves."""
    changed_at_s: float | None
    """A time, if the cells since then ask for clearly other velocities than those before."""


def fit_burial(burial: Burial, start: Ground | None = None) -> BurialFit | None:
    """None where too few cells can be used. With `start`, the buried sensor must be near true."""
    plane = burial.aperture.fit(burial.surface)
    length_m = max(burial.depth_m, burial.aperture.spacing_m)
    usable = np.linalg.norm(plane.wavenumber, axis=1) * length_m < LARGEST_PHASE
    usable &= plane.roughness < _LARGEST_ROUGHNESS
    if usable.sum() < _FEWEST_CELLS:
        return None
    parameters: Real = np.zeros(COUNT)
    if start:
        parameters[:2] = start.vs**-2, (start.vs / start.vp) ** 2
        parameters[BURIED] = np.eye(3).ravel()
    else:
        parameters[:2], parameters[BURIED] = _first_guess(burial, plane, usable)
    for _ in range(1 if start else 2):
        phase = burial.omega.real * math.sqrt(parameters[SLOWNESS]) * burial.depth_m
        chosen = usable & (phase < LARGEST_PHASE)
        if not burial.aperture.has_curvature:  # it can follow one wave, but not several
            chosen &= (
                plane.misfit < _ONE_WAVE * (phase * burial.aperture.radius_m / burial.depth_m) ** 2
            )
        if chosen.sum() < _FEWEST_CELLS or len(set(burial.time_s[chosen])) < _FEWEST_FRAMES:
            return None
        problem = _Problem(burial, plane, chosen)
        parameters = problem.solve(parameters)
    return problem.result(parameters)


def _first_guess(burial: Burial, plane: PlaneFit, usable: Mask) -> tuple[Real, Real]:
    """The best of a ladder of velocities, each with the buried sensor's best matrix."""
    low = np.flatnonzero(usable & (burial.omega.real <= np.median(burial.omega.real[usable])))
    low = low[np.argsort(plane.misfit[low])[:200]]
    scale = 1 / np.linalg.norm(plane.motion[low], axis=1, keepdims=True)
    buried, motion = stacked(burial.buried[low] * scale), (plane.motion[low] * scale).T
    highest = np.quantile(burial.omega.real[low], 0.8) * burial.depth_m
    alone = plane.wavenumber[low].T[..., None], np.ones((len(low), 1, 1), np.complex128)
    waves, guesses = Waves(*alone, burial.omega[low], burial.depth_m), []
    for slowness in np.clip((np.geomspace(0.05, 2.5, 12) / highest) ** 2, _LOWEST[0], _HIGHEST[0]):
        down = waves.propagator(
            series_of(np.array([[slowness, 0.2, 0, 0, 0, 0]]), burial.depth_m)[0]
        )
        expected = stacked(np.einsum("ijn,jn->ni", down[:, :, 0], motion))
        undoing = np.linalg.lstsq(buried, expected, rcond=1e-3)[0]
        misfit = np.linalg.norm(buried @ undoing - expected) / np.linalg.norm(expected)
        guesses.append((float(misfit), slowness, undoing.T))
    _, slowness, undoing = min(guesses, key=lambda guess: guess[0])
    return np.array([slowness, 0.2]), undoing.ravel()


class _Problem:
    _rows: Real
    """The weighted equations, with the shape (cells, 6, columns)."""

    def __init__(self, burial: Burial, plane: PlaneFit, chosen: Mask) -> None:
        self._equations, self._depth_m = Equations(burial, plane, chosen), burial.depth_m
        self._time_s, self._omega = burial.time_s[chosen], burial.omega[chosen].real
        self._wavenumber, self._radius_m = plane.wavenumber[chosen], burial.aperture.radius_m
        noise = float(np.median(plane.roughness[chosen])) / _RECURRING_ROUGHNESS
        self._cells_as_one = 2 * DEPENDENCE + _CELLS_AS_ONE / (1 + noise)
        self._prior = np.diag(self._cells_as_one * self._equations.sigmas**-2)

    def solve(self, parameters: Real) -> Real:
        self._converged = False
        for _ in range(_MAX_ITERATIONS):
            self._rows = self._equations.rows(parameters)
            products = _products(self._rows)[:COUNT]
            pull = self._prior @ (self._equations.expected - parameters)
            step = _inverse(products[:, :COUNT] + self._prior) @ (products[:, TARGET] + pull)
            self._rows[..., TARGET] -= self._rows[..., :COUNT] @ step
            before, parameters = parameters[:2], parameters + step
            parameters[:2] = np.clip(parameters[:2], 0.3 * before, 3 * before)
            parameters[SOIL] = parameters[SOIL].clip(_LOWEST, _HIGHEST)
            if np.abs(step[:2] / before).max() < 0.02 and np.abs(step[BURIED]).max() < 0.01:
                self._converged = True
                break
        return parameters

    def result(self, parameters: Real) -> BurialFit:
        # From here on the first two parameters are the relative changes of 1/vs^2 and 1/vp^2.
        change = np.eye(COUNT)
        change[:2, :2] = parameters[:2, None] * [[1, 0], [-1, 1]]
        self._rows[..., :2] = self._rows[..., :2] @ change[:2, :2]
        variance = self._variance(change.T @ self._prior @ change)
        # Near sources bend both the calibration and this fit the same way, which no spread shows.
        bending = _GRADIENT_ERROR * self._equations.gradient_sigma
        variance[:2] += (bending * np.array([1, 1 + 0.75 * (1 / parameters[RATIO] - 2)])) ** 2
        variance[:2] += (2 * _SHAPE_ERROR * parameters[STIFFENING]) ** 2
        steepness = self._depth_m / self._radius_m
        planting = math.hypot(
            _PLACE_ERROR_M * steepness / self._radius_m, _RINGING_ERROR / steepness
        )
        variance[:2] += (2 * planting * self._equations.coupling) ** 2
        if not self._converged:
            variance[1] = max(variance[1], 1.0)
            variance[0] *= 4
        rows, by_frequency = self._rows[..., [SLOWNESS, RATIO, TARGET]], {}
        octaves = np.rint(np.log2(self._omega / (2 * np.pi)))
        for octave in np.unique(octaves):
            if found := _shift(rows[octaves == octave]):
                by_frequency[2.0 ** float(octave)] = _velocities(
                    parameters, found[0], found[1] + variance[:2]
                )
        undoing, shared = parameters[BURIED].reshape(3, 3), parameters[SHARED].reshape(3, 3)
        return BurialFit(
            _velocities(parameters, np.zeros(2), variance[:2]),
            self._depth_m,
            by_frequency,
            np.linalg.pinv(undoing) @ (np.eye(3) + shared),
            math.sqrt(variance[BURIED].max()),
            float(parameters[DELAY]),
            self._equations.unexplained,
            self._changed_at_s(rows),
        )

    def _variance(self, prior: Real) -> Real:
        """The formal one, or that over time, frequency or azimuth, whichever is the largest."""
        rows = self._rows
        by_sector = part_sums(rows, sectors(self._wavenumber))
        normal = by_sector.sum(axis=0)[:COUNT, :COUNT]
        covariance = _inverse(normal + prior)
        variance: Real = self._cells_as_one * np.diag(
            covariance @ (normal / 2 + prior) @ covariance
        )
        moves = rows.reshape(-1, rows.shape[-1])[:, :COUNT] @ covariance[:, :2]
        influence = np.sum(moves.reshape(len(rows), -1) ** 2, axis=1)
        for sums in (
            part_sums(rows, equal_shares(self._time_s, influence, 8)),
            part_sums(rows, equal_shares(self._omega, influence, 5)),
            by_sector,
        ):
            spread = jackknife_variance(sums[:, :COUNT, :COUNT], sums[:, :COUNT, [TARGET]], prior)
            variance = np.maximum(variance, spread[:, 0])
        return variance

    def _changed_at_s(self, rows: Real) -> float | None:
        since_s = float(self._time_s.max()) - _RECENT_S
        new, old = (_shift(rows[(self._time_s > since_s) == side]) for side in (True, False))
        if new and old and np.any((new[0] - old[0]) ** 2 > 25 * (new[1] + old[1]) + 0.06**2):
            return since_s
        return None


def _shift(rows: Real) -> tuple[Real, Real] | None:
    """How these cells alone would move the two velocities, and the variance of that."""
    if len(rows) < _FEWEST_CELLS:
        return None
    products = _products(rows)
    covariance = _inverse(products[:2, :2] + np.eye(2))
    return covariance @ products[:2, 2], DEPENDENCE * np.diag(covariance)


def _products(rows: Real) -> Real:
    flat = rows.reshape(-1, rows.shape[-1])
    return flat.T @ flat


def _velocities(parameters: Real, shifts: Real, variances: Real) -> Velocities:
    vs = parameters[SLOWNESS] ** -0.5
    vs, vp = np.array([vs, vs / math.sqrt(parameters[RATIO])]) * np.exp(-shifts.clip(-9, 9) / 2)
    vs_share, vp_share = np.sqrt(variances / 4 + _MODEL_ERROR**2)
    return Velocities(float(vp), float(vp * vp_share), float(vs), float(vs * vs_share))


def _inverse(normal: Real) -> Real:
    """A parameter that nothing determines gets a huge variance, never a zero one."""
    scale = np.outer(*[np.diag(normal) ** -0.5] * 2)
    inverse: Real = np.linalg.inv(normal * scale + 1e-12 * np.eye(len(normal))) * scale
    return inverse
