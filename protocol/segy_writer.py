"""SEG-Y revision 1, in IEEE floats."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import segyio

from .blocks import Samples
from .errors import InputError

Header = Mapping[int, int]
"""Values by the first byte of their field, counted from 1 as the standard does."""

_LARGEST_16_BIT = 32_767


def fine_scalar(lengths_m: Sequence[float]) -> int:
    """The header's scalar that keeps these to the millimetre, or as finely as 32 bits allow."""
    largest = max(map(abs, lengths_m), default=0.0)
    divisor = next((one for one in (1000, 100, 10) if largest * one < 2**31 - 1), None)
    return -divisor if divisor else 1


def write_segy(
    path: Path, samples: Samples, interval_s: float, headers: Sequence[Header], text: Sequence[str]
) -> None:
    """Nothing is written unless every 16-bit field can hold its value."""
    count, interval_us = samples.shape[1], round(interval_s * 1e6)
    if count > _LARGEST_16_BIT:
        raise InputError(f"SEG-Y holds {_LARGEST_16_BIT} samples a trace, not {count}: cut them")
    if not 0 < interval_us <= _LARGEST_16_BIT:
        raise InputError(
            f"SEG-Y cannot hold a sample interval of {interval_s:g} s: it needs 31 Hz to 1 MHz"
        )
    if abs(interval_us - interval_s * 1e6) > 1e-3:
        text = [*text, f"The true sample interval is {interval_s * 1e6:.6f} microseconds"]
    layout = segyio.spec()
    layout.format, layout.tracecount, layout.samples = 5, len(samples), range(count)
    lines = dict(enumerate(text[:38], start=1)) | {39: "SEG Y REV1", 40: "END TEXTUAL HEADER"}
    draft = path.with_name(f"{path.name}.new")
    with segyio.create(str(draft), layout) as file:
        file.text[0] = segyio.tools.create_text_header(
            {
                number: line.encode("ascii", "replace").decode()[:76]
                for number, line in lines.items()
            }
        )
        per_gather = len(samples) if len(samples) <= _LARGEST_16_BIT else 0
        file.bin.update(
            {3213: per_gather, 3215: 0, 3217: interval_us, 3219: interval_us, 3255: 1, 3503: 1}
        )
        for number, (header, row) in enumerate(zip(headers, samples, strict=True)):
            file.header[number] = {**header, 115: count, 117: interval_us}
            file.trace[number] = np.ascontiguousarray(row, dtype=np.float32)
    with draft.open("r+b") as raw:  # segyio's releases differ on the width of the revision
        raw.seek(3500)
        raw.write(b"\x01\x00")
    draft.replace(path)
