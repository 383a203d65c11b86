"""A channel that reaches the end of its digitizer's range."""

from ....protocol.messages.flags import FlagCode
from ....wavefield.arrays import Mask
from ..check import Check, Evidence, Rule
from ..windows import Seconds


class Clipped(Check[Seconds]):
    """A flat top that chance does not explain."""

    code = FlagCode.CLIPPED
    window = Seconds
    rule = Rule(1, 10)  # seconds: one spoils a shot, and the crew needs time to see the flag
    finding = "clipping on {}"
    is_lasting = False

    def inspect(self, window: Seconds, raised: Mask) -> Evidence:
        return Evidence(window.clipped > 0)
