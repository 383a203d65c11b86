"""A channel whose leads are reversed."""

import numpy as np

from ....protocol.messages.flags import FlagCode
from ....wavefield.arrays import Mask
from ..check import AT_ONCE, Check, Evidence
from ..windows import Calibration

_HORIZONTALS = (True, True, False)
_HALF_TURN = "{} move against their neighbours: check that it faces north, and the leads"


class Reversed(Check[Calibration]):
    """Its calibration has a negative sign. A sensor that faces south looks the same."""

    code = FlagCode.REVERSED
    window = Calibration
    rule = AT_ONCE
    finding = "{} moves against its neighbours"

    def inspect(self, window: Calibration, raised: Mask) -> Evidence:
        faulty = np.array([np.diag(one.wiring) < 0 for one in window.plantings])
        messages: dict[int | None, str] = {
            sensor: _HALF_TURN if tuple(row) == _HORIZONTALS else self.advise(self.finding)
            for sensor, row in enumerate(faulty)
        }
        return Evidence(faulty, messages=messages)
