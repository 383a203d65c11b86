"""Where to walk for an alert, in words."""

from functools import lru_cache

from ...protocol.formats.coverage import some_of
from ...protocol.site.schema import Group, Sensor, Site
from .problems import Alert

_LEAST_STEP_M = 0.05  # less would be printed as 0 m


class Directions:
    """Turns the site file's offsets and sources into words that a crew can follow."""

    def __init__(self, site: Site) -> None:
        self._groups = {group.id: group for group in site.group}
        self._of_source = lru_cache(maxsize=None)(
            lambda name: some_of([g.id for g in site.group if name in (g.sources or [name])])
        )

    def to(self, alert: Alert) -> str | None:
        """A sensor's place in its group, or the groups that a source affects; else None."""
        if alert.kind == "source" and alert.affects:
            return f"affects {some_of(list(alert.affects))}"
        if alert.kind == "source":
            return f"feeds {self._of_source(alert.owner)}"
        if alert.kind == "group" and (group := self._groups.get(alert.owner)):
            sensors = (sensor for sensor in group.sensor if sensor.id == alert.sensor)
            return next((_in_words(group, sensor) for sensor in sensors), None)
        return None


def _in_words(group: Group, sensor: Sensor) -> str:
    sides = (("west", "east"), ("south", "north"))
    steps = [
        f"{round(abs(length_m), 1):g} m {side[length_m > 0]}"
        for length_m, side in zip(sensor.offset, sides, strict=False)
        if abs(length_m) >= _LEAST_STEP_M
    ]
    place = f"{' and '.join(steps)} of the centre" if steps else "at the centre"
    return f"buried {place}" if group.is_buried(sensor) else place
