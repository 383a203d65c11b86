"""A channel with jumps of a sample or two."""

from ....protocol.messages.flags import FlagCode
from ....wavefield.arrays import Mask
from ....wavefield.qc.interference import find_spikes
from ..check import Check, Evidence, Rule
from ..windows import Seconds

_HARMLESS_SHARE = 1e-5  # of a second's energy: a gradient may raise it a thousandfold


class Spiky(Check[Seconds]):
    """Jumps that the other sensors lack, and that clipping does not explain."""

    code = FlagCode.SPIKY
    window = Seconds
    rule = Rule(3, 20, memory=0.95)  # seconds: a bad contact fires only every few of them
    finding = "spikes on {}"
    is_lasting = False

    def inspect(self, window: Seconds, raised: Mask) -> Evidence:
        heights = find_spikes(window.swings) * (window.clipped == 0)
        in_band = heights**2 * 2 * (self.band_hz[1] - self.band_hz[0]) / window.rate_hz
        is_harmful = in_band > _HARMLESS_SHARE * window.present * window.rms_counts**2
        return Evidence(heights > 0, harmful=is_harmful)
