"""Each channel's measures and running counts, held against the site's limits."""

from collections.abc import Iterator, Mapping
from operator import attrgetter

import numpy as np

from ...protocol.base.blocks import Block
from ...protocol.base.units import SECOND_NS
from ...protocol.messages.flags import FlagCode
from ...protocol.messages.reports import Quality
from ...protocol.messages.status import CHANNEL_MEASURES, Alarm, GroupStatus
from ...protocol.site.schema import Group, Limits
from ...wavefield.arrays import Mask, Real, known_median
from .arrivals import Arrivals, Flow, named

_LEVEL_SECONDS = 9  # their median is the level between shots
_FIELDS = attrgetter(
    *("missing_samples", "late_samples", "gaps", "duplicate_samples", "conflicting_samples"),
    *("spiky", "rms", "offset", "timing_quality", "drift_ppm"),
)
_ADVICE = {
    "latency": "No data for {:.0f} s on {}: check the cable and the digitizer",
    "delay": "Stamps are {:.0f} s from the node's clock on {}: check the link and both clocks",
    "availability": "Only {:.1f} % of the samples came on {}: check the cable and the link",
    "gaps": "{:.0f} gaps on {}: check the cable and the link",
    "overlaps": "Samples came twice in {:.0f} seconds on {}: check the digitizer and its clock",
    "offset": "An offset of {:.2g} m/s on {}: check the digitizer's input",
    "rms": "Noise of {:.2g} m/s on {}: look for wind, traffic or a loose sensor",
    "spikes": "Spikes in {:.0f} seconds on {}: look for a loose or wet connector",
    "timing_quality": "Clock quality is {:.0f} on {}: check the GPS antenna",
    "drift": "The clock drifts by {:.0f} ppm on {}: check the GPS antenna",
}
_LOWER_LIMITS = ("availability", "timing_quality")


class LatencyMonitor:
    """It counts from the node's start. Stamps of replayed files are not held against the clock."""

    def __init__(self, group: Group, limits: Limits, wait_s: float, *, is_live: bool) -> None:
        self._group, self._limits = group, limits
        self._arrivals = Arrivals(group, limits.silence, wait_s, is_live=is_live)
        count = len(group.channels)
        self._counts = np.zeros((limits.window, 5, count), dtype=np.float32)
        """For each second: seconds expected and absent, gaps, overlaps and spikes."""
        self._sums = np.zeros((5, count))
        self._levels = np.full((_LEVEL_SECONDS, 2, count), np.nan)
        self._clock = np.full((2, count), np.nan)
        self._seconds = 0
        self._end_ns: int | None = None

    def hear(self, block: Block, source_id: str) -> None:
        """Note that a block has come just now."""
        self._arrivals.hear(block, source_id)

    def add(self, quality: Quality) -> None:
        """Count one second's QC record."""
        columns = np.array(list(map(_FIELDS, quality.channels)), dtype=np.float64).T
        missing, late, gaps, duplicates, conflicts, spikes = columns[:6]
        skipped_ns = 0 if self._end_ns is None else quality.start_ns - self._end_ns
        skipped_s = skipped_ns / SECOND_NS  # a break that is longer than the window is a new start
        skipped_s *= 1 < skipped_s < self._limits.window
        expected_s = np.full(len(gaps), skipped_s + (quality.end_ns - quality.start_ns) / SECOND_NS)
        absent_s = skipped_s + (missing - late) / quality.rate_hz
        slot = self._counts[self._seconds % len(self._counts)]
        self._sums -= slot
        overlaps = duplicates + conflicts > 0
        # What a flag has already told the crew must not come back as a warning after its repair.
        spikes *= ~self._flagged(quality, FlagCode.SPIKY)
        overlaps &= ~self._flagged(quality, FlagCode.TIMING)
        slot[:] = expected_s, absent_s, gaps + bool(skipped_s), overlaps, spikes
        self._sums += slot
        self._levels[self._seconds % _LEVEL_SECONDS], self._clock = columns[6:8], columns[8:]
        self._seconds, self._end_ns = self._seconds + 1, quality.end_ns

    def status(self, flows: Mapping[str, Flow], *, is_finished: bool) -> GroupStatus:
        """The measures as they are now, and the alarms of those beyond their limits."""
        expected_s, absent_s, gaps, overlaps, spikes = self._sums
        rms, offset = known_median(self._levels)
        absent_s = absent_s.clip(0)
        measures = {
            "latency": self._arrivals.silent_s() * (np.nan if is_finished else 1),
            "delay": self._arrivals.delay_s,
            "availability": 100 - 100 * absent_s / np.where(expected_s, expected_s, np.nan),
            "gaps": gaps,
            "overlaps": overlaps,
            "offset": offset,
            "rms": rms,
            "spikes": spikes,
            "timing_quality": self._clock[0],
            "drift": self._clock[1],
        }
        # One gap in the first seconds must not count as if it were the rule.
        is_judged = absent_s > (1 - self._limits.availability / 100) * self._limits.window
        judged = measures | {"availability": np.where(is_judged, measures["availability"], np.nan)}
        noise = float(known_median(rms))
        status = GroupStatus(
            self._group.id,
            noise if np.isfinite(noise) else None,
            np.array([measures[name] for name in CHANNEL_MEASURES], dtype="<f4").tobytes(),
            tuple(self._alarms(judged)),
        )
        return status if is_finished else self._arrivals.added_to(status, flows)

    def _flagged(self, quality: Quality, code: FlagCode) -> Mask | np.bool_:
        if not (names := {flag.sensor for flag in quality.flags if flag.code == code}):
            return np.False_
        return np.repeat([None in names or one.id in names for one in self._group.sensor], 3)

    def _alarms(self, measures: dict[str, Real]) -> Iterator[Alarm]:
        for name, values in measures.items():
            if (limit := getattr(self._limits, name)) is None:
                continue
            limit += self._arrivals.allowance_s() if name == "latency" else 0
            excess = limit - values if name in _LOWER_LIMITS else np.abs(values) - limit
            if np.count_nonzero(is_over := excess > 0):
                where, sensors = named(self._group, is_over)
                message = _ADVICE[name].format(values[np.nanargmax(excess)], where)
                yield Alarm(name, message, "warning", sensors)
