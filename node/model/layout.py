"""A group's sensors in the frame of the ground, as the site file describes them."""

from collections.abc import Collection, Iterable
from functools import lru_cache

import numpy as np

from ...protocol.base.errors import InputError
from ...protocol.site.schema import BURIED_BELOW_M, Group
from ...wavefield.arrays import UP, Real
from ...wavefield.calibration.responses import Responses, sensor_matrix
from ...wavefield.filters.stencil import LayoutError, Stencil, design_stencil
from ...wavefield.ground import ground_frame
from ...wavefield.spectra.plane_fit import Aperture, aperture_at

Sensors = tuple[int, ...]
"""Positions in the group's list of sensors."""


class Layout:
    """Raises `InputError` if the group can give no product at all."""

    def __init__(self, group: Group) -> None:
        self.group = group
        self.frame = ground_frame(group.slope.dip, group.slope.uphill)
        self.offsets_m: Real = np.array([sensor.offset for sensor in group.sensor]) @ self.frame.T
        is_buried = np.array([group.is_buried(sensor) for sensor in group.sensor])
        self.surface: Sensors = tuple(np.flatnonzero(~is_buried).tolist())
        self.buried: Sensors = tuple(np.flatnonzero(is_buried).tolist())
        self.gains: Real = np.array([sensor.gain for sensor in group.sensor]).ravel()
        self.signed_gains: Real = np.array([sensor.signed_gains for sensor in group.sensor])
        self.nominal = Responses(
            np.array([sensor_matrix((1, 1, 1), one.azimuth) for one in group.sensor])
            @ self.frame.T,
            np.zeros((len(group.sensor), 3)),
            np.array([[sensor.natural_frequency or 0.0] * 3 for sensor in group.sensor]),
            np.array([[sensor.damping] * 3 for sensor in group.sensor]),
        )
        self.aperture_of = lru_cache(maxsize=32)(self._aperture)
        self.stencil_of = lru_cache(maxsize=32)(self._design)
        if not self.surface:
            raise InputError(
                f"group {group.id} has no surface sensor: offsets are from the reference point, "
                f"and one more than {BURIED_BELOW_M} m under the ground plane counts as buried"
            )
        stencil = self.stencil_of(self.surface)
        if stencil is None:
            raise InputError(
                f"group {group.id}: the reference point lies too far outside the surface sensors. "
                "Put their centre in `position`, and give each `offset` from there"
            )
        self.stencil = stencil
        self.central_sensor = min(self.surface, key=lambda n: np.linalg.norm(self.offsets_m[n]))

    def names(self, sensors: Iterable[int]) -> tuple[str, ...]:
        """The ids of these sensors, in the site file's order."""
        return tuple(self.group.sensor[number].id for number in sorted(sensors))

    def numbers(self, names: Collection[str | None]) -> frozenset[int]:
        """The inverse of `names`."""
        return frozenset(n for n, sensor in enumerate(self.group.sensor) if sensor.id in names)

    def _aperture(self, sensors: Sensors) -> Aperture:
        return aperture_at(self.offsets_m[list(sensors), :UP])

    def _design(self, sensors: Sensors) -> Stencil | None:
        try:
            return design_stencil(self.offsets_m[list(sensors), :UP])
        except LayoutError:
            return None
