"""The half-space and the source's footprint that leave the least ground roll in a gather.

Nothing as slow as ground roll can have come from below, so whatever the separation leaves there
is an error of the velocities or of the source. The fits here are derived from that.
"""

import math

import numpy as np

from ..arrays import Complex, Places, Real, power_of
from ..ground import Ground
from .half_space import POINT, LineRecord, Waves

_SEARCHED = 0.7, 1.4  # of the stated Rayleigh velocity, where the gather's own is sought
_FAINTEST = 1e-3  # of the strongest frequency's power: weaker ones add only time
_WIDEST_FOOTPRINT = 12  # traces to each side
# A footprint must leave less than this of what a point leaves: the second if it is wide. One that
# is nearly a point, and gains little, only fits the air wave or noise.
_FOOTPRINT_GAINS, _WIDE_SHARE = {False: 0.3, True: 0.97}, 0.8
_COMPACTNESS = 0.2  # a tenth of the force, five traces out, costs as much as all that is left
_FIRST_RATIOS = 1.9, 3.0
_MOST_STEPS = 12


def ground_roll_velocity(record: LineRecord, ground: Ground) -> float:
    """That of the strongest wave near the stated Rayleigh velocity."""
    plane, speeds = record.plane, ground.rayleigh_velocity * np.geomspace(*_SEARCHED, 281)
    power = power_of(record.recorded[0]) + power_of(record.recorded[1])
    half = len(power) // 2
    both = power[1:half] + power[:-half:-1]
    stacks = [
        np.interp(plane.omega.real[n] / speeds, plane.wavenumbers[1:half, 0], both[:, n], 0, 0)
        for n in _strong_frequencies(record)
    ]
    return float(speeds[np.sum(stacks, axis=0).argmax()])


def ground_roll_left(record: LineRecord, up: Real, ground: Ground) -> float:
    """The RMS of `up` at the slowness of the ground roll, over that of half the record.

    Half the record is what `up` would be with no separation.
    """
    plane = record.plane
    is_roll = _ramp(record, ground_roll_velocity(record, ground), np.s_[:])
    is_roll *= np.abs(plane.wavenumbers) < 1.3 * plane.omega.real / (
        _SEARCHED[0] * ground.rayleigh_velocity
    )
    window = np.hanning(len(plane.grid_m) + 2)[1:-1, None]
    left, before = (
        sum(np.sum(power_of(window * plane.along_line(is_roll * one))) for one in pair)
        for pair in (map(plane.forward, up), record.recorded)
    )
    return 2 * math.sqrt(left / (before + 1e-300))


def fit_shot(record: LineRecord, ground: Ground, fits_ground: bool) -> tuple[Ground, Real]:
    """The ground, which is changed only if `fits_ground`, and the footprint."""
    speed = ground_roll_velocity(record, ground)
    is_on_line = record.plane.holds(record.source_m)
    if not (fits_ground or is_on_line) or not np.any(record.recorded):
        return ground, POINT
    if fits_ground:
        # From a Vp/Vs that is far off, the steps would stall.
        ratio = float(np.clip(ground.vp / ground.vs, *_FIRST_RATIOS))
        vs = speed / Ground(ratio, 1.0).rayleigh_velocity
        ground = Ground(ratio * vs, vs)
    reach = min(_WIDEST_FOOTPRINT, len(record.plane.grid_m) // 12) * is_on_line
    point = np.pad(POINT, reach)
    fit = _Fit(record, speed, is_on_line)
    as_point, _, point_left = fit.run(ground, POINT, fits_ground)
    if reach:
        found, footprint, left = fit.run(as_point, point, fits_ground)
        if left < _FOOTPRINT_GAINS[bool(footprint.max() < _WIDE_SHARE)] * point_left:
            return found, footprint
    return as_point, POINT


def _step(residual: Complex, columns: Complex, footprint: Real) -> Real:
    """For a residual of unit norm. The columns are for any velocities, and then any footprint."""
    rows = columns.reshape(len(columns), -1).view(np.float64)
    normal, side = rows @ rows.T, -rows @ residual.ravel().view(np.float64)
    normal += np.diag(1e-12 * np.diag(normal) + 1e-4)
    if (count := len(footprint)) > 1:
        # No slow wave is long enough to show a force's far shares, so they are held towards zero.
        holding = _COMPACTNESS * (np.arange(count) - count // 2) ** 4
        normal[-count:, -count:] += np.diag(holding) + np.trace(normal)  # the sum stays 1
        side[-count:] -= holding * footprint
    return np.asarray(np.linalg.solve(normal, side))


def _strong_frequencies(record: LineRecord) -> Places:
    power = power_of(record.recorded[1]).sum(axis=0)
    return np.flatnonzero(power >= _FAINTEST * power.max())


def _ramp(record: LineRecord, speed: float, band: slice | Places) -> Real:
    """1 from the ground roll's slowness on, and 0 from just under that of S."""
    plane = record.plane
    beyond = np.abs(plane.wavenumbers) * speed / np.abs(plane.omega[band])
    return np.asarray(np.sin(np.pi / 2 * np.clip((beyond - 0.94) / 0.05, 0, 1)) ** 2)


class _Fit:
    """Gauss-Newton steps on the logarithms of Vp and Vs, and on the footprint."""

    def __init__(self, record: LineRecord, speed: float, is_on_line: bool) -> None:
        self._record, self._is_on_line, plane = record, is_on_line, record.plane
        self._band = _strong_frequencies(record)
        self._is_slow = _ramp(record, speed, self._band)
        self._is_slow *= np.cos(plane.wavenumbers * plane.spacing_m / 2) ** 2
        # The line's ends have errors of their own.
        self._window = np.hanning(len(plane.grid_m) + 2)[1:-1, None] ** 0.5

    def run(self, ground: Ground, footprint: Real, fits_ground: bool) -> tuple[Ground, Real, float]:
        """With the norm of what is then left."""
        best = ground, footprint, math.inf
        for _ in range(_MOST_STEPS):
            residual, columns = self._linearized(ground, footprint, fits_ground)
            if (left := float(np.linalg.norm(residual))) > 0.995 * best[2]:
                break
            best = ground, footprint, left
            if not (columns and left):
                break
            step = _step(residual / left, np.array(columns) / left, footprint)
            if fits_ground:
                vp, vs = np.array([ground.vp, ground.vs]) * np.exp(step[:2].clip(-0.15, 0.15))
                ground = Ground(float(np.clip(vp, 1.3 * vs, 12 * vs)), float(vs))
            if len(footprint) > 1:
                footprint = footprint + step[-len(footprint) :]
        return best

    def _linearized(
        self, ground: Ground, footprint: Real, fits_ground: bool
    ) -> tuple[Complex, list[Complex]]:
        """What is left of both components, and its derivatives with the force fitted anew."""
        record, band = self._record, self._band
        rest = record.remainder(record.waves(ground), footprint)
        # The record, with the half-space's response to continue it beyond the line's ends.
        whole = [
            (v + rest.force * r)[:, band]
            for v, r in zip((rest.vx, rest.vz), rest.response, strict=True)
        ]
        source, force = record.source(footprint), rest.force[band]

        def left_by(trial: Ground) -> tuple[Complex, Complex]:
            waves = Waves(record.plane.wavenumbers, record.plane.omega[band], trial)
            up_x, up_z = waves.up(*whole)
            both = [self._on_line(up_x), self._on_line(up_z - force * waves.of_push * source)]
            return np.array(both), waves.of_push

        left, of_push = left_by(ground)
        pushed = self._on_line(of_push * source)
        pushed_power = np.sum(power_of(pushed), axis=0) + 1e-300

        def less_force(both: Complex) -> Complex:
            if self._is_on_line:
                both[1] -= pushed * np.sum(pushed.conj() * both[1], axis=0) / pushed_power
            return both

        columns = []
        for vp_share, vs_share in ((1 + 1e-5, 1), (1, 1 + 1e-5)) * fits_ground:
            beside = left_by(Ground(ground.vp * vp_share, ground.vs * vs_share))[0]
            columns.append((beside - left) / 1e-5)
        if len(footprint) > 1:
            fitted = force + np.sum(pushed.conj() * left[1], axis=0) / pushed_power
            one = np.fft.ifft(self._is_slow * of_push * record.source(POINT) * fitted, axis=0)
            for shift in np.arange(len(footprint)) - len(footprint) // 2:
                own = self._window * one.take(np.arange(len(self._window)) - shift, axis=0)
                columns.append(np.array([0 * own, -own]))
        return less_force(left), [less_force(column) for column in columns]

    def _on_line(self, plane: Complex) -> Complex:
        return np.asarray(self._window * self._record.plane.along_line(self._is_slow * plane))
