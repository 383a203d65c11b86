"""The groups of a new site file, from a layout's name or from a survey."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..base.tables import PLACE_COLUMNS, read_table
from .schema import BURIED_BELOW_M

# East and north of each surface sensor, in units of the spacing.
LAYOUTS: dict[str, list[tuple[float, float]]] = {
    "grid": [(east, north) for north in (-1, 0, 1) for east in (-1, 0, 1)],
    "cross": [(0, 0), (1, 0), (0, 1), (-1, 0), (0, -1)],
    "triangle": [(0, 3**-0.5), (-0.5, -(3**-0.5) / 2), (0.5, -(3**-0.5) / 2)],
    "line": [(east, 0) for east in (-2, -1, 0, 1, 2)],
}
_COLUMNS = PLACE_COLUMNS | {
    "group": ("group", "groupid", "station", "array"),
    "sensor": ("sensor", "sensorid", "geophone", "receiver", "point", "pointid", "id", "name"),
    "depth": ("depth", "burial"),
    "channels": ("channels", "channel"),
}
_LEVEL_DEG = 3.0  # a smaller dip counts as level: over a few metres, bumps can give as much

Point = tuple[float, float, float]
GroupTable = dict[str, Any]


@dataclass(frozen=True)
class Plan:
    """The layout that all groups share. `layout` is a key of `LAYOUTS`."""

    layout: str
    spacing_m: float
    depth_m: float
    """Of one buried sensor under the centre; 0 for none."""

    def group(self, name: str, number: int, position: Point) -> GroupTable:
        """The site file's table for one group. Its channel ids are made up, to be corrected."""
        offsets = [(e * self.spacing_m, n * self.spacing_m, 0.0) for e, n in LAYOUTS[self.layout]]
        offsets += [(0.0, 0.0, -self.depth_m)] * bool(self.depth_m)
        sensors = [_sensor(name, number, f"S{n}", n, o) for n, o in enumerate(offsets, start=1)]
        return {"id": name, "position": _rounded(position), "sensor": sensors}

    def line_of_groups(self, count: int, interval_m: float) -> list[GroupTable]:
        """Groups G01, G02 and so on, eastward from the origin."""
        digits = max(2, len(str(count)))
        return [
            self.group(f"G{n + 1:0{digits}}", n + 1, (n * interval_m, 0.0, 0.0))
            for n in range(count)
        ]


def surveyed_groups(raw: bytes, origin: str, plan: Plan | None) -> list[GroupTable]:
    """A row is a sensor; with a plan, it is a whole group."""
    table = read_table(raw, origin, _COLUMNS, required=["east", "north"])
    places = table.metres([*PLACE_COLUMNS, "depth"])
    members: dict[str, list[tuple[dict[str, str], dict[str, float]]]] = defaultdict(list)
    for number, ((line, row), place) in enumerate(zip(table.rows, places, strict=True), start=1):
        for name in (name for name in PLACE_COLUMNS if name in table.units and name not in place):
            raise table.error(line, f"{name} is empty")
        name = row.get("group", row.get("sensor", f"G{number:02}") if plan else "G01")
        if not name or (plan and name in members):
            raise table.error(
                line, "with --layout each row is a group" if name else "no group is named"
            )
        members[name].append((row, place))
    if plan:
        return [
            plan.group(name, number, _point(rows[0][1]))
            for number, (name, rows) in enumerate(members.items(), start=1)
        ]
    for name in (name for name, rows in members.items() if len(rows) == 1):
        raise InputError(
            f"{origin}: the group {name!r:.40} has only one row. If rows are whole groups, give "
            "their --layout; else correct or remove that row"
        )
    return [_measured(name, n, rows) for n, (name, rows) in enumerate(members.items(), start=1)]


def _measured(
    name: str, number: int, rows: list[tuple[dict[str, str], dict[str, float]]]
) -> GroupTable:
    """With a depth, the elevation is that of the ground above the sensor."""
    points = np.array([_point(place) for _, place in rows])
    points[:, 2] -= [abs(place.get("depth", 0.0)) for _, place in rows]
    on_top = np.array([abs(place.get("depth", 0.0)) <= BURIED_BELOW_M for _, place in rows])
    on_top |= not on_top.any()
    while True:
        centre = points[on_top].mean(axis=0)
        around = points[on_top] - centre
        # Across a line of sensors the survey says nothing of the slope.
        rise = np.linalg.lstsq(around[:, :2], around[:, 2], rcond=0.1)[0]
        below = np.where(on_top, (points - centre) @ [*rise, -1], 0)
        if below.max() <= BURIED_BELOW_M or any("depth" in place for _, place in rows):
            break
        on_top[below.argmax()] = False
    centre = centre.round(3)
    group: GroupTable = {"id": name, "position": _rounded(centre.tolist())}
    if (dip := math.degrees(math.atan(math.hypot(*rise)))) >= _LEVEL_DEG:
        group["slope"] = {
            "dip": round(dip, 1),
            "uphill": round(math.degrees(math.atan2(*rise)) % 360, 1),
        }
    group["sensor"] = [
        _sensor(name, number, row.get("sensor", f"S{n}"), n, offset, row.get("channels"))
        for n, ((row, _), offset) in enumerate(
            zip(rows, (points - centre).tolist(), strict=True), 1
        )
    ]
    return group


def _sensor(
    group: str,
    group_number: int,
    name: str,
    number: int,
    offset: Point,
    channels: str | None = None,
) -> dict[str, Any]:
    fits = len(group) <= 5 and group.isascii() and group.isalnum()
    station = group if fits else f"{group_number:05}"
    location = f"{number:02}" if number < 100 else np.base_repr(number + 260, 36)
    return {
        "id": name,
        "offset": _rounded(offset),
        "channels": channels or f"XX.{station}.{location}.GP?",
    }


def _point(place: dict[str, float]) -> Point:
    return place["east"], place["north"], place.get("up", 0.0)


def _rounded(point: Point) -> list[float]:
    return [round(length_m, 3) + 0.0 for length_m in point]
