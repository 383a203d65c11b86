"""A channel that is a little late or early."""

import numpy as np

from ....protocol.messages.flags import FlagCode
from ....wavefield.arrays import Mask
from ....wavefield.calibration.responses import largest_ordinary_delay_s
from ..check import AT_ONCE, Check, Evidence, exceeds
from ..windows import Calibration


class Delayed(Check[Calibration]):
    """Its calibrated delay matters within the band."""

    code = FlagCode.TIMING
    window = Calibration
    rule = AT_ONCE
    spoils_products = False  # the calibration undoes it

    def inspect(self, window: Calibration, raised: Mask) -> Evidence:
        faulty = exceeds(window.delay_s, largest_ordinary_delay_s(self.band_hz), raised)
        messages: dict[int | None, str] = {}
        for sensor in np.flatnonzero(faulty.any(axis=1)).tolist():
            delay_ms = 1e3 * window.delay_s[sensor, faulty[sensor]].mean()
            when = f"{abs(delay_ms):.3g} ms {'late' if delay_ms > 0 else 'early'}"
            messages[sensor] = self.advise(f"{{}} {when}")
        return Evidence(faulty, messages=messages)
