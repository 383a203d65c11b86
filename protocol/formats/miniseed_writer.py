"""Appending to miniSEED files. Version 2, which every seismic tool reads, is the default."""

import os
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path

import numpy as np
from pymseed import DataEncoding, MS3Record, nslc2sourceid

from ..base.blocks import Block, Samples, duration_ns
from .timing_quality import state_quality

RECORD_BYTES = 4096  # usual in archives; the header takes under 2 % of it
_LARGEST_STEIM_STEP = 2**29 - 1  # counts: Steim-2 holds a difference in 30 bits


def make_records(
    channel: str,
    start_ns: int,
    rate_hz: float,
    samples: Samples,
    version: int = 2,
    record_bytes: int = RECORD_BYTES,
    timing_quality: int | None = None,
) -> Iterable[bytes]:
    """In an encoding that keeps every bit of the samples."""
    if samples.dtype.kind == "i":
        largest_step = np.abs(np.diff(samples.astype(np.int64))).max(initial=0)
        fits = largest_step <= _LARGEST_STEIM_STEP
        encoding, kind = DataEncoding.STEIM2 if fits else DataEncoding.INT32, "i"
    elif samples.itemsize == 4:
        encoding, kind = DataEncoding.FLOAT32, "f"
    else:
        encoding, kind = DataEncoding.FLOAT64, "d"
    record = MS3Record(reclen=record_bytes, encoding=encoding)
    record.formatversion, record.sourceid = version, _source_id(channel)
    record.samprate, record.starttime = rate_hz, start_ns
    if timing_quality is not None:
        state_quality(record, timing_quality)
    return list(record.generate(np.ascontiguousarray(samples), kind))


def row_records(
    block: Block, row: int, channel: str, version: int = 2, record_bytes: int = RECORD_BYTES
) -> Iterable[bytes]:
    """Of one row of a block, under that name, with the quality of its clock."""
    start_ns, rate_hz, samples = block.start_ns, block.rate_hz, block.samples[row]
    return make_records(
        channel, start_ns, rate_hz, samples, version, record_bytes, block.timing_quality
    )


@lru_cache(maxsize=4096)
def _source_id(channel: str) -> str:
    return nslc2sourceid(*channel.split("."))


def append_whole(path: Path, records: Iterable[bytes]) -> None:
    """All of them, or on a full disk none: a torn record would spoil the file for other tools."""
    with path.open("ab", buffering=0) as file:
        size, rest = file.tell(), memoryview(b"".join(records))
        try:
            while rest:
                rest = rest[file.write(rest) :]
        except OSError:
            file.truncate(size)
            raise


def append_block(path: Path, block: Block) -> None:
    """With gaps where it is not finite. The file appears with its first record."""
    records: list[bytes] = []
    is_whole = block.count and np.isfinite(block.samples).all()
    for channel, row in zip(block.channels, block.samples, strict=True):
        for first, stop in [[0, block.count]] if is_whole else _finite_stretches(row):
            start_ns = block.start_ns + duration_ns(first, block.rate_hz)
            records += make_records(channel, start_ns, block.rate_hz, row[first:stop])
    if records:
        append_whole(path, records)


def _finite_stretches(row: Samples) -> list[list[int]]:
    edges = np.flatnonzero(np.diff(np.isfinite(row), prepend=False, append=False))
    stretches: list[list[int]] = edges.reshape(-1, 2).tolist()
    return stretches


def synced_size(path: Path) -> int:
    """The size of a file, once that much is safe from a power cut; 0 if there is none."""
    if not path.exists():
        return 0
    with path.open("ab") as file:
        os.fsync(file.fileno())
        return file.tell()
