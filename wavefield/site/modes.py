"""From the peaks of a dispersion image to the curves of its modes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Real
from ..velocities.dispersion import PhaseVelocity

STEPS_PER_OCTAVE = 12
SLOWEST_M_PER_S, FASTEST_M_PER_S = 40.0, 3500.0  # of surface waves, from peat to hard rock
Curve = list[PhaseVelocity]
"""In rising frequency."""

_LONGEST_STEP_OCTAVES = 0.36  # a mode may hide under another for three steps of frequency
# How velocity may go as a power of frequency. Only ground with a stiff top makes it rise.
_STEEPEST_FALL, _STEEPEST_RISE = 3.0, 0.15
_FEWEST_POINTS = 5  # a third of an octave: fewer peaks line up by chance
_CLEAR_SHARE = 0.3  # of the power: some branch must hold this much, or all may be scattering
_WEAKEST_FUNDAMENTAL = 0.15  # of the strongest branch: a weaker one under it is a side lobe
_MOST_HIGHER_MODES = 3
_WIDEST_MODE_STEP = 1.6  # from one higher mode to the next: a faster branch is a guided P wave


@dataclass(frozen=True)
class Peak:
    """A wave that stands out at one frequency."""

    point: PhaseVelocity
    share: float
    """Of the power at that frequency."""


@dataclass(frozen=True, eq=False)
class Image:
    """How well each wavenumber explains each frequency, and the peaks of that."""

    frequencies_hz: Real
    wavenumbers: Real
    """In rad/m, rising."""
    power: Real
    """Shape (frequencies, wavenumbers), from 0 to 1."""
    peaks: list[Peak]
    wavelengths_m: tuple[float, float]
    """The shortest and the longest that the layout can measure."""


def frequency_steps(band_hz: tuple[float, float]) -> Real:
    """Even in the logarithm, from one edge of the band to the other."""
    count = math.ceil(STEPS_PER_OCTAVE * math.log2(band_hz[1] / band_hz[0]))
    return np.geomspace(*band_hz, max(count, 1) + 1)


def pick_modes(peaks: Sequence[Peak]) -> list[Curve]:
    """The fundamental first, which is the slowest branch that is not faint. Empty if none is."""
    branches = _branches(peaks)
    if not any(sum(p.share > _CLEAR_SHARE for p in own) >= _FEWEST_POINTS for own in branches):
        return []
    least = _WEAKEST_FUNDAMENTAL * _strength(branches[0])
    curves = [[peak.point for peak in branch] for branch in branches]
    strong = [c for c, branch in zip(curves, branches, strict=True) if _strength(branch) >= least]
    modes = [_slowest(strong)]
    while len(modes) <= _MOST_HIGHER_MODES:
        if not (faster := [one for one in curves if _is_faster(one, modes[-1])]):
            break
        following = _slowest(faster)
        if len(modes) > 1 and _median(following) > _WIDEST_MODE_STEP * _median(modes[-1]):
            break
        modes.append(following)
    return [_smoothed(curve) for curve in modes]


def joined(preferred: Curve, other: Curve) -> Curve:
    """The first curve, carried on by the second beyond its ends."""
    if not preferred:
        return other
    below = [one for one in other if one.frequency_hz < preferred[0].frequency_hz]
    above = [one for one in other if one.frequency_hz > preferred[-1].frequency_hz]
    return [*below, *preferred, *above]


def columns(curve: Sequence[PhaseVelocity]) -> Real:
    """Rows of frequency, velocity and sigma."""
    return np.reshape([(one.frequency_hz, one.value, one.sigma) for one in curve], (-1, 3)).T


def excess_sigmas(curve: Curve, other: Curve) -> Real:
    """By how many sigmas the first is the faster, at those of its points that the other spans."""
    (hz, value, sigma), (other_hz, *theirs) = columns(curve), columns(other)
    other_value, other_sigma = (np.interp(hz, other_hz, one, np.nan, np.nan) for one in theirs)
    excess = (value - other_value) / np.hypot(sigma, other_sigma)
    return np.asarray(excess[np.isfinite(excess)])


def _smoothed(curve: Curve) -> Curve:
    """Each inner point moves halfway to the line between its neighbours, as each has own noise."""
    hz, value = np.log(columns(curve)[:2])
    between = value[:-2] + (value[2:] - value[:-2]) * (hz[1:-1] - hz[:-2]) / (hz[2:] - hz[:-2])
    is_close = hz[2:] - hz[:-2] < _LONGEST_STEP_OCTAVES * math.log(2)
    value[1:-1] += is_close * (between - value[1:-1]) / 2
    return [replace(one, value=math.exp(new)) for one, new in zip(curve, value, strict=True)]


def _median(curve: Curve) -> float:
    return float(np.median([point.value for point in curve]))


def _strength(branch: list[Peak]) -> float:
    return sum(peak.share for peak in branch)


def _slowest(curves: list[Curve]) -> Curve:
    """The first that no other lies under, with the pieces that carry it on after a gap."""
    lowest = [c for c in curves if not any(_is_faster(c, o) for o in curves if o is not c)]
    whole, *pieces = lowest or curves[:1]
    for piece in pieces:
        first, second = sorted((whole, piece), key=lambda curve: curve[0].frequency_hz)
        octaves = math.log2(second[0].frequency_hz / first[-1].frequency_hz)
        if 0 < octaves < 1 and _follows(first[-1], second[0]):
            whole = first + second
    return whole


def _is_faster(curve: Curve, other: Curve) -> bool:
    """Where they overlap; or, wholly above it in frequency, by more than one mode would rise."""
    if len(excess := excess_sigmas(curve, other)) > 1:
        return bool(np.median(excess) > 1)
    if curve[1].frequency_hz > other[-1].frequency_hz:
        return curve[0].value > 1.1 * other[-1].value
    return False


def _follows(before: PhaseVelocity, point: PhaseVelocity) -> bool:
    rise = math.log(point.value / before.value)
    step = math.log(point.frequency_hz / before.frequency_hz)
    slack = min(math.hypot(before.sigma / before.value, point.sigma / point.value), 0.05) + 0.01
    return -_STEEPEST_FALL * step - slack < rise < _STEEPEST_RISE * step + slack


def _branches(peaks: Sequence[Peak]) -> list[list[Peak]]:
    """The strongest first. Each is the best smooth path through the peaks that are left."""
    left, found = sorted(peaks, key=lambda peak: peak.point.frequency_hz), []
    while left:
        path = _best_path(left)
        left = [peak for peak in left if peak not in path]
        if len(path) >= _FEWEST_POINTS:
            found.append(path)
    return sorted(found, key=_strength, reverse=True)


def _best_path(peaks: list[Peak]) -> list[Peak]:
    paths: list[tuple[float, list[Peak]]] = []
    for peak in peaks:
        options: list[tuple[float, list[Peak]]] = [(0.0, [])]
        for score, path in reversed(paths):
            octaves = math.log2(peak.point.frequency_hz / path[-1].point.frequency_hz)
            if octaves > _LONGEST_STEP_OCTAVES:
                break
            is_next = octaves > 0 and _follows(path[-1].point, peak.point)
            if is_next and (bend := _bend(path, peak.point)) < 1:
                options.append((score - bend**2 - 2 * octaves, path))
        score, path = max(options, key=lambda option: option[0])
        paths.append((score + 0.4 + peak.share, [*path, peak]))
    return max(paths, key=lambda path: path[0])[1]


def _bend(path: list[Peak], point: PhaseVelocity) -> float:
    """How far a point lies off the path's heading, where 1 is a jump to another mode."""
    if len(path) < 2:
        return 0.0
    first, last = path[-3:][0].point, path[-1].point
    slope = math.log(last.value / first.value) / math.log(last.frequency_hz / first.frequency_hz)
    step = math.log(point.frequency_hz / last.frequency_hz)
    off = math.log(point.value / last.value) - min(slope, 0) * step
    return abs(off) / (0.06 + 0.5 * step + min(point.sigma / point.value, 0.05))
