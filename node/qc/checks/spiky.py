"""A channel with jumps of a sample or two."""

from ....protocol.messages.flags import FlagCode
from ....wavefield.arrays import Mask
from ....wavefield.qc.interference import find_spikes
from ..check import Check, Evidence, Rule
from ..windows import Seconds


class Spiky(Check[Seconds]):
    """Jumps that the other sensors lack, and that clipping does not explain."""

    code = FlagCode.SPIKY
    window = Seconds
    rule = Rule(3, 20, memory=0.95)  # seconds: a bad contact fires only every few of them
    finding = "spikes on {}"
    is_lasting = False

    def inspect(self, window: Seconds, raised: Mask) -> Evidence:
        return Evidence(find_spikes(window.swings) & (window.clipped == 0))
