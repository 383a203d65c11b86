"""The runs of samples in miniSEED files, whatever the order of their records."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from pymseed import MiniSEEDError, MS3Record, clear_error_messages, get_error_messages

from ..base.blocks import Samples, duration_ns, same_rate
from .miniseed_index import ChannelRecords, index_file
from .runs import Pieces, Run

_FINE_STAMP_NS = 1_500
_COARSE_STAMP_NS = 100_000

Damage = tuple[str, int, int]
"""A file, the offset of a bad record or -1 for all that is no record, and a count of bytes."""


class MiniseedReader:
    """Records may be spread over the files in any way."""

    def __init__(self) -> None:
        self._paths: list[Path] = []
        self._records: dict[str, ChannelRecords] = {}
        self._unindexed: list[int] = []
        self._undecoded: set[tuple[int, int, int]] = set()

    def add(self, path: Path) -> bool:
        """Whether it is a miniSEED file."""
        unindexed = index_file(path, len(self._paths), self._records)
        if unindexed is not None:
            self._paths.append(path)
            self._unindexed.append(unindexed)
        return unindexed is not None

    def runs(self) -> Iterator[Run]:
        for channel, records in self._records.items():
            counts, files = np.asarray(records.count), np.asarray(records.file_number)
            for chain in _chains(records):
                numbers = np.array(chain.numbers)
                bounds = np.append(0, np.cumsum(counts[numbers]))
                read = partial(self._read, records, numbers, bounds)
                names = tuple(self._paths[n].name for n in np.unique(files[numbers]))
                yield Run(channel, chain.start_ns, chain.rate_hz, chain.count, read, names)

    def damage(self) -> list[Damage]:
        """What has been found unusable so far."""
        outside = [(number, -1, size) for number, size in enumerate(self._unindexed) if size]
        return [(str(self._paths[n]), at, size) for n, at, size in (*outside, *self._undecoded)]

    def _read(
        self,
        records: ChannelRecords,
        numbers: NDArray[np.int64],
        bounds: NDArray[np.int64],
        first: int,
        stop: int,
    ) -> Pieces:
        low = int(np.searchsorted(bounds, first, side="right")) - 1
        high = int(np.searchsorted(bounds, stop))
        raws = list(self._fetch(records, numbers[low:high]))
        if (whole := _unpack_all(raws)) is not None and len(whole) == bounds[high] - bounds[low]:
            yield first, whole[first - bounds[low] : stop - bounds[low]]
            return
        parts = map(partial(self._decode, records), numbers[low:high].tolist(), raws)
        usable = [(position, part) for position, part in enumerate(parts, low) if part is not None]
        # A record that does not decode, or a change of sample type, ends a piece.
        for _, stretch in groupby(enumerate(usable), lambda x: (x[1][0] - x[0], x[1][1].dtype)):
            positions, samples = zip(*(item for _, item in stretch), strict=True)
            base = int(bounds[positions[0]])
            begin = max(first, base)
            yield begin, np.concatenate(samples)[begin - base : stop - base]

    def _fetch(self, records: ChannelRecords, numbers: NDArray[np.int64]) -> Iterator[bytes]:
        for file_number, in_file in groupby(numbers.tolist(), records.file_number.__getitem__):
            with self._paths[file_number].open("rb", buffering=0) as file:
                for number in in_file:
                    yield os.pread(file.fileno(), records.length[number], records.offset[number])

    def _decode(self, records: ChannelRecords, number: int, raw: bytes) -> Samples | None:
        record = unpack_record(raw)
        if record is not None and record.numsamples == records.count[number]:
            return np.array(record.np_datasamples)
        self._undecoded.add(
            (records.file_number[number], records.offset[number], records.length[number])
        )
        return None


def _unpack_all(raws: list[bytes]) -> Samples | None:
    """In one go, which is quicker. None unless all are sound, and of one sample type."""
    clear_error_messages()
    try:
        records = MS3Record.from_buffer(b"".join(raws), unpack_data=True)
        samples = np.concatenate([np.array(one.datasamples) for one in records], casting="no")
    except (MiniSEEDError, ValueError, TypeError):
        return None
    return None if get_error_messages() else samples


def unpack_record(raw: bytes) -> MS3Record | None:
    """None if it is damaged."""
    clear_error_messages()
    try:
        record = MS3Record.parse(raw, unpack_data=True)
        # libmseed only warns when a Steim record fails its check, though its samples are wrong.
        is_wrong = any("integrity" in text for text in get_error_messages())
    except (MiniSEEDError, ValueError):
        return None
    return None if is_wrong else record


@dataclass
class _Chain:
    start_ns: int
    rate_hz: float
    numbers: list[int]
    count: int = 0

    @property
    def due_ns(self) -> int:
        return self.start_ns + duration_ns(self.count, self.rate_hz)

    def continues_with(self, start_ns: int, rate_hz: float) -> bool:
        # miniSEED 2 stamps may be rounded to 0.1 ms.
        rounded = start_ns % _COARSE_STAMP_NS == 0
        tolerance_ns = _COARSE_STAMP_NS - 1 if rounded else _FINE_STAMP_NS
        return same_rate(self.rate_hz, rate_hz) and abs(start_ns - self.due_ns) <= tolerance_ns


def _chains(records: ChannelRecords) -> list[_Chain]:
    """Each record is judged against its run's start, so small errors cannot add up."""
    chains: list[_Chain] = []
    growing: list[_Chain] = []
    for number in np.argsort(records.start_ns, kind="stable").tolist():
        start_ns, rate_hz = records.start_ns[number], records.rate_hz[number]
        growing = [one for one in growing[-8:] if one.due_ns > start_ns - _COARSE_STAMP_NS]
        fitting = [one for one in growing if one.continues_with(start_ns, rate_hz)]
        if (
            len(fitting) > 1
        ):  # where times repeat, it belongs to the run that it follows in the file
            fitting.sort(key=lambda one: (one.numbers[-1] > number, abs(number - one.numbers[-1])))
        elif not fitting:
            fitting = [_Chain(start_ns, rate_hz, [])]
            chains += fitting
            growing += fitting
        fitting[0].numbers.append(number)
        fitting[0].count += records.count[number]
    return chains
