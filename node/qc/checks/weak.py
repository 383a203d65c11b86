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
    rule = Rule(2, 2)  # epochs: a knock on its neighbours is over within one
    finding = "hardly any signal on {}"

    def inspect(self, window: ComparedEpoch, raised: Mask) -> Evidence:
        found = window.comparison
        return Evidence(found.weak, np.isfinite(found.apart) | found.weak.any(axis=1))
