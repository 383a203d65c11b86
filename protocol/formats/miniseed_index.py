"""Finding every whole record in miniSEED 2 and 3 files, however damaged the rest is."""

import os
import re
import struct
from collections.abc import Generator, Iterator
from functools import lru_cache
from pathlib import Path
from typing import BinaryIO

import numpy as np
from pymseed import MiniSEEDError, MS3Record, clear_error_messages, sourceid2nslc

from ..base.errors import InputError
from .timing_quality import stated_quality

MAX_RECORD_BYTES = 2**20  # far above any digitizer's, and it bounds what a bad header can claim
_CHUNK_BYTES = 4 * MAX_RECORD_BYTES  # chunks overlap by one record, so a quarter is read twice
_SIGNATURE = re.compile(rb"MS\x03|[0-9 \0]{6}[DRQM][ \0]")
_TEXT_ENCODING = 0  # miniSEED's code for a log record, which has no samples

HEADER = np.dtype(
    [
        ("start_ns", "i8"),
        ("rate_hz", "f8"),
        ("offset", "i8"),
        ("count", "i4"),
        ("file_number", "i4"),
        ("length", "i4"),
        ("timing_quality", "i1"),
    ]
)
"""What the index holds of a record. Packed, as a day's files have millions."""
_pack_header = struct.Struct("=qdqiiib").pack

_Found = tuple[int, int, str, MS3Record]


def index_file(path: Path, file_number: int, channels: dict[str, bytearray]) -> int | None:
    """Append a `HEADER` to its channel for each record.

    Returns the count of bytes outside records; None if the file has no record.
    """
    found_bytes = 0
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a file: name the data files themselves")
        with path.open("rb") as file:
            for offset, length, name, record in _records(file):
                found_bytes += length
                count, rate_hz = record.samplecnt, record.samprate
                if count and rate_hz > 0 and record.encoding != _TEXT_ENCODING:
                    headers = channels.get(name) or channels.setdefault(name, bytearray())
                    place = offset, count, file_number, length
                    headers += _pack_header(
                        record.starttime, rate_hz, *place, stated_quality(record)
                    )
            size = file.seek(0, os.SEEK_END)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from error
    return size - found_bytes if found_bytes else None


def _records(file: BinaryIO) -> Iterator[_Found]:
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
                position = yield from _back_to_back(chunk, base, position + length, stop)
        base += max(position, stop)


def _back_to_back(chunk: bytes, base: int, at: int, stop: int) -> Generator[_Found, None, int]:
    """The quick way through records that each end at another. Returns where doubt begins."""
    if not _SIGNATURE.match(chunk, at):
        return at
    try:
        for record in MS3Record.from_buffer(memoryview(chunk)[at:]):
            length, source_id = record.reclen, record.sourceid
            is_plain = at < stop and length <= MAX_RECORD_BYTES and source_id.isascii()
            if not (is_plain and _SIGNATURE.match(chunk, at + length)):
                break
            yield base + at, length, channel_id(source_id), record
            at += length
    except (MiniSEEDError, ValueError):
        clear_error_messages()
    return at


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
    """`NET.STA.LOC.CHA` for an FDSN source identifier. Any other is kept as it is."""
    try:
        return ".".join(sourceid2nslc(source_id))
    except ValueError:
        return source_id
