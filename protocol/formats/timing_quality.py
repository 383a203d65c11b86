"""What a miniSEED record says of its digitizer's clock, as a quality from 0 to 100."""

import json
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from pymseed import MS3Record

UNSTATED = -1
"""In place of a quality."""
_QUESTIONABLE, _LOCKED = 0x02, 0x04  # the record's flags, as libmseed gives them for both versions


def stated_quality(record: MS3Record) -> int:
    """`UNSTATED` if the record alone does not tell. `channel_qualities` settles those."""
    flags = record.flags
    if flags & _QUESTIONABLE:
        return 0
    try:
        quality = _quality_in(record.extra) if record.extralength else UNSTATED
    except UnicodeDecodeError:
        quality = UNSTATED
    # Writers that need blockette 1001 only for its microseconds leave a zero in it.
    return quality if quality > 0 else 100 if flags & _LOCKED else UNSTATED


def channel_qualities(stated: NDArray[np.int8], has_spoken: bool = False) -> NDArray[np.int8]:
    """For one channel's records in time order.

    Once a channel has vouched for its clock, as `has_spoken` says of earlier records, a record
    that no longer does has lost its lock. From any other channel, silence means nothing.
    """
    has_vouched = np.logical_or.accumulate(stated > 0) | has_spoken
    return np.where(stated >= 0, stated, np.where(has_vouched, 0, UNSTATED)).astype(np.int8)


def state_quality(record: MS3Record, quality: int) -> None:
    """Write it into a record. A zero also marks the time as questionable, so that it counts."""
    record.extra = json.dumps({"FDSN": {"Time": {"Quality": quality}}})
    record.flags |= 0 if quality else _QUESTIONABLE


@lru_cache(maxsize=256)
def _quality_in(extra: str) -> int:
    try:
        return min(100, int(json.loads(extra)["FDSN"]["Time"]["Quality"]))
    except (ValueError, LookupError, TypeError, OverflowError, RecursionError):
        return UNSTATED
