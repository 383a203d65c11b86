"""A channel whose time stamps or rate have jumped."""

from ....protocol.messages.flags import FlagCode
from ....wavefield.arrays import Mask
from ..check import Check, Evidence, Rule
from ..windows import Seconds


class Mistimed(Check[Seconds]):
    """Its blocks lay far from the others', or gave other values for the same time."""

    code = FlagCode.TIMING
    window = Seconds
    rule = Rule(1, 10)  # seconds: such blocks are refused in bursts, a few seconds apart
    finding = "time or rate of {} out of step"
    spoils_products = False  # the aligner has refused those blocks

    def inspect(self, window: Seconds, raised: Mask) -> Evidence:
        return Evidence(window.mistimed)
