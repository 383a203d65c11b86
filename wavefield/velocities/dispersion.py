"""Phase velocity of Rayleigh and Love waves against frequency, from surface sensors alone.

Where strong arrivals agree on a velocity, that is the answer. Where waves cross, the phase turns
too slowly across the group, but the amplitude changes by just as much more: the squared
wavenumber is the sum of the two squared gradients, less what noise adds to each.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Literal

import numpy as np

from ..arrays import UP, Complex, Mask, Real, sorted_median
from ..spectra.plane_fit import Aperture

_STEPS_PER_OCTAVE = 6  # about the width of a frame's bins at the foot of the band
_KEPT_CELLS = 600  # of each step and kind: their median is then surer than the method is
_LARGEST_MISFIT = 0.3  # of a cell's energy: with more, its wavenumber means little
_CLUSTER_WIDTH = 0.06  # in the logarithm of the velocity: how far one mode's arrivals scatter
_FEWEST_ARRIVALS = 4  # fewer agree on a velocity by chance
_FEWEST_CROSSING = 80  # cells: crossing waves scatter by tens of percent each
_ALIASING_PHASE = 2.6  # radians between neighbours, a margin short of the wrap at pi
_SHORTEST_PHASE = 0.04  # radians over the aperture: less is lost in the sensors' own errors
_STEEPEST_FALL = 4.0  # as a power of the frequency: no layered ground's curve falls faster
# In the logarithm of the velocity: the jump that outweighs a point. Curves seldom rise.
_FALL_WORTH_A_POINT, _RISE_WORTH_A_POINT = 0.3, 0.15
_FEWEST_POINTS = 3  # two can line up by chance
_FASTEST_M_PER_S = 3000.0  # steep P and S together can turn like a surface wave
_MODEL_ERROR = 0.02  # share of the velocity: the bias that no number of cells removes
_RAYLEIGH_OVER_VS, _RAYLEIGH_OVER_VS_SIGMA = 0.93, 0.02  # in a half-space, for Vp/Vs from 1.6 up
_LOVE_OVER_RAYLEIGH = 2.0  # no Love wave is faster than this; steep SH is

# The columns that are kept of each cell. Gradients are squared, and over omega squared.
_FREQUENCY, _TIME, _PHASE, _AMPLITUDE, _NOISE, _IS_BODY = range(6)


Rows = dict[int, Real]
"""The cells kept, by twice the step of frequency, plus one for the strong ones."""


@dataclass(frozen=True)
class PhaseVelocity:
    """A point of a dispersion curve, in m/s, with its standard deviation."""

    frequency_hz: float
    value: float
    sigma: float


class Dispersion:
    """Keeps the newest cells of each sixth of an octave, strong ones apart from a fair sample."""

    def __init__(self, kind: Literal["Rayleigh", "Love"], rows: Rows | None = None) -> None:
        self._kind = kind
        self.rows = dict(rows or {})

    def add(
        self, motion: Complex, omega: Real, time_s: Real, is_strong: Mask, aperture: Aperture
    ) -> None:
        """`motion` has the shape (sensors, 3, cells), in the ground's frame."""
        plane = aperture.fit(motion[:, UP:] if self._kind == "Rayleigh" else motion[:, :UP])
        wave = (motion * aperture.undoing(plane.wavenumber)[:, None]).sum(axis=0).T
        wavenumber = np.linalg.norm(plane.wavenumber, axis=1) + 1e-300
        east, north = plane.wavenumber.T / wavenumber
        radial, across = (
            east * wave[:, 0] + north * wave[:, 1],
            north * wave[:, 0] - east * wave[:, 1],
        )
        if self._kind == "Love":
            is_kind = np.abs(across) ** 2 > 3 * np.abs(radial) ** 2
            is_body = np.zeros(len(omega), dtype=np.bool_)
        else:
            is_kind = np.abs(wave[:, UP]) > 0.15 * np.linalg.norm(wave, axis=1)
            turning = radial * wave[:, UP].conj()
            is_body = np.abs(turning.imag) < np.abs(turning.real) + 0.05 * np.abs(wave[:, UP]) ** 2
        dimensions = len(aperture.axes)
        scale = (
            (1 - plane.misfit) / (plane.power[:, 0] + 1e-300) * dimensions / aperture.radius_m**2
        )
        highest = int(aperture.orders[-1])
        noise = plane.power[:, highest] if highest > 1 else np.zeros(len(omega))
        gradients = np.array(
            [wavenumber**2, dimensions * plane.power[:, 1] * scale, dimensions * noise * scale]
        )
        rows = np.transpose([omega / (2 * np.pi), time_s, *(gradients / omega**2), is_body])
        usable = is_kind & (plane.misfit < _LARGEST_MISFIT)
        steps = np.rint(_STEPS_PER_OCTAVE * np.log2(rows[usable, _FREQUENCY])).astype(int)
        keys = 2 * steps + is_strong[usable]
        rows = rows[usable][np.argsort(keys, kind="stable")]
        keys, counts = np.unique(keys, return_counts=True)
        for key, stop, count in zip(keys.tolist(), counts.cumsum(), counts, strict=True):
            new = rows[stop - count : stop][-_KEPT_CELLS:]
            old = self.rows.get(key, new[:0])
            self.rows[key] = np.concatenate([old[max(0, len(old) + len(new) - _KEPT_CELLS) :], new])

    def forget_before(self, time_s: float) -> None:
        """Drop the cells from before a change of the ground."""
        self.rows = {key: rows[rows[:, _TIME] >= time_s] for key, rows in self.rows.items()}

    def curve(self, aperture: Aperture) -> list[PhaseVelocity]:
        """In rising frequency, up to where neighbours are too far apart to follow the phase."""
        points: list[PhaseVelocity] = []
        empty = np.zeros((0, 6))
        for step in sorted({key // 2 for key in self.rows}):
            strong, fair = (self.rows.get(2 * step + is_strong, empty) for is_strong in (1, 0))
            point = _from_arrivals(np.concatenate([strong, fair])) or _from_crossing_waves(fair)
            if point is None or point.value > _FASTEST_M_PER_S:
                continue
            if points and all(_is_stray(point, before) for before in points[-2:]):
                continue
            slowest = min(one.value for one in [point, *points[-2:]])
            if 2 * math.pi * point.frequency_hz / slowest * aperture.spacing_m > _ALIASING_PHASE:
                break
            if 2 * math.pi * point.frequency_hz / point.value * aperture.radius_m > _SHORTEST_PHASE:
                points.append(point)
        return _one_branch(points)


def without_body_waves(
    love: Sequence[PhaseVelocity], rayleigh: Sequence[PhaseVelocity]
) -> list[PhaseVelocity]:
    """Steep SH moves like a Love wave, but far outruns the Rayleigh waves."""

    def is_body_wave(point: PhaseVelocity) -> bool:
        lower = [one.value for one in rayleigh if one.frequency_hz <= 1.3 * point.frequency_hz]
        return bool(lower) and point.value > _LOVE_OVER_RAYLEIGH * max(lower)

    return [point for point in love if not is_body_wave(point)]


def aliasing_frequency_hz(
    curves: Sequence[Sequence[PhaseVelocity]], spacing_m: float, top_hz: float
) -> float:
    """Where waves get shorter than two spacings, if they are seen near that, well inside the band.

    Otherwise it is infinite.
    """
    limits_hz = [(curve[-1].value / (2 * spacing_m), curve[-1]) for curve in curves if curve]
    seen_hz = [hz for hz, last in limits_hz if hz < min(1.6 * last.frequency_hz, 0.85 * top_hz)]
    return min(seen_hz, default=math.inf)


def vs_from_rayleigh(rayleigh: Sequence[PhaseVelocity]) -> tuple[float, float] | None:
    """Vs and its sigma, from the slowest of the short waves. Dispersion there widens the sigma."""
    if len(rayleigh) < _FEWEST_POINTS:
        return None
    top = sorted(rayleigh[max(0, len(rayleigh) // 2 - 2) :], key=lambda one: one.value)[:3]
    octave = [one.value for one in rayleigh if one.frequency_hz >= rayleigh[-1].frequency_hz / 2]
    velocity, sigma = np.median([(one.value, one.sigma) for one in top], axis=0).tolist()
    sigma = math.hypot(sigma, _RAYLEIGH_OVER_VS_SIGMA * velocity, float(np.std(octave)))
    return velocity / _RAYLEIGH_OVER_VS, sigma / _RAYLEIGH_OVER_VS


def _one_branch(points: list[PhaseVelocity]) -> list[PhaseVelocity]:
    """The points that hang together best. Body waves and chance give others, far off the curve.

    Each point counts for one, each octave against, and so each jump: a rise more, as it is rare.
    """
    branches: list[tuple[float, list[PhaseVelocity]]] = [(0.0, [])]
    for point in points:
        score, branch = max(
            ((score - _jump_cost(branch, point), branch) for score, branch in branches),
            key=itemgetter(0),
        )
        branches.append((score + 1, [*branch, point]))
    _, best = max(branches, key=itemgetter(0))
    return best if len(best) >= _FEWEST_POINTS else []


def _jump_cost(branch: list[PhaseVelocity], point: PhaseVelocity) -> float:
    if not branch:
        return 0.0
    rise = math.log(point.value / branch[-1].value)
    octaves = math.log2(point.frequency_hz / branch[-1].frequency_hz)
    return octaves + max(rise / _RISE_WORTH_A_POINT, -rise / _FALL_WORTH_A_POINT)


def _is_stray(point: PhaseVelocity, before: PhaseVelocity) -> bool:
    """No curve falls this steeply, and one such point would pass for the start of aliasing."""
    return point.value < before.value * math.pow(
        before.frequency_hz / point.frequency_hz, _STEEPEST_FALL
    )


def _from_arrivals(rows: Real) -> PhaseVelocity | None:
    is_one_wave = rows[:, _AMPLITUDE] - rows[:, _NOISE] < 0.1 * rows[:, _PHASE]
    rows = rows[(rows[:, _IS_BODY] == 0) & (rows[:, _PHASE] > 0) & is_one_wave]
    if len(rows) < _FEWEST_ARRIVALS:
        return None
    rows = rows[np.argsort(rows[:, _PHASE])]
    logs = np.log(rows[:, _PHASE]) / 2
    # Body waves come at every velocity above Vs. A surface wave is a peak, and slower than they.
    below, ends, above = (np.searchsorted(logs, logs + n * _CLUSTER_WIDTH) for n in (-3, 2, 5))
    inside = ends - np.arange(len(rows))
    is_peak = (inside > above - below - inside + 2 * np.sqrt(inside) - 2) & (
        len(rows) - ends < inside / 2
    )
    if not is_peak.any():
        return None
    first = int(np.argmax(inside * is_peak))
    cluster = slice(first, ends[first])
    # Frames overlap, so one arrival is seen at several times.
    times_s = np.unique(rows[cluster, _TIME])
    arrivals = (
        1
        + np.count_nonzero(times_s[1:] - times_s[:-1] > 3 / rows[0, _FREQUENCY])
        + len(times_s) // 8
    )
    if arrivals < _FEWEST_ARRIVALS:
        return None
    value = math.exp(-sorted_median(logs[cluster], 0))
    sigma = math.hypot(
        np.std(logs[abs(logs + math.log(value)) < 0.2]) / math.sqrt(arrivals), _MODEL_ERROR / 2
    )
    return PhaseVelocity(
        float(sorted_median(rows[cluster, _FREQUENCY], 0)), value, float(sigma * value)
    )


def _from_crossing_waves(rows: Real) -> PhaseVelocity | None:
    # Crossing surface waves look rectilinear about as often as not; body waves always do.
    if len(rows) < _FEWEST_CROSSING or rows[:, _IS_BODY].mean() > 0.75:
        return None
    frequency_hz, _, phase, amplitude, noise, _ = sorted_median(rows, axis=0)
    if not noise < phase / 3:
        return None
    correction = max(0.0, amplitude - noise) / phase
    low, high = np.quantile(np.log(rows[:, _PHASE] + 1e-300), [0.25, 0.75]) / 2
    sigma = math.hypot(2 * (high - low) / math.sqrt(len(rows)), correction / 4, _MODEL_ERROR)
    value = (phase * (1 + correction)) ** -0.5
    return (
        PhaseVelocity(float(frequency_hz), float(value), float(sigma * value))
        if sigma < 0.15
        else None
    )
