"""One gather from a SEG-Y or SEG-2 file, with its geometry in metres."""

import struct
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import segyio
from segyio import BinField, TraceField

from ..base.blocks import Samples
from ..base.errors import InputError
from ..base.times import to_datetime
from .obspy_reader import read_traces
from .seg2_header import seg2_delay_s, seg2_remarks
from .segy_writer import Header, fine_scalar

MAX_GATHER_BYTES = 2**28  # a gather is held whole in memory, as float64
_FOOT_M = 0.3048  # the international foot
# SEG-Y's sample format codes: IBM floats, and all that we read.
_IBM, _FORMATS = 1, (1, 2, 3, 5, 6, 8, 9, 10, 11, 12, 16)
# By the value of SEG-2's key UNITS; any other means metres.
_SEG2_UNITS_M = {"FEET": _FOOT_M, "FOOT": _FOOT_M, "INCHES": 0.0254, "CENTIMETERS": 0.01}
# Of the samples of a file that claims IBM floats. True ones give 0, and IEEE floats about 1/16.
_MOST_UNNORMALIZED_SHARE = 0.02


@dataclass(frozen=True)
class Reading:
    """What the user knows better than the file."""

    feet: bool = False
    ieee: bool = False


@dataclass(frozen=True, eq=False)
class GatherFile:
    """Samples of shape (traces, time), with the SEG-Y headers that a result will keep."""

    path: Path
    samples: Samples
    interval_s: float
    delay_s: float
    sources_m: Samples
    """For each trace: X and Y."""
    receivers_m: Samples
    """For each trace: X, Y and elevation."""
    headers: list[Header]
    text: list[str] | bytes
    binary: Header = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)


def read_gather(path: Path, reading: Reading) -> GatherFile:
    """The format and the byte order are told from the content, not from the name."""
    try:
        with path.open("rb") as file:
            head = file.read(3600)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from error
    if path.stat().st_size > MAX_GATHER_BYTES:
        raise InputError(f"{path} is over {MAX_GATHER_BYTES // 2**20} MiB: give one gather")
    if head[:2] in (b"\x55\x3a", b"\x3a\x55"):
        return _read_seg2(path, reading)
    for order, name in ((">", "big"), ("<", "little")):
        if (
            len(head) == 3600
            and struct.unpack_from(f"{order}h", head, BinField.Format - 1)[0] in _FORMATS
        ):
            try:
                with segyio.open(str(path), ignore_geometry=True, endian=name) as file:
                    return _read_segy(path, file, order, reading)
            except (RuntimeError, OSError, IndexError) as error:
                raise InputError(
                    f"{path} is cut short, or its traces differ in length ({error}): copy it again"
                ) from error
    raise InputError(f"{path} is neither SEG-Y nor SEG-2")


def _read_segy(path: Path, file: Any, order: str, reading: Reading) -> GatherFile:
    headers = [{int(key): value for key, value in header.items()} for header in file.header]
    binary = {int(key): value for key, value in file.bin.items()}
    samples = np.atleast_2d(file.trace.raw[:]).astype(np.float64)
    if binary[BinField.Format] == _IBM:
        samples = _settle_ibm(path, samples, order, file.ext_headers, reading.ieee)

    def column(first_byte: int) -> Samples:
        return np.array([header[first_byte] for header in headers], dtype=np.float64)

    def scaled(scalar_byte: int, *first_bytes: int) -> Samples:
        scalar = column(scalar_byte)
        factor = np.where(scalar < 0, 1 / np.maximum(-scalar, 1), np.maximum(scalar, 1))
        return np.array([column(one) * factor * unit_m for one in first_bytes]).T

    if np.isin(column(TraceField.CoordinateUnits), (2, 3, 4)).any():
        raise InputError(f"{path} has positions in degrees or seconds of arc: give metres")
    intervals_us = {
        value % 2**16
        for value in (
            binary[BinField.Interval],
            *(h[TraceField.TRACE_SAMPLE_INTERVAL] for h in headers),
        )
    } - {0}
    if len(intervals_us) != 1:
        raise InputError(f"{path} states {len(intervals_us)} sample intervals: correct its headers")
    if np.ptp(column(TraceField.DelayRecordingTime)):
        raise InputError(f"{path}: its traces start at different times; give them one delay")
    unit_m = _FOOT_M if reading.feet or binary[BinField.MeasurementSystem] == 2 else 1.0
    remarks = ["its lengths are in feet, and are converted"] * (unit_m != 1)
    if not reading.feet and binary[BinField.MeasurementSystem] not in (1, 2):
        remarks.append("it names no unit of length, so metres are taken; --feet says otherwise")
    receivers_m = np.hstack(
        [
            scaled(TraceField.SourceGroupScalar, TraceField.GroupX, TraceField.GroupY),
            scaled(TraceField.ElevationScalar, TraceField.ReceiverGroupElevation),
        ]
    )
    return GatherFile(
        path,
        samples,
        intervals_us.pop() / 1e6,
        headers[0][TraceField.DelayRecordingTime] / 1e3,
        scaled(TraceField.SourceGroupScalar, TraceField.SourceX, TraceField.SourceY),
        receivers_m,
        list(headers),
        bytes(file.text[0]),
        binary,
        remarks,
    )


def _settle_ibm(path: Path, samples: Samples, order: str, extra: int, is_ieee: bool) -> Samples:
    """A true IBM float has a first hex digit that is not zero. Of IEEE floats, 1 in 16 has none."""
    words = np.fromfile(path, f"{order}u4", offset=3600 + 3200 * extra)
    words = words.reshape(len(samples), -1)[:, 60:]
    if is_ieee:
        return np.asarray(words.view(f"{order}f4"), dtype=np.float64)
    fractions = words[words & 0xFFFFFF != 0] & 0xFFFFFF
    if len(fractions) and np.mean(fractions < 0x100000) > _MOST_UNNORMALIZED_SHARE:
        raise InputError(f"{path} claims IBM floats, but they look like IEEE: if so, add --ieee")
    return samples


def _read_seg2(path: Path, reading: Reading) -> GatherFile:
    traces = read_traces(path)
    keys = [trace.stats.seg2 for trace in traces]
    shapes = {(t.stats.npts, t.stats.delta, seg2_delay_s(t.stats.seg2)) for t in traces}
    if len(shapes) != 1:
        raise InputError(f"{path}: its traces differ in length, rate or delay")
    _, interval_s, delay_s = shapes.pop()
    unit_m = _FOOT_M if reading.feet else _SEG2_UNITS_M.get(str(keys[0].get("UNITS")).upper(), 1.0)
    sources_m, receivers_m = (
        unit_m * np.array([_location(path, one.get(name, "")) for one in keys])
        for name in ("SOURCE_LOCATION", "RECEIVER_LOCATION")
    )
    scalar = fine_scalar([*sources_m.ravel(), *receivers_m.ravel()])
    moment = to_datetime(traces[0].stats.starttime.ns)
    common = {
        TraceField.ElevationScalar: scalar,
        TraceField.SourceGroupScalar: scalar,
        TraceField.CoordinateUnits: 1,
        TraceField.TraceIdentificationCode: 1,
        TraceField.DelayRecordingTime: round(1000 * delay_s),
        TraceField.YearDataRecorded: moment.year,
    }
    common |= {
        TraceField.DayOfYear: moment.timetuple().tm_yday,
        TraceField.HourOfDay: moment.hour,
        TraceField.MinuteOfHour: moment.minute,
        TraceField.SecondOfMinute: moment.second,
    }
    headers: list[Header] = [
        common
        | dict.fromkeys(
            (
                TraceField.TRACE_SEQUENCE_LINE,
                TraceField.TRACE_SEQUENCE_FILE,
                TraceField.TraceNumber,
            ),
            number,
        )
        | dict(
            zip(
                (
                    TraceField.SourceX,
                    TraceField.SourceY,
                    TraceField.SourceSurfaceElevation,
                    TraceField.GroupX,
                    TraceField.GroupY,
                    TraceField.ReceiverGroupElevation,
                ),
                map(round, places * abs(scalar)),
                strict=True,
            )
        )
        for number, places in enumerate(np.hstack([sources_m, receivers_m]), start=1)
    ]
    samples = np.array([trace.data * float(trace.stats.calib) for trace in traces], np.float64)
    text = [f"From the SEG-2 file {path.name}", *(f"{k} {v}" for k, v in keys[0].items())]
    return GatherFile(
        path,
        samples,
        interval_s,
        delay_s,
        sources_m[:, :2],
        receivers_m,
        headers,
        text,
        remarks=seg2_remarks(keys[0]),
    )


def _location(path: Path, text: str) -> list[float]:
    try:
        values = [*map(float, text.split()), 0.0, 0.0, 0.0][:3]
        if all(abs(value) < 1e8 for value in values):
            return values
    except ValueError:
        pass
    raise InputError(f"{path} has the location {text!r:.40}, which is not one to three numbers")
