"""A channel whose missing samples were filled in before they came."""

from ....protocol.messages.flags import FlagCode
from ....wavefield.arrays import Mask
from ..check import Check, Evidence, Rule
from ..windows import Seconds


class Filled(Check[Seconds]):
    """It is flagged as its motion resumes. Until then it may be dead instead."""

    code = FlagCode.GAP
    window = Seconds
    rule = Rule(1, 5)  # seconds: as for a gap that was left open
    finding = "a gap filled with one value on {}"

    def inspect(self, window: Seconds, raised: Mask) -> Evidence:
        return Evidence(window.filled)
