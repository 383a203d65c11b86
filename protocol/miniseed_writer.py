"""Appending to miniSEED files. Version 2, which every seismic tool reads, is the default."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from pymseed import DataEncoding, MS3Record, nslc2sourceid

from .blocks import Block, Samples, duration_ns

RECORD_BYTES = 4096
_BUFFER_SAMPLES = 2**14
_LARGEST_STEIM_STEP = 2**29 - 1


def make_records(
    channel: str,
    start_ns: int,
    rate_hz: float,
    samples: Samples,
    version: int = 2,
    record_bytes: int = RECORD_BYTES,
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
    record.formatversion = version
    record.sourceid = nslc2sourceid(*channel.split("."))
    record.samprate, record.starttime = rate_hz, start_ns
    return list(record.generate(np.ascontiguousarray(samples), kind))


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


@dataclass
class _Stretch:
    start_ns: int
    rate_hz: float
    count: int = 0
    parts: list[Samples] = field(default_factory=list)

    def continues_with(self, block: Block) -> bool:
        due_ns = self.start_ns + duration_ns(self.count, self.rate_hz)
        return block.rate_hz == self.rate_hz and abs(block.start_ns - due_ns) < 1000


class MiniseedWriter:
    """Writes float32, with gaps where it is not finite. The file appears with its first record."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._pending: dict[tuple[str, ...], _Stretch] = {}

    def write(self, block: Block) -> None:
        stretch = self._pending.get(block.channels)
        if stretch and (stretch.count >= _BUFFER_SAMPLES or not stretch.continues_with(block)):
            self._write_records(block.channels)
        if block.channels not in self._pending:
            self._pending[block.channels] = _Stretch(block.start_ns, block.rate_hz)
        stretch = self._pending[block.channels]
        stretch.parts.append(block.samples)
        stretch.count += block.count

    def write_before(self, until_ns: int) -> None:
        for channels, stretch in list(self._pending.items()):
            if stretch.start_ns < until_ns:
                self._write_records(channels)

    def flush(self) -> int:
        """Put all samples on the disk, and return the file's size."""
        for channels in list(self._pending):
            self._write_records(channels)
        return synced_size(self._path)

    def _write_records(self, channels: tuple[str, ...]) -> None:
        stretch = self._pending.pop(channels)
        samples = np.concatenate(stretch.parts, axis=1, dtype=np.float32)
        records: list[bytes] = []
        known = np.zeros((len(samples), samples.shape[1] + 2), dtype=np.bool_)
        np.isfinite(samples, out=known[:, 1:-1])
        for channel, row, is_known in zip(channels, samples, known, strict=True):
            edges = np.flatnonzero(is_known[1:] != is_known[:-1])
            for first, stop in edges.reshape(-1, 2).tolist():
                start_ns = stretch.start_ns + duration_ns(first, stretch.rate_hz)
                records += make_records(channel, start_ns, stretch.rate_hz, row[first:stop])
        if records:
            append_whole(self._path, records)


def synced_size(path: Path) -> int:
    """The size of a file, once that much is safe from a power cut; 0 if there is none."""
    if not path.exists():
        return 0
    with path.open("ab") as file:
        os.fsync(file.fileno())
        return file.tell()
