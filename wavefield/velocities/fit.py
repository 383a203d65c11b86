"""Vp and Vs from one buried sensor and the surface sensors above it.

Each cell's surface motion is carried down by the exact propagator and compared with the buried
sensor. What is not known of the sensors is fitted too: the buried one's matrix, delay, resonance
and place, and what calibration has left in the surface sensors. Both sides hold noise, so the
fit is total least squares (Gauss-Helmert), which noise does not bias. The model and its error
terms are derived here; the propagator's formulas are in `burial`.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import UP, Complex, Mask, Real, power_of
from ..calibration.responses import PLANTING_ERROR
from ..ground import Ground
from ..spectra.jackknife import (
    DEPENDENCE,
    equal_shares,
    jackknife_variance,
    part_sums,
    sectors,
    stacked,
)
from ..spectra.plane_fit import Aperture, PlaneFit
from .burial import Envelope, propagator

# The parameters, in this order. Slowness is 1/vs^2 and ratio is (vs/vp)^2.
_SLOWNESS, _RATIO = 0, 1
_BURIED, _SHARED = slice(2, 11), slice(11, 20)
_DELAY, _PLACE, _RESONANCE = 20, slice(21, 23), slice(23, 29)
_GRADIENT = slice(29, 47)
_COUNT = 47
_TARGET, _CLOSURE = _COUNT, _COUNT + 1  # the columns after the derivatives

# Bounds of slowness and ratio, so that no step leaves real ground: Vs from 30 to 6000 m/s, and
# Vp/Vs from 1.2 to 22.
_LOWEST, _HIGHEST = np.array([6000.0**-2, 0.002]), np.array([30.0**-2, 0.7])
_LARGEST_PHASE = 2.0  # radians over the depth or the spacing; beyond, the envelope misleads
_LARGEST_ROUGHNESS = 0.004  # noise power over the wave's, -24 dB; noisier cells would mislead
# The largest misfit of a cell that counts as one wave, over the square of the S wave's phase across
# the aperture's radius. Crossing waves leave more.
_ONE_WAVE = 0.02
# At six equations a cell, well above the count of parameters; and from enough frames for a spread
# over time.
_FEWEST_CELLS, _FEWEST_FRAMES = 30, 5
_MAX_ITERATIONS = 10  # bounds a fit's cost; one that has not settled gets a larger sigma
_MODEL_ERROR = 0.004  # of each velocity: a floor under sigma, for errors that no spread shows
_CLOSURE_ERROR = 0.4  # the share of the closure's effect that counts as error, as it is approximate
# The newest cells, tested against the rest: enough to fit, yet quick to show a change.
_RECENT_S = 12.0


@dataclass(frozen=True)
class Velocities:
    """In m/s, with standard deviations."""

    vp: float
    vp_sigma: float
    vs: float
    vs_sigma: float


@dataclass(frozen=True, eq=False)
class BurialFit:
    """The velocities, and what the same fit finds of the buried sensor."""

    velocities: Velocities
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


@dataclass(frozen=True, eq=False)
class Burial:
    """Cells of the surface sensors and a buried one, in the ground's frame."""

    aperture: Aperture
    """With its origin straight above the buried sensor."""
    depth_m: float
    surface: Complex
    """Shape (sensors, 3, cells)."""
    buried: Complex
    """Shape (cells, 3)."""
    omega: Complex
    time_s: Real
    resonance: Complex
    """Shape (2, cells): how the buried geophone's response moves with its two constants."""
    gradient_sigma: float = PLANTING_ERROR
    """How far the surface sensors' errors may still rise across the layout."""


def fit_burial(burial: Burial, start: Ground | None = None) -> BurialFit | None:
    """None where too few cells can be used. With `start`, the buried sensor must be near true."""
    plane = burial.aperture.fit(burial.surface)
    length_m = max(burial.depth_m, burial.aperture.spacing_m)
    usable = np.linalg.norm(plane.wavenumber, axis=1) * length_m < _LARGEST_PHASE
    usable &= plane.roughness < _LARGEST_ROUGHNESS
    if usable.sum() < _FEWEST_CELLS:
        return None
    parameters: Real = np.zeros(_COUNT)
    if start:
        parameters[:2] = start.vs**-2, (start.vs / start.vp) ** 2
        parameters[_BURIED] = np.eye(3).ravel()
    else:
        parameters[:2], parameters[_BURIED] = _first_guess(burial, plane, usable)
    for _ in range(1 if start else 2):
        phase = burial.omega.real * math.sqrt(parameters[_SLOWNESS]) * burial.depth_m
        chosen = usable & (phase < _LARGEST_PHASE)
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
    guesses = []
    for slowness in np.clip((np.geomspace(0.05, 2.5, 12) / highest) ** 2, _LOWEST[0], _HIGHEST[0]):
        down = propagator(plane.wavenumber[low].T, burial.omega[low], burial.depth_m, slowness, 0.2)
        expected = stacked(np.einsum("ijn,jn->ni", down, motion))
        undoing = np.linalg.lstsq(buried, expected, rcond=1e-3)[0]
        misfit = np.linalg.norm(buried @ undoing - expected) / np.linalg.norm(expected)
        guesses.append((float(misfit), slowness, undoing.T))
    _, slowness, undoing = min(guesses, key=lambda guess: guess[0])
    return np.array([slowness, 0.2]), undoing.ravel()


class _Problem:
    """Other arrays than `_rows` have the cells on their last axis."""

    _rows: Real
    """The weighted equations, with the shape (cells, 6, columns)."""

    def __init__(self, burial: Burial, plane: PlaneFit, chosen: Mask) -> None:
        self._envelope = Envelope(burial.aperture, burial.depth_m, plane.power[chosen])
        self._time_s, self._omega = burial.time_s[chosen], burial.omega[chosen]
        self._wavenumber = plane.wavenumber[chosen]
        scale = _variance(plane.power[chosen]) ** -0.5
        self._parts = plane.parts[chosen, : self._envelope.pattern_count].T * scale
        self._buried = burial.buried[chosen].T * scale
        self._resonance = burial.resonance[:, chosen]
        sigmas = np.full(_COUNT, 1e3)
        sigmas[_SHARED] = PLANTING_ERROR / math.sqrt(len(burial.aperture.offsets_m))
        sigmas[[_RATIO, _DELAY]] = 1.0, 1e-3
        sigmas[_PLACE], sigmas[_RESONANCE] = 0.05, 0.1
        sigmas[_GRADIENT] = self._gradient_sigma = np.clip(
            burial.gradient_sigma, 1e-4, PLANTING_ERROR
        )
        self._linear = np.flatnonzero(burial.aperture.orders == 1)
        self._mean_share = len(burial.aperture.offsets_m) ** -0.5
        self._prior = np.diag(sigmas**-2)

    def solve(self, parameters: Real) -> Real:
        self._converged = False
        for _ in range(_MAX_ITERATIONS):
            self._linearize(parameters)
            products = _products(self._rows)[:_COUNT]
            covariance = _inverse(products[:, :_COUNT] + self._prior)
            step = covariance @ (products[:, _TARGET] - self._prior @ parameters)
            self._rows[..., _TARGET] -= self._rows[..., :_COUNT] @ step
            before, parameters = parameters[:2], parameters + step
            parameters[:2] = np.clip(parameters[:2], 0.3 * before, 3 * before).clip(
                _LOWEST, _HIGHEST
            )
            if np.abs(step[:2] / before).max() < 0.01 and np.abs(step[_BURIED]).max() < 0.01:
                self._converged = True
                break
        return parameters

    def result(self, parameters: Real) -> BurialFit:
        # From here on the first two parameters are the relative changes of 1/vs^2 and 1/vp^2.
        change = np.eye(_COUNT)
        change[:2, :2] = parameters[:2, None] * [[1, 0], [-1, 1]]
        rows = self._rows
        rows[..., :2] = rows[..., :2] @ change[:2, :2]
        prior = change.T @ self._prior @ change
        by_sector = part_sums(rows, sectors(self._wavenumber))
        products = by_sector.sum(axis=0)
        normal = products[:_COUNT, :_COUNT]
        covariance = _inverse(normal + prior)
        variance = np.diag(covariance @ (DEPENDENCE * normal + prior) @ covariance)
        moves = rows.reshape(-1, rows.shape[-1])[:, :_COUNT] @ covariance[:, :2]
        influence = np.sum(moves.reshape(len(rows), -1) ** 2, axis=1)
        for sums in (
            part_sums(rows, equal_shares(self._time_s, influence, 8)),
            part_sums(rows, equal_shares(self._omega.real, influence, 5)),
            by_sector,
        ):
            spread = jackknife_variance(
                sums[:, :_COUNT, :_COUNT], sums[:, :_COUNT, [_TARGET]], prior
            )
            variance = np.maximum(variance, spread[:, 0])
        variance += (_CLOSURE_ERROR * covariance @ products[:_COUNT, _CLOSURE]) ** 2
        rows = rows[..., [_SLOWNESS, _RATIO, _TARGET]]
        # Near sources bend both the calibration and this fit the same way, which no spread shows.
        variance[:2] += (
            self._gradient_sigma * np.array([1, 1 + 0.75 * (1 / parameters[_RATIO] - 2)])
        ) ** 2
        if not self._converged:
            variance[1] = max(variance[1], 1.0)
            variance[0] *= 4
        by_frequency = {}
        octaves = np.rint(np.log2(self._omega.real / (2 * np.pi)))
        for octave in np.unique(octaves):
            if found := _shift(rows[octaves == octave]):
                by_frequency[2.0 ** float(octave)] = _velocities(
                    parameters, found[0], found[1] + variance[:2]
                )
        undoing, shared = parameters[_BURIED].reshape(3, 3), parameters[_SHARED].reshape(3, 3)
        return BurialFit(
            _velocities(parameters, np.zeros(2), variance[:2]),
            by_frequency,
            np.linalg.pinv(undoing) @ (np.eye(3) + shared),
            math.sqrt(variance[_BURIED].max()),
            float(parameters[_DELAY]),
            self._unexplained,
            self._changed_at_s(rows),
        )

    def _changed_at_s(self, rows: Real) -> float | None:
        since_s = float(self._time_s.max()) - _RECENT_S
        new, old = (_shift(rows[(self._time_s > since_s) == side]) for side in (True, False))
        if new and old and np.any((new[0] - old[0]) ** 2 > 25 * (new[1] + old[1]) + 0.06**2):
            return since_s
        return None

    def _linearize(self, parameters: Real) -> None:
        slowness, ratio = parameters[:2]
        undoing = parameters[_BURIED].reshape(3, 3)
        shared = np.eye(3) + parameters[_SHARED].reshape(3, 3)
        lag = parameters[_DELAY] * self._omega + self._wavenumber @ parameters[_PLACE]
        factor = np.exp(1j * lag + parameters[_RESONANCE].reshape(3, 2) @ self._resonance)
        buried = self._buried * factor
        plain = self._envelope.down(self._wavenumber, self._omega, slowness, ratio)
        closure = self._envelope.closure(plain, self._omega.real**2 * slowness)
        down = plain + closure
        whole = np.einsum("ijpn,jk->ikpn", down, shared, optimize=True)
        gradient = parameters[_GRADIENT].reshape(2, 3, 3) * self._mean_share
        whole[:, :, 0] += np.einsum("ijpn,pjk->ikn", down[:, :, self._linear], gradient)
        residual = undoing @ buried - _carry(whole, self._parts)
        mixing = np.concatenate(
            [undoing * factor.T[:, None], whole.reshape(3, -1, len(lag)).transpose(2, 0, 1)], axis=2
        )
        whitening = _whitening(np.vecdot(mixing[:, None], mixing[:, :, None]) + 1e-12 * np.eye(3))
        white = np.einsum("nij,jn->in", whitening, residual)
        energy = power_of(undoing @ buried).sum(axis=0) + 1e-300
        self._unexplained = float(np.median(power_of(residual).sum(axis=0) / energy))
        # Derivatives are taken at the data less their share of the residual: that removes the bias.
        pull = np.einsum("nij,in->jn", whitening.conj(), white)
        buried = buried - power_of(factor) * (undoing.T @ pull)
        parts = self._parts + np.einsum("ijpn,in->jpn", whole.conj(), pull)
        moved = (shared @ parts.reshape(3, -1)).reshape(parts.shape)
        design = np.zeros((_COUNT + 2, *residual.shape), dtype=np.complex128)
        for number, step in enumerate(np.diag([1e-4 * slowness, 1e-4])):
            beside = self._envelope.down(self._wavenumber, self._omega, *(parameters[:2] + step))
            design[number] = _carry(beside - plain, moved) / step[number]
        for row in range(UP + 1):
            design[_BURIED][3 * row : 3 * row + 3, row] = -buried
        design[_SHARED] = np.einsum("ijpn,kpn->jkin", down, parts).reshape(9, 3, -1)
        by_pattern = np.einsum("ijpn,kn->pjkin", down[:, :, self._linear], parts[:, 0])
        design[_GRADIENT] = by_pattern.reshape(18, 3, -1) * self._mean_share
        design[_DELAY] = -1j * self._omega * (undoing @ buried)
        design[_PLACE] = -1j * self._wavenumber.T[:, None] * (undoing @ buried)
        by_channel = undoing.T[:, None, :, None] * (buried[:, None] * self._resonance)[:, :, None]
        design[_RESONANCE] = -by_channel.reshape(6, 3, -1)
        size = power_of(white).sum(axis=0)
        typical = max(float(np.median(size)), 1e-300)
        weight = np.sqrt(6 / typical / (1 + size / (4 * typical)))
        design[_TARGET], design[_CLOSURE] = residual, _carry(closure, moved)
        # In real numbers, a row of the whitening gives two: for the real and the imaginary part.
        whitening = (whitening * weight[:, None, None]).conj()
        both = np.concatenate([whitening, 1j * whitening], axis=1).view(np.float64)
        self._rows = both @ np.ascontiguousarray(design.transpose(2, 0, 1)).view(np.float64).mT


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


def _variance(power: Real) -> Real:
    """Noise, and what a second-order envelope leaves, judged from the surface sensors alone."""
    whole, first, second, third = power.T
    second = np.where(np.isnan(second), first, second)
    third = np.where(np.isnan(third), second, third)
    # No sensor is true to 60 dB, and no weak cell is free of what strong ones leak.
    floor = 1e-7 * (whole + np.quantile(whole, 0.9))
    variance: Real = third + 2 * second**2 / (first + second + floor) + floor
    return variance


def _velocities(parameters: Real, shifts: Real, variances: Real) -> Velocities:
    vs = parameters[_SLOWNESS] ** -0.5
    vs, vp = np.array([vs, vs / math.sqrt(parameters[_RATIO])]) * np.exp(-shifts.clip(-9, 9) / 2)
    vs_share, vp_share = np.sqrt(variances / 4 + _MODEL_ERROR**2)
    return Velocities(float(vp), float(vp * vp_share), float(vs), float(vs * vs_share))


def _whitening(covariance: Complex) -> Complex:
    """The inverse Cholesky factors of (cells, 3, 3), written out, as numpy inverts one by one."""
    lower, inverse = np.linalg.cholesky(covariance), np.zeros(covariance.shape, np.complex128)
    for row in range(3):
        known = np.sum(lower[:, row, :row, None] * inverse[:, :row], axis=1)
        inverse[:, row] = (np.eye(3)[row] - known) * (1 / lower[:, row, row, None].real)
    return inverse


def _carry(down: Complex, parts: Complex) -> Complex:
    carried: Complex = np.einsum("ijpn,jpn->in", down, parts)
    return carried


def _inverse(normal: Real) -> Real:
    """A parameter that nothing determines gets a huge variance, never a zero one."""
    scale = np.outer(*[np.diag(normal) ** -0.5] * 2)
    inverse: Real = np.linalg.inv(normal * scale + 1e-12 * np.eye(len(normal))) * scale
    return inverse
