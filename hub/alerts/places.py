"""Where to walk for an alert, in words."""

from functools import lru_cache
from typing import Any

from msgspec.structs import asdict

from ...protocol.formats.coverage import some_of
from ...protocol.site.schema import Group, Sensor, Site
from .problems import Alert


class Places:
    def __init__(self, site: Site) -> None:
        self._groups = {group.id: group for group in site.group}
        self._of_source = lru_cache(maxsize=None)(
            lambda name: some_of([g.id for g in site.group if name in (g.sources or [name])])
        )

    def alert_view(self, alert: Alert) -> dict[str, Any]:
        where = f"feeds {self._of_source(alert.owner)}" if alert.kind == "source" else None
        if alert.kind == "group" and (group := self._groups.get(alert.owner)):
            sensors = (sensor for sensor in group.sensor if sensor.id == alert.sensor)
            where = next((_directions(group, sensor) for sensor in sensors), None)
        return asdict(alert) | {"where": where}


def _directions(group: Group, sensor: Sensor) -> str:
    sides = (("west", "east"), ("south", "north"))
    steps = [
        f"{round(abs(length_m), 1):g} m {side[length_m > 0]}"
        for length_m, side in zip(sensor.offset, sides, strict=False)
        if abs(length_m) >= 0.05
    ]
    place = f"{' and '.join(steps)} of the centre" if steps else "at the centre"
    return f"buried {place}" if group.is_buried(sensor) else place
