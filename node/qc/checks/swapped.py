"""A sensor whose channels are crossed."""

import numpy as np

from ....protocol.messages.flags import FlagCode
from ....wavefield.arrays import Mask
from ..check import AT_ONCE, Check, Evidence
from ..windows import Calibration


class Swapped(Check[Calibration]):
    """Its calibration takes a channel from another component."""

    code = FlagCode.SWAPPED
    window = Calibration
    rule = AT_ONCE
    finding = "{} are swapped"

    def inspect(self, window: Calibration, raised: Mask) -> Evidence:
        return Evidence(np.array([np.diag(one.wiring) == 0 for one in window.plantings]))
