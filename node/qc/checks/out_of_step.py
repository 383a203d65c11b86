"""A sensor that is too late or too early to be corrected."""

import numpy as np

from ....protocol.messages.flags import FlagCode
from ....wavefield.arrays import Mask
from ..check import Check, Evidence, Rule
from ..windows import ComparedEpoch


class OutOfStep(Check[ComparedEpoch]):
    """It plainly repeats its neighbours, but by more than the product filter can shift."""

    code = FlagCode.TIMING
    window = ComparedEpoch
    rule = Rule(1.5, 4, memory=0.9)  # epochs: twice, though it shows only in those with arrivals
    finding = "{} far out of step with its neighbours"

    def inspect(self, window: ComparedEpoch, raised: Mask) -> Evidence:
        return Evidence(window.comparison.out_of_step, np.isfinite(window.comparison.apart))
