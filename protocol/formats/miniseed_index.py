"""Finding every whole record in miniSEED 2 and 3 files, however damaged the rest is."""

import os
import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import BinaryIO

from pymseed import MiniSEEDError, MS3Record, clear_error_messages, sourceid2nslc

from ..base.errors import InputError

MAX_RECORD_BYTES = 2**20
_CHUNK_BYTES = 4 * MAX_RECORD_BYTES
_SIGNATURE = re.compile(rb"MS\x03|[0-9 \0]{6}[DRQM][ \0]")
_TEXT_ENCODING = 0


@dataclass
class ChannelRecords:
    """Where one channel's records lie, in compact columns: a day's files have millions."""

    start_ns: "array[int]" = field(default_factory=lambda: array("q"))
    count: "array[int]" = field(default_factory=lambda: array("i"))
    rate_hz: "array[float]" = field(default_factory=lambda: array("d"))
    file_number: "array[int]" = field(default_factory=lambda: array("i"))
    offset: "array[int]" = field(default_factory=lambda: array("q"))
    length: "array[int]" = field(default_factory=lambda: array("i"))


def index_file(path: Path, file_number: int, channels: dict[str, ChannelRecords]) -> int | None:
    """Add the file's records to `channels`. Returns the bytes outside them; None if it has none."""
    found_bytes = 0
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a file: name the data files themselves")
        with path.open("rb") as file:
            for offset, length, name, record in _records(file):
                found_bytes += length
                count, rate_hz = record.samplecnt, record.samprate
                if count and rate_hz > 0 and record.encoding != _TEXT_ENCODING:
                    records = channels.get(name) or channels.setdefault(name, ChannelRecords())
                    records.start_ns.append(record.starttime)
                    records.count.append(count)
                    records.rate_hz.append(rate_hz)
                    records.file_number.append(file_number)
                    records.offset.append(offset)
                    records.length.append(length)
            size = file.seek(0, os.SEEK_END)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from error
    return size - found_bytes if found_bytes else None


def _records(file: BinaryIO) -> Iterator[tuple[int, int, str, MS3Record]]:
    """Offset, length, channel and header of each. The header holds only until the next."""
    base, record = 0, MS3Record()
    while chunk := os.pread(file.fileno(), _CHUNK_BYTES, base):
        # Only a record that starts before `stop` is sure to lie whole in this chunk.
        stop = len(chunk) - (MAX_RECORD_BYTES if len(chunk) == _CHUNK_BYTES else 0)
        position = 0
        while (found := _SIGNATURE.search(chunk, position)) and found.start() < stop:
            position = found.start()
            name = _parse(chunk, position, record)
            if name is None or _is_cut_short(chunk, position, position + (length := record.reclen)):
                position += 1
            else:
                yield base + position, length, name, record
                position += length
        base += max(position, stop)


def _parse(chunk: bytes, position: int, record: MS3Record) -> str | None:
    """Fills `record`, and returns its channel. None if no record begins there."""
    try:
        source_id = record.parse_into(memoryview(chunk)[position:][:MAX_RECORD_BYTES]).sourceid
    except (MiniSEEDError, ValueError):
        clear_error_messages()
        return None
    return channel_id(source_id) if source_id.isascii() else None


def _is_cut_short(chunk: bytes, start: int, end: int) -> bool:
    """A writer that stopped in mid-record and began anew leaves a header inside the record."""
    if end == len(chunk) or _SIGNATURE.match(chunk, end):
        return False
    inside = _SIGNATURE.finditer(chunk, start + 8, end)
    return any(_parse(chunk, found.start(), MS3Record()) is not None for found in inside)


@lru_cache(maxsize=4096)
def channel_id(source_id: str) -> str:
    try:
        return ".".join(sourceid2nslc(source_id))
    except ValueError:
        return source_id
