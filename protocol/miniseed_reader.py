"""miniSEED files as blocks in time order, a few seconds in memory at a time."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from pymseed import MiniSEEDError, MS3Record, clear_error_messages, get_error_messages

from .blocks import SECOND_NS, Block, Samples, duration_ns, first_index_at, same_rate, stack_blocks
from .errors import InputError
from .miniseed_index import ChannelRecords, index_file

MAX_FILES = 100_000
_READ_S = 10.0
_FINE_STAMP_NS = 1_500
_COARSE_STAMP_NS = 100_000


@dataclass(frozen=True, eq=False)
class Run:
    """Records of one channel that follow each other without a gap."""

    channel: str
    start_ns: int
    rate_hz: float
    records: NDArray[np.intp]
    bounds: NDArray[np.int64]
    """The first sample of each record, and then the count of all."""

    @property
    def end_ns(self) -> int:
        return self.start_ns + duration_ns(int(self.bounds[-1]), self.rate_hz)


class MiniseedFiles:
    """Records may come in any order and be spread over the files in any way."""

    def __init__(self, paths: Sequence[Path]) -> None:
        if len(paths) > MAX_FILES:
            raise InputError(f"{len(paths)} files are over the limit of {MAX_FILES}")
        self._paths = list({path.resolve(): path for path in paths}.values())
        self._records: dict[str, ChannelRecords] = {}
        self._unindexed = [index_file(p, n, self._records) for n, p in enumerate(self._paths)]
        self._undecoded: set[tuple[int, int, int]] = set()
        self.runs = {name: _runs(name, records) for name, records in self._records.items()}

    def skipped_bytes(self) -> dict[str, int]:
        """For each damaged file, the bytes found unusable so far."""
        skipped = Counter(dict(enumerate(self._unindexed)))
        for file_number, _, length in self._undecoded:
            skipped[file_number] += length
        return {str(self._paths[number]): size for number, size in skipped.items() if size}

    def runs_of(self, channels: Iterable[str]) -> list[Run]:
        return [run for channel in channels for run in self.runs.get(channel, [])]

    def blocks(self, channels: Iterable[str], block_s: float) -> Iterator[Block]:
        """The samples of these channels, in blocks sorted by their start."""
        ahead = sorted(self.runs_of(dict.fromkeys(channels)), key=lambda run: run.start_ns)[::-1]
        read_ns = round(block_s * max(1, _READ_S // block_s) * SECOND_NS)
        active: list[Run] = []
        from_ns = 0
        while ahead or active:
            from_ns = from_ns if active else ahead[-1].start_ns
            until_ns = from_ns + read_ns
            while ahead and ahead[-1].start_ns < until_ns:
                active.append(ahead.pop())
            read = stack_blocks(b for run in active for b in self._read(run, from_ns, until_ns))
            pieces = [piece for block in read for piece in block.split(block_s)]
            yield from sorted(pieces, key=lambda piece: piece.start_ns)
            active = [run for run in active if run.end_ns > until_ns]
            from_ns = until_ns

    def _read(self, run: Run, from_ns: int, until_ns: int) -> Iterator[Block]:
        first = max(0, first_index_at(from_ns, run.start_ns, run.rate_hz))
        stop = min(int(run.bounds[-1]), first_index_at(until_ns, run.start_ns, run.rate_hz))
        if first >= stop:
            return
        low = int(np.searchsorted(run.bounds, first, side="right")) - 1
        high = int(np.searchsorted(run.bounds, stop))
        parts = zip(range(low, high), self._decode(run.channel, run.records[low:high]), strict=True)
        usable = [(position, part) for position, part in parts if part is not None]
        # A record that does not decode, or a change of sample type, ends a block.
        for _, stretch in groupby(enumerate(usable), lambda x: (x[1][0] - x[0], x[1][1].dtype)):
            positions, samples = zip(*(item for _, item in stretch), strict=True)
            base = int(run.bounds[positions[0]])
            begin = max(first, base)
            kept = np.concatenate(samples)[None, begin - base : stop - base]
            start_ns = run.start_ns + duration_ns(begin, run.rate_hz)
            yield Block((run.channel,), start_ns, run.rate_hz, kept)

    def _decode(self, channel: str, numbers: NDArray[np.intp]) -> Iterator[Samples | None]:
        records = self._records[channel]
        for file_number, in_file in groupby(numbers.tolist(), records.file_number.__getitem__):
            with self._paths[file_number].open("rb", buffering=0) as file:
                for number in in_file:
                    offset, length = records.offset[number], records.length[number]
                    file.seek(offset)
                    samples = _unpack(file.read(length), records.count[number])
                    if samples is None:
                        self._undecoded.add((file_number, offset, length))
                    yield samples


def _unpack(raw: bytes, count: int) -> Samples | None:
    clear_error_messages()
    try:
        record = MS3Record.parse(raw, unpack_data=True)
    except MiniSEEDError:
        return None
    # libmseed only warns when a Steim record fails its check, though its samples are wrong.
    if record.numsamples != count or any("integrity" in text for text in get_error_messages()):
        return None
    return np.array(record.np_datasamples)


def _runs(channel: str, records: ChannelRecords) -> list[Run]:
    """Each record is judged against its run's start, so small errors cannot add up."""
    order = np.argsort(records.start_ns, kind="stable")
    beginnings: list[tuple[int, int, float]] = []
    count = 0
    for position, number in enumerate(order):
        start_ns, rate_hz = records.start_ns[number], records.rate_hz[number]
        if not beginnings or not _continues(*beginnings[-1][1:], count, start_ns, rate_hz):
            beginnings.append((position, start_ns, rate_hz))
            count = 0
        count += records.count[number]
    counts = np.asarray(records.count)
    members = np.split(order, [position for position, _, _ in beginnings[1:]])
    return [
        Run(channel, start_ns, rate_hz, numbers, np.append(0, np.cumsum(counts[numbers])))
        for (_, start_ns, rate_hz), numbers in zip(beginnings, members, strict=True)
    ]


def _continues(run_ns: int, run_hz: float, count: int, start_ns: int, rate_hz: float) -> bool:
    due_ns = run_ns + duration_ns(count, run_hz)
    # miniSEED 2 stamps may be rounded to 0.1 ms.
    rounded = start_ns % _COARSE_STAMP_NS == 0
    tolerance_ns = _COARSE_STAMP_NS - 1 if rounded else _FINE_STAMP_NS
    return same_rate(run_hz, rate_hz) and abs(start_ns - due_ns) <= tolerance_ns
