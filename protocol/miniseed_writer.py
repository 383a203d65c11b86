"""Appending float32 streams to a miniSEED 2 file, which every seismic tool reads."""

import os
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from pymseed import DataEncoding, MS3Record, nslc2sourceid

from .blocks import Block, Samples, duration_ns

_RECORD_BYTES = 4096
_BUFFER_SAMPLES = 2**14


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
    """Samples that are not finite become gaps. The file appears with its first record."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._pending: dict[tuple[str, ...], _Stretch] = {}

    def write(self, block: Block) -> None:
        stretch = self._pending.get(block.channels)
        if stretch and (stretch.count >= _BUFFER_SAMPLES or not stretch.continues_with(block)):
            self._write_records(block.channels)
        stretch = self._pending.setdefault(block.channels, _Stretch(block.start_ns, block.rate_hz))
        stretch.parts.append(block.samples)
        stretch.count += block.count

    def flush(self) -> int:
        """Put all samples on the disk, and return the file's size."""
        for channels in list(self._pending):
            self._write_records(channels)
        return synced_size(self._path)

    def _write_records(self, channels: tuple[str, ...]) -> None:
        stretch = self._pending.pop(channels)
        samples = np.concatenate(stretch.parts, axis=1, dtype=np.float32)
        records: list[bytes] = []
        for channel, row in zip(channels, samples, strict=True):
            record = MS3Record(reclen=_RECORD_BYTES, encoding=DataEncoding.FLOAT32)
            record.formatversion = 2
            record.sourceid = nslc2sourceid(*channel.split("."))
            record.samprate = stretch.rate_hz
            edges = np.flatnonzero(np.diff(np.isfinite(row), prepend=False, append=False))
            for first, stop in edges.reshape(-1, 2).tolist():
                record.starttime = stretch.start_ns + duration_ns(first, stretch.rate_hz)
                records.extend(record.generate(row[first:stop], "f"))
        if records:
            with self._path.open("ab") as file:
                file.writelines(records)


def synced_size(path: Path) -> int:
    """The size of a file, once that much is safe from a power cut; 0 if there is none."""
    if not path.exists():
        return 0
    with path.open("ab") as file:
        os.fsync(file.fileno())
        return file.tell()
