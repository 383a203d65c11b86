"""A channel that is a little late or early."""

import math

import numpy as np

from ....protocol.messages.flags import FlagCode
from ....wavefield.arrays import Mask
from ..check import AT_ONCE, Check, Evidence, exceeds
from ..windows import Calibration

_LARGEST_PHASE = 0.5  # radians at the top of the band: as much as waves turn between sensors


class Delayed(Check[Calibration]):
    """Its calibrated delay matters within the band."""

    code = FlagCode.TIMING
    window = Calibration
    rule = AT_ONCE
    spoils_products = False  # the calibration undoes it

    def inspect(self, window: Calibration, raised: Mask) -> Evidence:
        faulty = exceeds(2 * math.pi * self.band_hz[1] * window.delay_s, _LARGEST_PHASE, raised)
        messages: dict[int | None, str] = {}
        for sensor in np.flatnonzero(faulty.any(axis=1)).tolist():
            delay_ms = 1e3 * window.delay_s[sensor, faulty[sensor]].mean()
            when = f"{abs(delay_ms):.3g} ms {'late' if delay_ms > 0 else 'early'}"
            messages[sensor] = self.advise(f"{{}} {when}")
        return Evidence(faulty, messages=messages)
