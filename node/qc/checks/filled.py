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
        # A sensor that is driven far past its range sits on the rail for long, and that is no gap.
        is_clipped = window.clipped.reshape(len(window.clipped), -1, 3).any(axis=2)
        return Evidence(window.filled & ~is_clipped.repeat(3, axis=1))
