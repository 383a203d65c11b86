"""A channel whose samples are missing."""

from ....protocol.messages.flags import FlagCode
from ....wavefield.arrays import Mask
from ..check import Check, Evidence, Rule
from ..windows import Seconds


class Gap(Check[Seconds]):
    """Any missing sample counts. The filter leaves the sensor out for as long as it must.

    Samples that were refused for their stamps did come, and are a fault of the clock.
    """

    code = FlagCode.GAP
    window = Seconds
    rule = Rule(1, 5)  # seconds: at once, and for long enough to be seen
    finding = "samples missing on {}"

    def inspect(self, window: Seconds, raised: Mask) -> Evidence:
        return Evidence((window.missing > 0) & ~window.mistimed)
