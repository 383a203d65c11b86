"""One trace of every group around a shot, and its SEG-Y file."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np
from segyio import TraceField

from ..base.blocks import Samples, same_rate
from ..base.times import format_time, to_datetime
from ..base.units import SECOND_NS
from ..messages.shots import Shot, ShotWindow
from ..site.schema import Group, Site
from .coverage import some_of
from .segy_writer import fine_scalar, write_segy

# Trace identification codes of SEG-Y revision 1.
_COMPONENT_CODES = {"z": 12, "n": 13, "e": 14, "x": 14}
_SEISMIC, _DEAD = 1, 2  # of the same list
_UNIT_METRES_PER_SECOND = 6  # SEG-Y's code for the unit of a trace's values


@dataclass(frozen=True, eq=False)
class Gather:
    """One named trace of each group, as rows at one rate. Each row has its own start."""

    shot: Shot
    trace: str
    groups: list[Group]
    """All the site's, in its order. One with no data has a row of NaN."""
    rate_hz: float
    starts_ns: list[int]
    samples: Samples
    remarks: list[str]

    def signal_to_noise_db(self) -> list[float | None]:
        """RMS after the shot over that in the first half of the time before it."""
        ratios: list[float | None] = []
        for start_ns, row in zip(self.starts_ns, self.samples.astype(np.float64), strict=True):
            lead = max(0, round((self.shot.time_ns - start_ns) * self.rate_hz / SECOND_NS))
            noise, signal = (part[np.isfinite(part)] for part in (row[: lead // 2], row[lead:]))
            is_known = len(noise) >= 8 and noise.any() and signal.any()
            ratio = np.mean(signal**2) / np.mean(noise**2) if is_known else None
            ratios.append(round(10 * math.log10(ratio), 1) if ratio else None)
        return ratios


def assemble(site: Site, shot: Shot, windows: Iterable[ShotWindow], trace: str) -> Gather | None:
    """None if no group has this trace. Groups at an odd rate are brought to the commonest."""
    windows = [one for one in windows if trace in one.traces]
    found = {
        one.group: (one.start_ns, one.rate_hz, np.frombuffer(one.traces[trace], "<f4"))
        for one in windows
    }
    if not found:
        return None
    rate_hz = Counter(rate for _, rate, _ in found.values()).most_common(1)[0][0]
    count = max(len(row) for _, rate, row in found.values() if rate == rate_hz)
    samples = np.full((len(site.group), count), np.nan, dtype=np.float32)
    starts_ns, resampled = [shot.span_ns(site)[0]] * len(site.group), []
    for number, group in enumerate(site.group):
        if group.id in found:
            starts_ns[number], own_hz, row = found[group.id]
            if not same_rate(own_hz, rate_hz):
                row = _resample(row, own_hz, rate_hz)
                resampled.append(group.id)
            samples[number, : len(row)] = row[:count]
    remarks = [f"Resampled: {' '.join(resampled)}"] if resampled else []
    if spoiled := [
        f"{one.group} ({', '.join(one.spoiled_by)})" for one in windows if one.spoiled_by
    ]:
        remarks.append(f"Spoiled: {some_of(spoiled)}")
    return Gather(shot, trace, list(site.group), rate_hz, starts_ns, samples, remarks)


def write_gather(path: Path, gather: Gather, site_name: str, record_number: int) -> None:
    """As SEG-Y. Gaps become zeros, and a group with no data becomes a dead trace."""
    shot, source = gather.shot, gather.shot.position or (0.0, 0.0, 0.0)
    places = [source, *(group.position for group in gather.groups)]
    across = fine_scalar([length for place in places for length in place[:2]])
    upward = fine_scalar([place[2] for place in places])
    moment = to_datetime(shot.time_ns)
    common = {
        TraceField.FieldRecord: record_number,
        TraceField.EnergySourcePoint: record_number,
        TraceField.ElevationScalar: upward,
        TraceField.SourceGroupScalar: across,
        TraceField.CoordinateUnits: 1,
        TraceField.TimeBaseCode: 4,
    }
    common |= {
        TraceField.SourceX: round(source[0] * abs(across)),
        TraceField.SourceY: round(source[1] * abs(across)),
    }
    common |= {
        TraceField.SourceSurfaceElevation: round(source[2] * abs(upward)),
        TraceField.TraceValueMeasurementUnit: _UNIT_METRES_PER_SECOND,
    }
    common |= {
        TraceField.YearDataRecorded: moment.year,
        TraceField.DayOfYear: moment.timetuple().tm_yday,
        TraceField.HourOfDay: moment.hour,
    }
    common |= {
        TraceField.MinuteOfHour: moment.minute,
        TraceField.SecondOfMinute: moment.second,
        TraceField.UnassignedInt1: moment.microsecond,
    }
    code = _COMPONENT_CODES.get(gather.trace.rpartition("-")[2], _SEISMIC)
    headers = []
    for number, group in enumerate(gather.groups):
        east, north, up = group.position
        delay_us = round((gather.starts_ns[number] - shot.time_ns) / 1000)
        is_dead = np.isnan(gather.samples[number]).all()
        own = dict.fromkeys(
            (
                TraceField.TRACE_SEQUENCE_LINE,
                TraceField.TRACE_SEQUENCE_FILE,
                TraceField.TraceNumber,
            ),
            number + 1,
        )
        own |= {TraceField.TraceIdentificationCode: _DEAD if is_dead else code}
        own |= {
            TraceField.GroupX: round(east * abs(across)),
            TraceField.GroupY: round(north * abs(across)),
        }
        own |= {
            TraceField.ReceiverGroupElevation: round(up * abs(upward)),
            TraceField.DelayRecordingTime: round(delay_us / 1000),
            TraceField.UnassignedInt2: delay_us,
        }
        own |= {
            TraceField.offset: round(math.dist(source[:2], (east, north))) if shot.position else 0
        }
        headers.append(common | own)
    text = [
        f"gradnode: {site_name}",
        f"Shot {record_number} {shot.name}",
        f"Time zero: {format_time(shot.time_ns)}, "
        + ("the time-break" if shot.origin == "given" else "the first trigger"),
        f"Traces: {gather.trace} in m/s, one for each group in the site file's order",
        "X is east, Y is north, Z is up. Gaps are zeros",
        "The source position is " + ("in the headers" if shot.position else "NOT KNOWN"),
        "Bytes 157-166: time zero, UTC. Bytes 233-236: its microseconds",
        "Bytes 237-240: the first sample's time after time zero, in microseconds",
        *gather.remarks,
    ]
    write_segy(path, np.nan_to_num(gather.samples), 1 / gather.rate_hz, headers, text)


def _resample(row: Samples, from_hz: float, to_hz: float) -> Samples:
    from scipy.signal import resample_poly  # slow to import, and seldom needed

    ratio = Fraction(to_hz / from_hz).limit_denominator(1000)
    return np.asarray(resample_poly(np.nan_to_num(row), ratio.numerator, ratio.denominator))
