"""A digitizer that says that its clock is not locked."""

import numpy as np

from ....protocol.messages.flags import FlagCode
from ....wavefield.arrays import Mask
from ..check import Check, Evidence, Rule
from ..windows import Seconds

_LOCKED_QUALITY = 50  # of 100: digitizers report more for as long as they hold their lock


class Unlocked(Check[Seconds]):
    """Only channels whose source reports a clock quality are judged."""

    code = FlagCode.UNLOCKED
    window = Seconds
    rule = Rule(10, 3)  # seconds: a receiver often drops its lock for a few, with no harm
    finding = "the clock of {} is not locked"

    def inspect(self, window: Seconds, raised: Mask) -> Evidence:
        quality = window.timing_quality
        return Evidence(quality < _LOCKED_QUALITY, np.isfinite(quality))
