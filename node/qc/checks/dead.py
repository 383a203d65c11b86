"""A channel that gives no signal."""

from ....protocol.messages.flags import FlagCode
from ....wavefield.arrays import Mask
from ....wavefield.qc.levels import FEWEST_SAMPLES_TO_JUDGE, find_dead
from ..check import Check, Evidence, Rule
from ..windows import Seconds

_FAINT_SHARE = 0.1  # of the others: an open input may reach it between shots, and is no better


class Dead(Check[Seconds]):
    """Flat, or far quieter than the same component of the other sensors."""

    code = FlagCode.DEAD
    window = Seconds
    rule = Rule(3, 3)  # seconds: one or two quiet ones can be chance, or a plug being reseated
    finding = "no signal on {}"
    is_lasting = False

    def inspect(self, window: Seconds, raised: Mask) -> Evidence:
        judged = window.present >= min(FEWEST_SAMPLES_TO_JUDGE, window.rate_hz)
        dead = find_dead(window.rms)
        judged &= dead | ~find_dead(window.rms, _FAINT_SHARE)
        return Evidence(dead & judged, judged)
