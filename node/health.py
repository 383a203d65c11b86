"""Channel QC for each second of UTC, and the flags that follow from it."""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from ..protocol.reports import ChannelQuality
from ..protocol.site import COMPONENTS
from ..wavefield.arrays import Mask, Real
from .flags import FlagBoard, Rule
from .grid import STEPS_PER_SECOND, Step
from .interference import MAINS_HZ, find_hum, find_spikes
from .layout import Layout
from .levels import Levels, count_clipped, find_dead, measure_levels

_FEWEST_SAMPLES_TO_JUDGE = 4
_LOCKED_QUALITY = 50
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


@dataclass(frozen=True)
class Window:
    """The channels over one second, or over the part of it that its segment covers."""

    start_ns: int
    end_ns: int
    samples_with_data: int
    channels: tuple[ChannelQuality, ...]


class HealthMonitor:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._names = (
            [s.id for s in layout.group.sensor for _ in COMPONENTS],
            COMPONENTS * len(layout.group.sensor),
        )
        self.board = FlagBoard([sensor.id for sensor in layout.group.sensor], _RULES)
        self._was_absent = np.zeros(len(layout.gains), dtype=np.bool_)
        self._steps: list[tuple[Step, Levels, NDArray[np.int64]]] = []

    def inspect(self, step: Step) -> dict[str, Mask]:
        """Take a step in. For each flag code, the sensors that show it in this step."""
        levels = measure_levels(step.counts)
        clipped = count_clipped(step.counts, levels)
        self._steps.append((step, levels, clipped))
        dead = np.zeros((len(clipped) // 3, 3), dtype=np.bool_)
        if step.count >= _FEWEST_SAMPLES_TO_JUDGE:
            dead = find_dead(levels.rms / self._layout.gains).reshape(-1, 3)
        by_channel = {"clipped": clipped.reshape(-1, 3) > 0, "dead": dead & ~_shared(dead)}
        return {code: np.logical_or.reduce(found, axis=1) for code, found in by_channel.items()}

    def dead_sensors(self) -> frozenset[int]:
        """Without a component that is flat everywhere: leaving all out would help nobody."""
        dead = self.board.raised("dead")
        if not dead.any():
            return frozenset()
        return frozenset(np.flatnonzero((dead & ~_shared(dead)).any(axis=1)).tolist())

    def disturbed_sensors(self, top_hz: float) -> frozenset[int]:
        """Those that still see the ground, but add something of their own to the band."""
        return self.board.sensors_with(
            "clipped", "spiky", *["hum"] * (1.5 * top_hz > min(MAINS_HZ))
        )

    def take_window(self, *, judge: bool) -> Window | None:
        """The window that the last step completes, if any. `judge` lets it move the flags."""
        last = self._steps[-1][0]
        if (last.number + 1) % STEPS_PER_SECOND and not last.is_last:
            return None
        taken, self._steps = self._steps, []
        steps = [step for step, _, _ in taken]
        counts = np.concatenate([step.counts for step in steps], axis=1)
        if not counts.size:
            return None
        absent = np.isnan(counts)
        gaps = (absent[:, 0] > self._was_absent).astype(np.int64)
        if absent.any():
            gaps += (absent[:, 1:] > absent[:, :-1]).sum(axis=1)
        self._was_absent = absent[:, -1]
        if not judge:
            return None
        levels = reduce(Levels.joined, (levels for _, levels, _ in taken))
        rms, offset, peak = np.array([levels.rms, levels.offset, levels.peak]) / self._layout.gains
        missing = counts.shape[1] - levels.present
        clipped = reduce(np.add, (clipped for _, _, clipped in taken))
        unused = reduce(np.add, (step.unused for step in steps))
        clock = np.fmin.reduce([step.timing_quality for step in steps])
        judged = levels.present >= min(_FEWEST_SAMPLES_TO_JUDGE, last.grid.rate_hz)
        dead = find_dead(rms) & judged
        self.board.observe("dead", dead, judged)
        self.board.observe("clipped", clipped > 0)
        # Without its offset, a channel fits single precision.
        swings = np.subtract(counts, levels.offset[:, None], np.empty(counts.shape, np.float32))
        spiky = find_spikes(swings) & (clipped == 0)
        self.board.observe("spiky", spiky)
        self.board.observe("hum", *find_hum(swings, last.grid.rate_hz, levels.rms))
        self.board.observe("gap", missing > 0)
        self.board.observe("timing", steps[0].mistimed | last.mistimed)
        self.board.observe("unlocked", clock < _LOCKED_QUALITY, np.isfinite(clock))
        columns = (
            *self._names,
            *map(_or_none, (rms, offset, peak)),
            *(column.tolist() for column in (missing, gaps, *unused, clipped, dead, spiky)),
            [None if quality is None else round(quality) for quality in _or_none(clock)],
            _or_none(steps[0].drift_ppm.round(2)),
        )
        return Window(
            last.grid.time_ns(steps[0].first_index),
            last.grid.time_ns(last.first_index + last.count),
            counts.shape[1] - int(np.count_nonzero(absent.all(axis=0))),
            tuple(map(ChannelQuality, *columns)),
        )


def _or_none(values: Real) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values.tolist()]


def _shared(channels: Mask) -> Mask:
    """The components that hold for every sensor."""
    return np.asarray(channels.reshape(-1, 3).all(axis=0))
