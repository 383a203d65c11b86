"""A short span from a long file that our own writer made, without reading the rest."""

import os
from bisect import bisect_left
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from typing import BinaryIO

import numpy as np
from pymseed import MiniSEEDError, MS3Record

from ..base.blocks import Block
from ..base.units import MAX_TIME_NS
from .miniseed_index import channel_id
from .miniseed_reader import unpack_record
from .miniseed_writer import RECORD_BYTES

BURST_SAMPLES = 2**14
"""Channels take turns in bursts of about this length, so records are only roughly in order.

A burst fills several records, so that few are left part empty.
"""
# The search passes this many records outside the span before it stops, as other channels' bursts
# lie between those that it wants.
_DISORDER_RECORDS = 120


def read_window(path: Path, from_ns: int, until_ns: int) -> Iterator[Block]:
    """The search runs back from the end, so of times that a clock gave twice it finds the later."""
    if not path.exists():
        return
    with path.open("rb", buffering=0) as file:
        count, back = file.seek(0, os.SEEK_END) // RECORD_BYTES, _DISORDER_RECORDS
        span_ns = cache(partial(_span_ns, file, MS3Record()))
        while back < count and span_ns(count - back)[0] >= from_ns:
            back *= 2
        middle = bisect_left(
            range(count), from_ns, max(0, count - back), key=lambda n: span_ns(n)[0]
        )
        for numbers in (range(middle - 1, -1, -1), range(middle, count)):
            misses = 0
            for number in numbers:
                start_ns, last_ns = span_ns(number)
                misses = 0 if start_ns < until_ns and last_ns >= from_ns else misses + 1
                if misses > _DISORDER_RECORDS:
                    break
                if not misses and (record := unpack_record(_raw(file, number))):
                    samples = np.array(record.np_datasamples)[None]
                    whole = Block(
                        (channel_id(record.sourceid),), start_ns, record.samprate, samples
                    )
                    if (block := whole.between(from_ns, until_ns)).count:
                        yield block


def _raw(file: BinaryIO, number: int) -> bytes:
    return os.pread(file.fileno(), RECORD_BYTES, number * RECORD_BYTES)


def _span_ns(file: BinaryIO, record: MS3Record, number: int) -> tuple[int, int]:
    try:
        record.parse_into(_raw(file, number))
    except MiniSEEDError:
        return MAX_TIME_NS, MAX_TIME_NS
    return record.starttime, record.endtime
