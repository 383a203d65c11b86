"""Vs along a long line: a profile for each of several overlapping parts of it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Mask, Real
from ..gathers.fk import line_direction
from .coherency import Coherency
from .curves import measure_curves
from .inversion import Mode, Profile, has_enough_points, invert
from .shots import ShotSpectra

_FEWEST_SENSORS, _SHORTEST_M = 12, 20.0  # of a part: less resolves neither modes nor any depth
_PARTS_IN_LENGTH = 5  # a longer line gets longer parts, which see deeper
_NEAREST_SHOTS = 12
_TRIALS = 12  # for each part: enough for a middle profile, and for a rough range


@dataclass(frozen=True, eq=False)
class Part:
    """Of a line."""

    along_m: float
    """Its middle, from the line's first sensor."""
    place_m: Real
    length_m: float
    sensors: Mask


@dataclass(frozen=True, eq=False)
class Column:
    """The ground under a part."""

    part: Part
    modes: list[Mode]
    profile: Profile | None


def is_line(places_m: Real) -> bool:
    """Whether the sensors lie along one."""
    try:
        return bool(line_direction(places_m).any())
    except ValueError:
        return False


def parts_of(places_m: Real) -> list[Part]:
    """They overlap by two thirds. There are none unless the sensors lie on a line of twice one."""
    if len(places_m) < 2 * _FEWEST_SENSORS or not is_line(places_m):
        return []
    along_m = places_m @ line_direction(places_m)
    along_m -= along_m.min()
    whole_m, distinct_m = float(along_m.max()), np.unique(along_m.round(1))
    spans_m = distinct_m[_FEWEST_SENSORS - 1 :] - distinct_m[: 1 - _FEWEST_SENSORS]
    if not len(spans_m):
        return []
    length_m = max(_SHORTEST_M, whole_m / _PARTS_IN_LENGTH, float(np.median(spans_m)))
    if whole_m < 2 * length_m:
        return []
    parts = []
    count = round(3 * (whole_m / length_m - 1)) + 1
    for middle_m in np.linspace(length_m / 2, whole_m - length_m / 2, count):
        if (own := np.abs(along_m - middle_m) <= length_m / 2 + 0.1).any():
            parts.append(Part(float(along_m[own].mean()), places_m[own].mean(0), length_m, own))
    return parts


def measure_section(
    parts: list[Part],
    shots: ShotSpectra | None,
    coherency: Coherency | None,
    advance: Callable[[], object],
) -> list[Column]:
    """From the nearest shots, or from the noise where there are none."""
    found = []
    for part in parts:
        if shots:
            distances_m = np.linalg.norm(shots.sources_m - part.place_m, axis=1)
            # A shot among the sensors leaves them all in its near field.
            order = np.lexsort((distances_m, distances_m < 0.55 * part.length_m))
            near = np.argsort(order) < _NEAREST_SHOTS
            modes = measure_curves(0, shots.part(near, part.sensors), None).modes
        else:
            outside = np.repeat(~part.sensors[:, None], 2, axis=1)
            modes = measure_curves(
                len(outside), None, coherency and coherency.without(outside)
            ).modes
        profile = invert(modes, trials=_TRIALS) if has_enough_points(modes) else None
        found.append(Column(part, modes, profile if profile and profile.fits else None))
        advance()
    return found
