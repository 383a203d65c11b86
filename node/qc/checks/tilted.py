"""A sensor that does not stand plumb."""

import numpy as np

from ....protocol.messages.flags import FlagCode
from ....wavefield.arrays import Mask
from ..check import AT_ONCE, Check, Evidence, exceeds
from ..windows import Calibration

_LARGEST_ANGLE_DEG = 10.0  # a geophone's coil begins to rub at about this tilt


class Tilted(Check[Calibration]):
    """Its calibrated vertical is far from the group's."""

    code = FlagCode.TILTED
    window = Calibration
    rule = AT_ONCE

    def inspect(self, window: Calibration, raised: Mask) -> Evidence:
        angles_deg = np.array([[one.tilt_deg] for one in window.plantings])
        leans = exceeds(angles_deg, _LARGEST_ANGLE_DEG, raised)
        messages: dict[int | None, str] = {
            sensor: self.advise(f"leans by {angles_deg[sensor, 0]:.0f}°")
            for sensor in np.flatnonzero(leans).tolist()
        }
        return Evidence(leans.repeat(3, axis=1), messages=messages)
