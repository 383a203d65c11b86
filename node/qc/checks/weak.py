"""A channel that records its own noise, but hardly the ground."""

import numpy as np

from ....protocol.messages.flags import FlagCode
from ....wavefield.arrays import Mask
from ..check import Check, Evidence, Rule
from ..windows import ComparedEpoch


class Weak(Check[ComparedEpoch]):
    """Unlike its neighbours, and under a tenth of them."""

    code = FlagCode.DEAD
    window = ComparedEpoch
    rule = Rule(3, 2)  # epochs: it takes arrivals to tell, and two good ones prove a repair
    finding = "hardly any signal on {}"

    def inspect(self, window: ComparedEpoch, raised: Mask) -> Evidence:
        found = window.comparison
        return Evidence(found.weak, np.isfinite(found.apart) | found.weak.any(axis=1))
