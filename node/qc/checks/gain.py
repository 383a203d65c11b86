"""A channel that reads too much or too little."""

import math

import numpy as np

from ....protocol.messages.flags import FlagCode
from ....wavefield.arrays import Mask
from ..check import AT_ONCE, Check, Evidence, exceeds
from ..windows import Calibration

_LARGEST_RATIO = 1.2  # geophones are made to 5 %, and planting adds as much again


class Gain(Check[Calibration]):
    """Its calibrated gain is far from the group's."""

    code = FlagCode.GAIN
    window = Calibration
    rule = AT_ONCE

    def inspect(self, window: Calibration, raised: Mask) -> Evidence:
        gains = np.array([one.gains for one in window.plantings])
        faulty = exceeds(np.log(gains), math.log(_LARGEST_RATIO), raised)
        messages: dict[int | None, str] = {}
        for sensor in np.flatnonzero(faulty.any(axis=1)).tolist():
            sizes = ", ".join(f"{gain:.2g}" for gain in gains[sensor, faulty[sensor]])
            messages[sensor] = self.advise(f"{{}} reads {sizes} times its neighbours")
        return Evidence(faulty, messages=messages)
