"""The runs of samples in miniSEED files, whatever the order of their records."""

import os
from collections.abc import Iterator
from functools import partial
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np
from pymseed import (
    MiniSEEDError,
    MS3Record,
    MS3TraceList,
    clear_error_messages,
    get_error_messages,
)

from ..base.blocks import Samples
from .miniseed_index import HEADER, index_file
from .miniseed_runs import Headers, Places, RecordMap, split_into_runs
from .runs import Pieces, Run
from .timing_quality import UNSTATED, channel_qualities

Damage = tuple[str, int, int]
"""A file, the offset of a bad record or -1 for all that is no record, and a count of bytes."""


class MiniseedReader:
    """Records may be spread over the files in any way. It keeps no file open."""

    def __init__(self) -> None:
        self._paths: list[Path] = []
        self._headers: dict[str, bytearray] = {}
        self._unindexed: list[int] = []
        self._undecoded: set[tuple[int, int, int]] = set()

    def add(self, path: Path) -> bool:
        """Index a file's records. False if it is no miniSEED file."""
        unindexed = index_file(path, len(self._paths), self._headers)
        if unindexed is not None:
            self._paths.append(path)
            self._unindexed.append(unindexed)
        return unindexed is not None

    def take_runs(self) -> list[Run]:
        """Join the records added since the last call, and free the memory of their headers."""
        return [
            self._run(channel, headers)
            for channel in list(self._headers)
            for headers in split_into_runs(_settled(self._headers.pop(channel)))
        ]

    def damage(self) -> list[Damage]:
        """What has been found unusable so far."""
        outside = [(number, -1, size) for number, size in enumerate(self._unindexed) if size]
        return [(str(self._paths[n]), at, size) for n, at, size in (*outside, *self._undecoded)]

    def _run(self, channel: str, headers: Headers) -> Run:
        start_ns, rate_hz = int(headers["start_ns"][0]), float(headers["rate_hz"][0])
        names = tuple(self._paths[n].name for n in sorted(set(headers["file_number"].tolist())))
        read = partial(self._read, RecordMap(headers))
        counts, qualities = headers["count"], headers["timing_quality"]
        firsts = np.cumsum(counts) - counts
        changes = tuple(
            (int(firsts[n]), None if qualities[n] == UNSTATED else int(qualities[n]))
            for n in [0, *np.flatnonzero(np.diff(qualities)) + 1]
        )
        return Run(channel, start_ns, rate_hz, int(counts.sum()), read, names, changes)

    def _read(self, records: RecordMap, first: int, stop: int) -> Pieces:
        if first >= stop:
            return
        places = records.places(first, stop)
        bounds = places.bounds.tolist()
        whole = _unpack_all(b"".join(self._fetch(places)))
        if whole is not None and len(whole) == bounds[-1] - bounds[0]:
            yield first, whole[first - bounds[0] : stop - bounds[0]]
            return
        usable = [(n, part) for n, part in enumerate(self._decode(places)) if part is not None]
        # A record that does not decode, or a change of sample type, ends a piece.
        for _, stretch in groupby(enumerate(usable), lambda x: (x[1][0] - x[0], x[1][1].dtype)):
            positions, samples = zip(*(item for _, item in stretch), strict=True)
            base = bounds[positions[0]]
            begin = max(first, base)
            yield begin, np.concatenate(samples)[begin - base : stop - base]

    def _fetch(self, places: Places, *, singly: bool = False) -> Iterator[bytes]:
        """Records that lie back to back come in one piece, unless they are wanted singly."""
        files, offsets = places.file_numbers, places.offsets
        ends = offsets + places.lengths
        breaks = (files[1:] != files[:-1]) | (offsets[1:] != ends[:-1]) | singly
        edges = [0, *(np.flatnonzero(breaks) + 1).tolist(), len(files)]
        for number, pieces in groupby(pairwise(edges), lambda piece: files[piece[0]]):
            with self._paths[number].open("rb", buffering=0) as file:
                for low, high in pieces:
                    yield os.pread(file.fileno(), ends[high - 1] - offsets[low], offsets[low])

    def _decode(self, places: Places) -> Iterator[Samples | None]:
        """Record by record, with None for each that is damaged."""
        for n, raw in enumerate(self._fetch(places, singly=True)):
            record = unpack_record(raw)
            if record is not None and record.numsamples == places.bounds[n + 1] - places.bounds[n]:
                yield np.array(record.np_datasamples)
            else:
                self._undecoded.add(
                    (int(places.file_numbers[n]), int(places.offsets[n]), int(places.lengths[n]))
                )
                yield None


def _settled(packed: bytearray) -> Headers:
    """One channel's headers, with the timing qualities that follow from them all."""
    headers = np.frombuffer(packed, HEADER)
    order, qualities = np.argsort(headers["start_ns"], kind="stable"), headers["timing_quality"]
    qualities[order] = channel_qualities(qualities[order])
    return headers


def _unpack_all(raw: bytes) -> Samples | None:
    """Joined by a trace list. None unless all records are sound, and of one sample type."""
    try:
        # From a record list, libmseed decodes straight into the array: twice as fast.
        with MS3TraceList(buffer=raw, record_list=True) as traces:
            (segment,) = (segment for trace in traces for segment in trace)
            samples: Samples = segment.create_numpy_array_from_recordlist()
    except (MiniSEEDError, ValueError):
        try:  # a record list cannot decode old records that state no encoding
            records = MS3Record.from_buffer(raw, unpack_data=True)
            samples = np.concatenate([np.array(one.datasamples) for one in records], casting="no")
        except (MiniSEEDError, ValueError, TypeError):
            return None
    return None if get_error_messages() else samples


def unpack_record(raw: bytes) -> MS3Record | None:
    """One record with its samples decoded. None if it is damaged."""
    clear_error_messages()
    try:
        record = MS3Record.parse(raw, unpack_data=True)
        # libmseed only warns when a Steim record fails its check, though its samples are wrong.
        is_wrong = any("integrity" in text for text in get_error_messages())
    except (MiniSEEDError, ValueError):
        return None
    return None if is_wrong else record
