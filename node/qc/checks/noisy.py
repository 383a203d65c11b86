"""A channel with noise or motion of its own."""

from ....protocol.messages.flags import FlagCode
from ....wavefield.arrays import Mask
from ..check import Check, Evidence, Rule
from ..windows import ComparedEpoch


class Noisy(Check[ComparedEpoch]):
    """Far above the group in many bands, or unlike its neighbours with no fault to explain it."""

    code = FlagCode.NOISY
    window = ComparedEpoch
    rule = Rule(3, 4)  # epochs: someone who walks past disturbs a sensor for one or two
    finding = "noise or stray motion on {}"

    def inspect(self, window: ComparedEpoch, raised: Mask) -> Evidence:
        found = window.comparison
        return Evidence(found.noisy, window.epoch.present[:, None] & ~found.unproven)
