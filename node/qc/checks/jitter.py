"""Channels whose stamps are too coarse or unsteady for a gradient."""

from ....protocol.messages.flags import FlagCode
from ....wavefield.arrays import Mask
from ..check import AT_ONCE, Check, Evidence
from ..windows import Stamps


class Jitter(Check[Stamps]):
    """Their stamps keep moving, or have moved in a way that the waves cannot settle."""

    code = FlagCode.JITTER
    window = Stamps
    rule = AT_ONCE
    finding = "the stamps of {} are too unsteady for gradients"

    def inspect(self, window: Stamps, raised: Mask) -> Evidence:
        return Evidence(window.unsteady)
