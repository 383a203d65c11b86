"""A group's sensors in the frame of the ground, as the site file describes them."""

from functools import lru_cache

import numpy as np

from ..protocol.errors import InputError
from ..protocol.site import Group
from ..wavefield.arrays import UP, Complex, Real
from ..wavefield.ground import ground_frame
from ..wavefield.sensors import geophone_response, sensor_matrix
from ..wavefield.stencil import LayoutError, Stencil, design_stencil

BURIED_BELOW_M = 0.25

Sensors = tuple[int, ...]
"""Positions in the group's list of sensors."""


class Layout:
    def __init__(self, group: Group) -> None:
        self.group = group
        self.frame = ground_frame(group.slope.dip, group.slope.uphill)
        self.offsets_m: Real = np.array([sensor.offset for sensor in group.sensor]) @ self.frame.T
        is_buried = self.offsets_m[:, UP] < -BURIED_BELOW_M - 1e-9
        self.surface: Sensors = tuple(np.flatnonzero(~is_buried).tolist())
        self.buried: Sensors = tuple(np.flatnonzero(is_buried).tolist())
        self.gains: Real = np.array([sensor.gain for sensor in group.sensor]).ravel()
        self.counts_to_ground: Real = self.frame @ np.linalg.inv(
            [sensor_matrix(sensor.signed_gains, sensor.azimuth) for sensor in group.sensor]
        )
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

    def names(self, sensors: Sensors) -> list[str]:
        return [self.group.sensor[number].id for number in sensors]

    def inverse_geophones(self, frequencies_hz: Real) -> Complex:
        """Factors of shape (sensors, 1, frequencies) that undo each geophone's resonance."""
        inverse = np.ones((len(self.group.sensor), 1, len(frequencies_hz)), dtype=np.complex128)
        live = frequencies_hz > 0
        for number, sensor in enumerate(self.group.sensor):
            if sensor.natural_frequency:
                inverse[number, 0, live] /= geophone_response(
                    frequencies_hz[live], sensor.natural_frequency, sensor.damping
                )
        return inverse

    def _design(self, sensors: Sensors) -> Stencil | None:
        try:
            return design_stencil(self.offsets_m[list(sensors), :UP])
        except LayoutError:
            return None
