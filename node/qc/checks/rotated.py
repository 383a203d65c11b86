"""A sensor that faces another way than its neighbours."""

import numpy as np

from ....protocol.messages.flags import FlagCode
from ....wavefield.arrays import Mask
from ..check import AT_ONCE, Check, Evidence, exceeds
from ..windows import Calibration

_LARGEST_ANGLE_DEG = 10.0  # a crew with a compass plants to within half of this


class Rotated(Check[Calibration]):
    """Its calibrated azimuth is far from the group's."""

    code = FlagCode.ROTATED
    window = Calibration
    rule = AT_ONCE

    def inspect(self, window: Calibration, raised: Mask) -> Evidence:
        angles_deg = np.array([[one.azimuth_deg] for one in window.plantings])
        is_turned = exceeds(angles_deg, _LARGEST_ANGLE_DEG, raised)
        messages: dict[int | None, str] = {}
        for sensor in np.flatnonzero(is_turned).tolist():
            angle_deg = angles_deg[sensor, 0]
            turn = f"{abs(angle_deg):.0f}° {'anticlockwise' if angle_deg > 0 else 'clockwise'}"
            messages[sensor] = f"{self.advise('out of line with its neighbours')} {turn}"
        return Evidence(is_turned & np.array([True, True, False]), messages=messages)
