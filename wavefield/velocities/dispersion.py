"""Phase velocity of Rayleigh and Love waves against frequency, from surface sensors alone.

Where strong arrivals agree on a velocity, that is the answer. Where waves cross, the phase turns
too slowly across the group, but the amplitude changes by just as much more: the squared
wavenumber is the sum of the two squared gradients, less what noise adds to each.

A small group cannot part the modes, but it sees that they are mixed: the arrivals then scatter,
their amplitude changes across the group, and their motion is no upright ellipse.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Literal, NamedTuple

import numpy as np

from ..arrays import UP, Complex, Mask, Real, sorted_median
from ..spectra.plane_fit import Aperture

_STEPS_PER_OCTAVE = 6  # about the width of a frame's bins at the foot of the band
_KEPT_CELLS = 500  # of each step and kind: their median is then surer than the method is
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
# No Love wave outruns the Rayleigh wave by more, at its own frequency or above it. Steep SH does.
_LOVE_OVER_RAYLEIGH, _LOVE_OVER_SHORTER_RAYLEIGH = 1.4, 2.0
# What the signs of mixed modes cost, as shares of the velocity. They were fitted on made-up soils.
_ERROR_PER_SLANT = {"Rayleigh": 0.17, "Love": 0.05}
_ERROR_PER_SLOWER_SHARE, _ERROR_PER_AMPLITUDE_GRADIENT, _PHASE_ERROR = 0.25, 0.17, 0.005
_ONE_PLACE_FACTOR = 4.0  # shots from one place mix the modes alike, so nothing averages out
_LARGEST_SIGMA = 0.05  # a point of arrivals that is less sure is withheld

# The columns that are kept of each cell. Gradients are squared, and over omega squared.
# The slant is how far the motion is from that of the pure mode, and the incidence that of a P wave.
FREQUENCY, TIME, PHASE, AMPLITUDE, NOISE, _IS_BODY, HEADING, _SLANT, INCIDENCE = range(9)
_COLUMNS = 9


Rows = dict[int, Real]
"""The cells kept, by twice the step of frequency, plus one for the strong ones."""


@dataclass(frozen=True)
class PhaseVelocity:
    """A point of a dispersion curve, in m/s, with its standard deviation."""

    frequency_hz: float
    value: float
    sigma: float


class Point(NamedTuple):
    """What the cells of one step of frequency say."""

    velocity: PhaseVelocity
    is_resolved: bool
    """Otherwise it is the apparent velocity of several modes."""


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
            is_body, incidence = np.zeros(len(omega), dtype=np.bool_), np.full(len(omega), np.nan)
            slant = np.arctan2(np.abs(radial), np.abs(across))
        else:
            is_kind = np.abs(wave[:, UP]) > 0.15 * np.linalg.norm(wave, axis=1)
            turning = radial * wave[:, UP].conj()
            upright = np.abs(wave[:, UP]) ** 2
            is_body = np.abs(turning.imag) < np.abs(turning.real) + 0.05 * upright
            slant = np.abs(turning.real) / (np.abs(turning) + 1e-300)
            # Not chosen by the angle itself, which would favour the large ones.
            is_p = (
                np.abs(turning.imag) + np.abs(across * wave[:, UP])
                < 0.2 * upright + 0.4 * turning.real
            )
            incidence = np.where(is_p, np.arctan2(turning.real, upright), np.nan)
        dimensions = len(aperture.axes)
        scale = (
            (1 - plane.misfit) / (plane.power[:, 0] + 1e-300) * dimensions / aperture.radius_m**2
        )
        highest = int(aperture.orders[-1])
        noise = plane.power[:, highest] if highest > 1 else np.zeros(len(omega))
        gradients = np.array(
            [wavenumber**2, dimensions * plane.power[:, 1] * scale, dimensions * noise * scale]
        )
        motions = is_body, np.arctan2(east, north), slant, incidence
        rows = np.transpose([omega / (2 * np.pi), time_s, *(gradients / omega**2), *motions])
        usable = is_kind & (plane.misfit < _LARGEST_MISFIT)
        steps = np.rint(_STEPS_PER_OCTAVE * np.log2(rows[usable, FREQUENCY])).astype(int)
        keys = 2 * steps + is_strong[usable]
        rows = rows[usable][np.argsort(keys, kind="stable")]
        keys, counts = np.unique(keys, return_counts=True)
        for key, stop, count in zip(keys.tolist(), counts.cumsum(), counts, strict=True):
            new = rows[stop - count : stop][-_KEPT_CELLS:]
            old = self.rows.get(key, new[:0])
            self.rows[key] = np.concatenate([old[max(0, len(old) + len(new) - _KEPT_CELLS) :], new])

    def forget_before(self, time_s: float) -> None:
        """Drop the cells from before a change of the ground."""
        self.rows = {key: rows[rows[:, TIME] >= time_s] for key, rows in self.rows.items()}

    def curve(self, aperture: Aperture) -> list[Point]:
        """In rising frequency, up to where neighbours are too far apart to follow the phase."""
        found: dict[PhaseVelocity, Point] = {}
        empty = np.zeros((0, _COLUMNS))
        for step in sorted({key // 2 for key in self.rows}):
            strong, fair = (self.rows.get(2 * step + is_strong, empty) for is_strong in (1, 0))
            rows, last = np.concatenate([strong, fair]), list(found)[-2:]
            point = _from_arrivals(rows, self._kind, aperture) or _from_crossing_waves(
                fair, self._kind
            )
            if point is None or (one := point.velocity).value > _FASTEST_M_PER_S:
                continue
            if last and all(_is_stray(one, before) for before in last):
                continue
            omega, slowest = 2 * math.pi * one.frequency_hz, min(p.value for p in [one, *last])
            if omega / slowest * aperture.spacing_m > _ALIASING_PHASE:
                break
            if omega / one.value * aperture.radius_m > _SHORTEST_PHASE:
                found[one] = point
        return [found[one] for one in _one_branch(list(found))]


def without_body_waves(love: Sequence[Point], rayleigh: Sequence[PhaseVelocity]) -> list[Point]:
    """Steep SH moves like a Love wave, but far outruns the Rayleigh waves."""

    def is_body_wave(point: PhaseVelocity) -> bool:
        lower = [one for one in rayleigh if one.frequency_hz <= 1.3 * point.frequency_hz]
        below = [one.value for one in lower if one.frequency_hz <= point.frequency_hz]
        if below:
            return point.value > _LOVE_OVER_RAYLEIGH * max(below[-2:])
        return bool(lower) and point.value > _LOVE_OVER_SHORTER_RAYLEIGH * lower[0].value

    return [point for point in love if not is_body_wave(point.velocity)]


def resolved_points(curve: Sequence[Point]) -> list[PhaseVelocity]:
    """None, if they are too few to make a curve."""
    points = [point.velocity for point in curve if point.is_resolved]
    return points if len(points) >= _FEWEST_POINTS else []


def resolved_wavelengths_m(aperture: Aperture) -> tuple[float, float]:
    """The shortest and the longest at which clean arrivals give a point."""
    least_phase = _PHASE_ERROR / math.sqrt(_LARGEST_SIGMA**2 - _MODEL_ERROR**2)
    return (
        math.tau * aperture.spacing_m / _ALIASING_PHASE,
        math.tau * aperture.radius_m / least_phase,
    )


def count_arrivals(rows: Real) -> int:
    """Frames overlap, so one arrival is seen at several times."""
    times_s = np.unique(rows[:, TIME])
    pauses = np.count_nonzero(np.diff(times_s) > 3 / sorted_median(rows[:, FREQUENCY], 0))
    return 1 + int(pauses) + len(times_s) // 8


def one_sidedness(rows: Real) -> float:
    """From 0 for waves from all round, to 1 for those from one place."""
    return float(np.abs(np.exp(1j * rows[:, HEADING]).mean()))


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


def _from_arrivals(rows: Real, kind: str, aperture: Aperture) -> Point | None:
    is_one_wave = rows[:, AMPLITUDE] - rows[:, NOISE] < 0.1 * rows[:, PHASE]
    rows = rows[(rows[:, _IS_BODY] == 0) & (rows[:, PHASE] > 0) & is_one_wave]
    if len(rows) < _FEWEST_ARRIVALS:
        return None
    rows = rows[np.argsort(rows[:, PHASE])]
    logs = np.log(rows[:, PHASE]) / 2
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
    if (arrivals := count_arrivals(rows[cluster])) < _FEWEST_ARRIVALS:
        return None
    frequency_hz, _, phase, amplitude, noise, _, _, slant, _ = sorted_median(
        rows[cluster], 0
    ).tolist()
    off = logs - math.log(phase) / 2
    mixing = math.hypot(
        _ERROR_PER_SLANT[kind] * slant,
        _ERROR_PER_SLOWER_SHARE * np.mean(off > 2 * _CLUSTER_WIDTH),
    )
    sigma = math.hypot(
        np.std(off[abs(off) < 0.2]) / math.sqrt(arrivals),
        mixing * (_ONE_PLACE_FACTOR if one_sidedness(rows[cluster]) > 0.98 else 1),
        _ERROR_PER_AMPLITUDE_GRADIENT * math.sqrt(max(amplitude - noise, 0) / phase),
        _PHASE_ERROR / (2 * math.pi * frequency_hz * math.sqrt(phase) * aperture.radius_m),
        _MODEL_ERROR / 2,
    )
    is_clear = 2 * inside[first] > np.count_nonzero(abs(off) < 6 * _CLUSTER_WIDTH)
    velocity = PhaseVelocity(frequency_hz, phase**-0.5, sigma * phase**-0.5)
    return Point(velocity, bool(is_clear and sigma < _LARGEST_SIGMA))


def _from_crossing_waves(rows: Real, kind: str) -> Point | None:
    # Crossing surface waves look rectilinear about as often as not; body waves always do.
    if len(rows) < _FEWEST_CROSSING or rows[:, _IS_BODY].mean() > 0.75:
        return None
    frequency_hz, _, phase, amplitude, noise = sorted_median(rows[:, :_IS_BODY], axis=0)
    if not noise < phase / 3:
        return None
    correction = max(0.0, amplitude - noise) / phase
    low, high = np.quantile(np.log(rows[:, PHASE] + 1e-300), [0.25, 0.75]) / 2
    sigma = math.hypot(2 * (high - low) / math.sqrt(len(rows)), correction / 4, _MODEL_ERROR)
    value = (phase * (1 + correction)) ** -0.5
    velocity = PhaseVelocity(float(frequency_hz), float(value), float(sigma * value))
    # Level motion holds Rayleigh waves and faster ones too, which gradients cannot part from Love.
    return Point(velocity, kind == "Rayleigh") if sigma < 0.15 else None
