"""A channel that picks up the mains."""

from ....protocol.messages.flags import FlagCode
from ....wavefield.arrays import Mask
from ....wavefield.filters.bandpass import HIGH_STOP
from ....wavefield.qc.interference import MAINS_HZ, find_hum
from ...model.layout import Layout
from ..check import Check, Evidence, Rule
from ..windows import Seconds


class Hum(Check[Seconds]):
    """A strong line at a mains frequency or its third harmonic."""

    code = FlagCode.HUM
    window = Seconds
    rule = Rule(5, 20, memory=0.8)  # seconds: a sweep passes sooner, and shots hide the line
    finding = "mains hum on {}"

    def __init__(self, layout: Layout, band_hz: tuple[float, float]) -> None:
        super().__init__(layout, band_hz)
        self.spoils_products = HIGH_STOP * band_hz[1] > min(MAINS_HZ)

    def inspect(self, window: Seconds, raised: Mask) -> Evidence:
        return Evidence(*find_hum(window.swings, window.rate_hz, window.rms_counts))
