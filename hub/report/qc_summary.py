"""A span of one group's QC records, summed up for a report."""

from collections import defaultdict
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...protocol.base.units import SECOND_NS
from ...protocol.messages.reports import Estimate, Flag, Quality
from ...wavefield.arrays import known_median

_COUNTS = (
    *("missing_samples", "late_samples", "gaps", "duplicate_samples"),
    *("conflicting_samples", "clipped_samples", "spiky"),
)
CHANNEL_HEADINGS = (
    *("group", "sensor", "component", "seconds_judged", "availability_percent", "gaps"),
    *("duplicate_samples", "conflicting_samples", "late_samples", "clipped_samples"),
    *("seconds_with_spikes", "median_rms_m_per_s", "median_offset_m_per_s", "peak_m_per_s"),
    "lowest_timing_quality",
)
_FIELDS = attrgetter(*_COUNTS, "rms", "offset", "peak", "timing_quality")
_MOST_LEVELS = 1024  # records: enough for a steady median, in bounded memory
# Records that were never thinned may still fall this short, by part-seconds at breaks and ends.
_WHOLE_SHARE, _WHOLE_SLACK_S = 0.99, 2.0

Velocities = tuple[int, Estimate, Estimate]


@dataclass
class FlagInterval:
    """From a flag's raising to its clearing, in data time."""

    flag: Flag
    from_ns: int
    until_ns: int | None = None
    """None if it stood to the end."""


@dataclass
class _ChannelTotals:
    """For one set of channels: a group's may change when its site file does."""

    seconds: float = 0.0
    samples: float = 0.0
    counts: list[NDArray[Any]] = field(default_factory=list)
    levels: list[NDArray[Any]] = field(default_factory=list)
    stride: int = 1
    records: int = 0


class QcSummary:
    """Takes a group's records in time order, and keeps totals instead of the records."""

    def __init__(self, group_id: str) -> None:
        self.group_id = group_id
        self.span_ns: tuple[int, int] | None = None
        self.processed_s = self.judged_s = 0.0
        self.flag_intervals: list[FlagInterval] = []
        self.velocities: list[Velocities] = []
        self.rayleigh: list[tuple[float, float]] = []
        self._raised: dict[tuple[str, str | None], FlagInterval] = {}
        self._channels: dict[tuple[tuple[str, str], ...], _ChannelTotals] = defaultdict(
            _ChannelTotals
        )
        self._processed_before_s: float | None = None

    @property
    def is_thinned(self) -> bool:
        """Whether the records cover clearly less than the data that were processed."""
        return self.judged_s < _WHOLE_SHARE * self.processed_s - _WHOLE_SLACK_S

    @property
    def last_velocities(self) -> tuple[Estimate, Estimate]:
        """Vp and Vs, both unresolved if the span gave neither."""
        return self.velocities[-1][1:] if self.velocities else (Estimate(), Estimate())

    def add(self, quality: Quality) -> None:
        """Counts the record's span, flags and channels, but not its velocities."""
        seconds = (quality.end_ns - quality.start_ns) / SECOND_NS
        first_ns, last_ns = self.span_ns or (quality.start_ns, quality.end_ns)
        self.span_ns = min(first_ns, quality.start_ns), max(last_ns, quality.end_ns)
        # From the running total, which stays right where records have been thinned.
        before_s, self._processed_before_s = self._processed_before_s, quality.processed_s
        is_first = before_s is None or quality.processed_s < before_s
        self.processed_s += seconds if is_first else quality.processed_s - (before_s or 0)
        self.judged_s += seconds
        self.add_flags(quality.start_ns, quality.flags)
        totals = self._channels[tuple((c.sensor, c.component) for c in quality.channels)]
        columns = np.array(list(map(_FIELDS, quality.channels)), dtype=np.float64).T
        sums, (peak, clock) = columns[: len(_COUNTS)], columns[-2:]
        if totals.counts:
            sums, peak, clock = (
                sums + totals.counts[0],
                np.fmax(peak, totals.counts[1]),
                np.fmin(clock, totals.counts[2]),
            )
        totals.counts = [sums, peak, clock]
        totals.seconds, totals.samples = (
            totals.seconds + seconds,
            totals.samples + seconds * quality.rate_hz,
        )
        if totals.records % totals.stride == 0:
            totals.levels.append(columns[-4:-2].astype(np.float32))
        if len(totals.levels) > _MOST_LEVELS:  # an even sample is enough for a median
            totals.levels, totals.stride = totals.levels[::2], 2 * totals.stride
        totals.records += 1

    def add_flags(self, time_ns: int, flags: tuple[Flag, ...]) -> None:
        """Takes all that stand at that time: one that is absent has cleared."""
        now = {(flag.code, flag.sensor): flag for flag in flags}
        for key in self._raised.keys() - now.keys():
            self._raised.pop(key).until_ns = time_ns
        for key in (key for key in now if key not in self._raised):
            self._raised[key] = FlagInterval(now[key], time_ns)
            self.flag_intervals.append(self._raised[key])

    def add_velocities(self, time_ns: int, vp: Estimate, vs: Estimate) -> None:
        """Kept only if either is known, and they differ from the last pair."""
        if (vp.value or vs.value) and (not self.velocities or self.velocities[-1][1:] != (vp, vs)):
            self.velocities.append((time_ns, vp, vs))

    def lowest_availability_percent(self) -> float | None:
        """Of the poorest channel; None if the span has no record."""
        column = CHANNEL_HEADINGS.index("availability_percent")
        return min((row[column] for row in self.channel_rows()), default=None)

    def channel_rows(self) -> list[list[Any]]:
        """Under CHANNEL_HEADINGS."""
        rows = []
        for names, totals in self._channels.items():
            (missing, late, gaps, *others), peak, clock = totals.counts
            duplicates, conflicts, clipped, spikes = others
            available = np.floor(1e4 * (1 - (missing - late).clip(0) / totals.samples)) / 100
            levels = known_median(np.array(totals.levels))
            whole = np.array([gaps, duplicates, conflicts, late, clipped, spikes], dtype=np.int64).T
            for name, share, counts, rest in zip(
                names,
                available.clip(0).tolist(),
                whole.tolist(),
                np.vstack([levels, peak, clock]).T,
                strict=True,
            ):
                known = [float(f"{value:.4g}") if np.isfinite(value) else None for value in rest]
                rows.append(
                    [self.group_id, *name, round(totals.seconds, 3), share, *counts, *known]
                )
        return rows
