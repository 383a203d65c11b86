"""SEG-Y revision 1, in IEEE floats."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import segyio
from segyio import BinField, TraceField

from ..base.blocks import Samples
from ..base.errors import InputError

Header = Mapping[int, int]
"""Values by the first byte of their field, counted from 1 as the standard does."""

_LARGEST_16_BIT = 32_767  # SEG-Y revision 1 holds counts, intervals and delays as int16


def fine_scalar(lengths_m: Sequence[float]) -> int:
    """The header's scalar that keeps these to the millimetre, or as finely as 32 bits allow."""
    largest = max(map(abs, lengths_m), default=0.0)
    divisor = next((one for one in (1000, 100, 10) if largest * one < 2**31 - 1), None)
    return -divisor if divisor else 1


def require_writable(count: int, interval_s: float) -> None:
    """Raise unless the headers can hold this trace length and sample interval."""
    if count > _LARGEST_16_BIT:
        raise InputError(f"SEG-Y holds {_LARGEST_16_BIT} samples a trace, not {count}: cut them")
    if not 0 < round(interval_s * 1e6) <= _LARGEST_16_BIT:
        raise InputError(
            f"SEG-Y cannot hold a sample interval of {interval_s:g} s: it needs 31 Hz to 1 MHz"
        )


def write_segy(
    path: Path,
    samples: Samples,
    interval_s: float,
    headers: Sequence[Header],
    text: Sequence[str] | bytes,
    binary: Header | None = None,
) -> None:
    """`text` is lines, or a whole textual header. Nothing is written that 16 bits cannot hold."""
    count, interval_us = samples.shape[1], round(interval_s * 1e6)
    require_writable(count, interval_s)
    if any(
        abs(header.get(TraceField.DelayRecordingTime, 0)) > _LARGEST_16_BIT for header in headers
    ):
        raise InputError("SEG-Y cannot hold a delay of over 32.767 s")
    if not isinstance(text, bytes):
        is_rounded = abs(interval_us - interval_s * 1e6) > 1e-3
        remarks = [f"The true sample interval is {interval_s * 1e6:.6f} microseconds"] * is_rounded
        lines = [*[*remarks, *text, *[""] * 38][:38], "SEG Y REV1", "END TEXTUAL HEADER"]
        text = "".join(f"C{n:2} {line:76.76}" for n, line in enumerate(lines, 1)).encode(
            "ascii", "replace"
        )
    layout = segyio.spec()
    layout.format, layout.tracecount, layout.samples = 5, len(samples), range(count)
    draft = path.with_name(f"{path.name}.new")
    with segyio.create(str(draft), layout) as file:
        file.text[0] = text
        own = {
            BinField.Traces: len(samples) * (len(samples) <= _LARGEST_16_BIT),
            BinField.AuxTraces: 0,
            BinField.MeasurementSystem: 1,
        }
        kept = {
            key: value
            for key, value in (binary or {}).items()
            if key <= BinField.VibratoryPolarity + 1
        }
        file.bin.update(
            own
            | kept
            | {
                BinField.Interval: interval_us,
                BinField.Samples: count,
                BinField.Format: 5,
                BinField.TraceFlag: 1,
            }
        )
        for number, (header, row) in enumerate(zip(headers, samples, strict=True)):
            file.header[number] = {
                **header,
                TraceField.TRACE_SAMPLE_COUNT: count,
                TraceField.TRACE_SAMPLE_INTERVAL: interval_us,
            }
            file.trace[number] = np.ascontiguousarray(row, dtype=np.float32)
    with draft.open("r+b") as raw:  # segyio's releases differ on the width of the revision
        raw.seek(BinField.SEGYRevision - 1)
        raw.write(b"\x01\x00")
    draft.replace(path)
