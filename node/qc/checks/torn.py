"""A channel whose stamps have jumped a little against the others'."""

from ....protocol.messages.flags import FlagCode
from ....wavefield.arrays import Mask
from ..check import Check, Evidence, Rule
from ..windows import Stamps


class Torn(Check[Stamps]):
    """It stands until the waves have shown whether the old stamps or the new ones are right."""

    code = FlagCode.TIMING
    window = Stamps
    rule = Rule(2, 10)  # seconds: within the first, a tear cannot be told from jitter
    finding = "the stamps of {} have jumped"

    def inspect(self, window: Stamps, raised: Mask) -> Evidence:
        return Evidence(window.torn)
