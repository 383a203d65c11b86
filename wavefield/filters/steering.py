"""The steered filter: the exact operators, at the slowness that each time-frequency cell shows.

It works on the motion m and on u = p m, which is minus the gradient, integrated over time.
Regressing u on m gives the slowness p, as derived here; the operators are those of Robertsson and
Curtis (2002, equations 23 to 36). The result is a correction to `taylor1`, which fades where one
wave does not explain a cell, so crossing waves are no worse off than before.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import UP, Array, Complex, Real, complex_of, power_of
from ..ground import Ground
from ..spectra.plane_fit import aperture_at
from .separation import MOTION_ROWS, taylor_terms
from .stencil import Stencil

SIGNALS = 9
"""m (east, north, up), then u towards east, then u towards north."""

# The misfit at which half the correction is kept. Any doubt favours `taylor1` for body waves,
# but for ground roll almost anything is better.
_CAREFUL_MISFIT, _BOLD_MISFIT, _SLOW_MISFIT = 0.05, 0.3, 0.55
_SLOW = 0.75  # (p vs)^2 from which a wave counts as ground roll
_TOO_SLOW = 1.3  # the same, from which only noise or crossing ground roll can explain a gradient
_HORIZONTAL_WEIGHT = 50.0  # over the vertical's, under ground roll: see `_regress`
# As shares of (p vs)^2: how far a pole is rounded off at least, and for a misfit of 1.
_POLE_WIDTH, _POLE_WIDTH_PER_DOUBT = 0.005, 0.3
_LARGEST_GAIN = 1.5  # of energy over the recorded motion's: more comes only from a pole
_WIDEST_ANGLES_DEG = (17, 40, 40, 50)  # up to which each Taylor order errs by under a tenth
_LARGEST_BEND = 1.55  # radians: just short of where the stencil's reading has its pole
_TINY = 1e-12  # of a frame's peak energy: far below what single precision resolves


@dataclass(frozen=True, eq=False)
class Survey:
    """What each cell holds. Arrays end in (frames, bins)."""

    energy: Real
    unit: Real
    """Of `energy`, for each frame."""
    slowness: Real
    """Towards east and north, in units of 1/vs."""
    plane: Real
    """From 0 to 1: how far one plane wave explains the cell."""
    mean_square_slowness: Real
    p_share: Real
    """Of the energy in `p` and `s`."""
    correction: Complex
    """To `up`, `p` and `s` of `taylor1`."""


def steering_weights(stencil: Stencil) -> Real:
    """Shape (3, sensors): for m, and for u before it is integrated.

    m is the mean of the innermost sensors. Unlike a central sensor it fades as waves shorten, so
    u/m keeps rising with the slowness, where the gradient alone would turn back.
    """
    distances_m = np.linalg.norm(stencil.offsets_m, axis=1)
    core = distances_m <= max(
        1.45 * aperture_at(stencil.offsets_m).spacing_m, 1.01 * distances_m.min()
    )
    return np.array([core / core.sum(), -stencil.weights[1, 0], -stencil.weights[0, 1]])


def signal_weights(stencil: Stencil) -> Real:
    """For m and u, on the sensors' motion: shape (time integrals, SIGNALS, sensors, 3)."""
    weights = np.einsum("ws,ij->wisj", steering_weights(stencil), np.eye(3)).reshape(SIGNALS, -1, 3)
    is_integrated = np.arange(SIGNALS)[:, None, None] >= 3
    return np.array([weights * ~is_integrated, weights * is_integrated])


def design_steering(stencil: Stencil, ground: Ground, is_careful: bool) -> "Steering":
    """For any number of frames. A careful one, as for `auto`, steers only the clearest waves."""
    axes = np.eye(2) if stencil.line_direction is None else stencil.line_direction[None]
    mean, *slopes = steering_weights(stencil)
    offsets_m, slopes_along = stencil.offsets_m @ axes.T, axes @ slopes
    # To third order u/m reads a wavenumber k as tan(c k)/c.
    bends = mean @ offsets_m**2 / 2 + np.sum(slopes_along * offsets_m.T**3, axis=1) / 6
    bend_m = np.sqrt(np.maximum(3 * bends, (0.3 * aperture_at(stencil.offsets_m).spacing_m) ** 2))
    places_m, even, odd = _folded(offsets_m, np.array([mean, stencil.weights[0, 0], *slopes_along]))
    terms = taylor_terms(1, ground)
    first = np.tensordot(axes, [terms[1, 0], terms[0, 1]], axes=1)[:, :MOTION_ROWS] / ground.vs
    zeroth, first = terms[0, 0][:MOTION_ROWS], np.concatenate(first, axis=1)
    values = (
        *([one] for one in (ground.vs, ground.vs / ground.vp)),
        [_CAREFUL_MISFIT if is_careful else _BOLD_MISFIT],
        bend_m,
        axes.T,
        np.kron(axes, np.eye(3)),
        places_m / bend_m,
        even,
        odd,
        zeroth,
        first,
        np.hstack([zeroth, first]),
    )
    return Steering(*(np.array([value], dtype=np.float32, order="C") for value in values))


@dataclass(frozen=True, eq=False)
class Steering:
    """Each array's first axis has one entry for all frames, or one for each. So the frames of many
    groups can be steered at once. Slownesses are in units of 1/vs, which single precision holds."""

    vs: Real
    vs_over_vp: Real
    fast_misfit: Real
    bend_m: Real
    to_map: Real
    """From the directions that the layout resolves to east and north."""
    along_line: Real
    phases: Real
    even: Real
    odd: Real
    zeroth: Real
    """The terms of `taylor1`, like the next two."""
    first: Real
    terms: Real

    @classmethod
    def for_frames(cls, several: Sequence[Self], counts: Sequence[int]) -> Self:
        """Each for so many frames in turn. Their `phases` must have one shape."""
        if len(several) == 1:
            return several[0]
        columns = zip(*(vars(one).values() for one in several), strict=True)
        return cls(*(np.concatenate(column).repeat(counts, axis=0) for column in columns))

    def survey(self, spectra: Complex, omega: Real) -> Survey:
        """`spectra` has the shape (SIGNALS, frames, bins), and its bins start at 0 Hz."""
        parts = np.array(spectra, np.complex64, order="C").view(np.float32)
        parts[3:] *= self.vs
        scale = np.abs(parts).max(axis=0).max(axis=1, keepdims=True) + 1e-30
        parts *= (1 / scale).repeat(parts.shape[2], axis=1)
        m, u = parts[:3].view(np.complex64), parts[3:].view(np.complex64)
        u = u if self.bend_m.shape[1] == 2 else _apply(self.along_line, u)
        u = u.reshape(-1, *m.shape)
        seen = _regress(m, u, omega.astype(np.float32))
        ratio, pooled = _pooled(seen)
        slowness, mean, value, slopes = self._read(ratio, seen.omega / self.vs)
        per_mean = mean.conj() * (1 / (power_of(mean) + 1e-4))
        misfit = (1 - pooled) * (seen.residual(slopes * per_mean) / seen.spread).clip(0, 1)
        slowness = _apply(self.to_map, slowness)
        slow = _beyond(np.sum(slowness**2, axis=0), _SLOW)
        plane = 1 - _beyond(misfit, self.fast_misfit + (_SLOW_MISFIT - self.fast_misfit) * slow)

        # Ground roll is taken from the gradient, which steep waves under it hardly touch. They
        # are left to `taylor1`. What is left of a body wave's gradient is only its spreading.
        from_gradient = np.sum(slopes.conj()[:, None] * u, axis=0)
        wave = (slow / (power_of(slopes).sum(axis=0) + _TINY)).astype(m.dtype) * from_gradient
        wave += ((1 - slow) * per_mean) * m
        first = _apply(self.first, u.reshape(-1, *slow.shape))
        wave *= plane.astype(m.dtype)
        kept = 1 - plane * (1 - slow) - (1 - plane) * _beyond(seen.mean_square, _TOO_SLOW)
        # The wave takes the place of its own share in the terms of `taylor1`.
        signals = np.empty((3 + 3 * len(u), *slow.shape), dtype=m.dtype)
        np.multiply(-value, wave, signals[:3])
        np.multiply(u, kept.astype(m.dtype), gradients := signals[3:].reshape(u.shape))
        gradients -= (slow * slopes)[:, None] * wave
        added = _exact(wave, slowness, misfit, self.vs_over_vp)
        added += _apply(self.terms, signals)
        parts = power_of(_apply(self.zeroth, m) + added)
        largest = _smooth(np.maximum(parts[:3].sum(axis=0), parts[3:].sum(axis=0)))
        allowed = _LARGEST_GAIN * seen.energy
        added *= np.sqrt(allowed / np.maximum(allowed, largest)).astype(m.dtype)
        added -= first
        added *= scale.astype(m.dtype).repeat(m.shape[2], axis=1)
        is_unaliased = np.abs(ratio * seen.omega / self.vs) * self.bend_m.T[..., None] < 8
        return Survey(
            seen.own_energy,
            scale.ravel().astype(np.float64) ** 2,
            slowness,
            plane * np.all(is_unaliased, axis=0),
            seen.mean_square,
            parts[3] / (parts[3:].sum(axis=0) + 1e-30),
            added,
        )

    def taylor_trust(self, survey: Survey, order: int) -> Real:
        """From 0 to 1: whether each cell is steep enough for a Taylor filter."""
        sine = math.sin(math.radians(_WIDEST_ANGLES_DEG[order]))
        return 1 - _beyond(survey.mean_square_slowness, (sine * self.vs_over_vp) ** 2)

    def _read(self, ratio: Real, unit: Real) -> tuple[Real, Complex, Complex, Complex]:
        """The slowness that the stencil reads as `ratio`, and what each weight makes of it.

        `unit` is the wavenumber of a slowness of 1/vs.
        """
        bend_m = self.bend_m.T[..., None]
        wanted = bend = _angle(bend_m * ratio * unit, 1.0)
        cosines = np.ones((self.phases.shape[1] + 1, *unit.shape), dtype=np.float32)
        for is_last in (False, False, True):
            phase = _apply(self.phases, bend)
            np.cos(phase, cosines[:-1])
            even, odd = _apply(self.even, cosines), _apply(self.odd, np.sin(phase, phase))
            if not is_last:
                overlap = even[2:] * odd[0] - odd[2:] * even[0]
                seen = _angle(bend_m * overlap, even[0] ** 2 + odd[0] ** 2)
                bend = (bend + wanted - seen).clip(-_LARGEST_BEND, _LARGEST_BEND)
        mean, value = complex_of(even[:2], -odd[:2])
        per_unit = -1 / unit
        slopes = complex_of(odd[2:] * per_unit, even[2:] * per_unit)
        return bend * per_unit * (-1 / bend_m), mean, value, slopes


@dataclass(frozen=True, eq=False)
class _Regression:
    """Of u on m, in each cell. Squares of u are over the energy of m."""

    own_energy: Real
    energy: Real
    """With that of the neighbouring bins, like all the rest."""
    omega: Real
    mean_square: Real
    ratio: Complex
    spread: Real
    """Like `mean_square`, with the components weighted as in `ratio`."""

    def residual(self, ratio: Real | Complex) -> Real:
        """What is left of `spread` by a wave for which u is `ratio` times m."""
        left: Real = self.spread + np.sum(
            power_of(ratio) - 2 * (ratio.conj() * self.ratio).real, axis=0
        )
        return left


def _folded(offsets_m: Real, weights: Real) -> tuple[Real, Real, Real]:
    """Offsets, and weights for the cosines and sines of their phases, with a last column for 1.

    Sensors opposite each other share their cosine and sine, and the centre needs neither.
    """
    places: list[Real] = []
    even, odd = np.zeros((2, len(weights), len(offsets_m) + 1))
    for offset_m, own in zip(offsets_m, weights.T, strict=True):
        mirrors = [n for n, place in enumerate(places) if np.abs(place + offset_m).max() < 1e-9]
        if np.abs(offset_m).max() < 1e-9:
            even[:, -1] += own
            continue
        number = mirrors[0] if mirrors else len(places)
        places += [] if mirrors else [offset_m]
        even[:, number] += own
        odd[:, number] += -own if mirrors else own
    return np.array(places), even[:, [*range(len(places)), -1]], odd[:, : len(places)]


def _angle(y: Real, x: Real | float) -> Real:
    """Nearly arctan(y/x) for positive x, and ten times as fast: right to the fifth power."""
    return y / (0.375 * x + np.sqrt((25 / 64 * x * x + 1e-30) + 5 / 12 * (y * y)))


def _regress(m: Complex, u: Complex, omega: Real) -> _Regression:
    power = power_of(m)
    powers, gradients = _smooth(power), _smooth(power_of(u).sum(axis=0))
    energy = powers.sum(axis=0) + _TINY
    mean_square = gradients.sum(axis=0) / energy
    # A steep P wave under ground roll hardly moves the horizontals, so they tell the slowness.
    weights = np.ones_like(powers)
    weights[:UP] += _HORIZONTAL_WEIGHT * _beyond(mean_square, _SLOW)
    weights /= np.sum(weights * powers, axis=0) + _TINY
    own_energy = power.sum(axis=0)
    return _Regression(
        own_energy,
        energy,
        np.maximum(_smooth(own_energy * omega) / energy, omega[1] / 2),
        mean_square,
        np.sum(weights.astype(m.dtype) * _smooth(u * m.conj()), axis=1),
        np.sum(weights * gradients, axis=0) + _TINY,
    )


def _pooled(seen: _Regression) -> tuple[Real, Real]:
    """Each cell's ratio, and how far it has been taken from its frame.

    A body wave has one slowness at all frequencies. Cells whose gradient is mostly noise borrow
    it from the frame's strong cells, if it explains them as well as noise allows.
    """
    own = seen.ratio.real
    left = np.maximum(seen.spread - np.sum(own**2, axis=0), 0)
    is_body = 1 - _beyond(seen.mean_square, _SLOW)
    weights = (seen.energy * seen.omega) ** 2 * is_body + _TINY**2
    weights /= weights.sum(axis=1, keepdims=True)
    shared = np.sum(weights * own, axis=2, keepdims=True)
    residual = seen.residual(shared)
    misfit = np.sum(weights * (1 + is_body * (residual / seen.spread - 1)), axis=1, keepdims=True)
    # Noise in a gradient is white, so in u it falls with frequency. The last bins are out of band.
    white = seen.energy * seen.omega**2
    inside = np.sort((left * white)[:, 1 : max(2, int(left.shape[1] / 1.5))], axis=1)
    noise = inside[:, inside.shape[1] // 4, None] / white + _TINY
    pooled = (1 - _beyond(misfit, _CAREFUL_MISFIT)) * (1 - _beyond(residual, 6 * noise))
    pooled *= 1 - _beyond(np.sum((own - shared) ** 2, axis=0), 1.5 * noise)
    return own + pooled * (shared - own), pooled


def _exact(wave: Complex, slowness: Real, misfit: Real, ratio: Real) -> Complex:
    """`exact_operator` on a wave, with each pole rounded off by the doubt about the slowness."""
    squared = np.sum(slowness**2, axis=0)
    doubt = _POLE_WIDTH_PER_DOUBT * squared * np.sqrt(misfit)
    roots = []
    for limit in (ratio**2, 1.0):
        gap = limit - squared
        length = np.sqrt(np.abs(gap))
        real = length * (gap > 0)
        root = complex_of(real, real - length)
        size = np.sqrt(gap**2 + doubt**2 + (_POLE_WIDTH * limit) ** 2)
        roots += [root, root.conj() * (1 / size)]
    qa, per_qa, qb, per_qb = roots
    slowness = slowness.astype(wave.dtype)
    squared = squared.astype(wave.dtype)
    half_g, radial, vertical = 0.5 - squared, np.sum(slowness * wave[:UP], axis=0), wave[UP]
    rows = np.empty((MOTION_ROWS, *squared.shape), dtype=wave.dtype)
    p_over_ratio = radial + half_g * per_qa * vertical
    rows[3] = ratio * p_over_ratio
    rows[4:6] = 0.5 * wave[:UP] - slowness * (radial + qb * vertical)
    rows[6] = squared * vertical - half_g * per_qb * radial
    rows[:UP] = slowness * p_over_ratio + rows[4:6]
    rows[UP] = qa * radial + half_g * vertical + rows[6]
    return rows


def _beyond(value: Real, limit: Real | float) -> Real:
    """A soft step from 0 to 1, which is a half at the limit."""
    step: Real = (value / limit).clip(-1e4, 1e4)
    step *= step
    step *= step
    step /= step + 1
    return step


def _smooth(values: Array) -> Array:
    """Over neighbouring bins, since one cell alone fits too easily."""
    # As one long row, which is several times as fast, and then each row's ends anew.
    flat, smooth = values.ravel(), np.empty(values.shape, dtype=values.dtype)
    pairs = flat[:-1] + flat[1:]
    np.add(pairs[:-1], pairs[1:], smooth.ravel()[1:-1])
    smooth[..., 0] = 2 * values[..., 0] + values[..., 1]
    smooth[..., -1] = 2 * values[..., -1] + values[..., -2]
    return smooth


def _apply(matrix: Real, values: Array) -> Array:
    """To (rows, frames, bins). Frame by frame, so that rounding does not depend on their count."""
    result = np.empty((matrix.shape[1], *values.shape[1:]), dtype=values.dtype)
    pairs = (x.view(matrix.dtype).swapaxes(0, 1) for x in (np.ascontiguousarray(values), result))
    np.matmul(matrix, *pairs)
    return result
