"""The flags that follow from each second's channel QC."""

import numpy as np

from ...wavefield.qc.interference import MAINS_HZ
from ...wavefield.qc.levels import lone_sensors
from ..model.layout import Layout
from .flag_state import FlagBoard, Rule
from .statistics import Window

_RULES = {
    "dead": Rule(3, 3, "no signal on {}: check the plug, the cable and the geophone"),
    "clipped": Rule(1, 10, "clipping on {}: lower the gain, or move the shot away"),
    "spiky": Rule(3, 20, "spikes on {}: look for a loose or wet connector", memory=0.95),
    "hum": Rule(
        5, 20, "mains hum on {}: look for leakage, or a power line by the cable", memory=0.8
    ),
    "gap": Rule(1, 5, "samples missing on {}: check the cable, the power and the link"),
    "timing": Rule(1, 10, "time or rate of {} out of step: check the digitizer's clock"),
    "unlocked": Rule(
        10, 3, "the clock of {} is not locked: give the GPS antenna a view of the sky"
    ),
}


class HealthMonitor:
    def __init__(self, layout: Layout, top_hz: float) -> None:
        self.board = FlagBoard([sensor.id for sensor in layout.group.sensor], _RULES)
        self._disturbances = "clipped", "spiky", *["hum"] * (1.5 * top_hz > min(MAINS_HZ))

    def judge(self, window: Window) -> None:
        for code, (faulty, judged) in window.evidence.items():
            self.board.observe(code, faulty, judged)

    def dead_sensors(self) -> frozenset[int]:
        if not self.board.sensors_with("dead"):
            return frozenset()
        return frozenset(np.flatnonzero(lone_sensors(self.board.raised("dead"))).tolist())

    def disturbed_sensors(self) -> frozenset[int]:
        """Those that still see the ground, but add something of their own to the band."""
        return self.board.sensors_with(*self._disturbances)
