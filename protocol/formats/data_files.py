"""Data files of any format as blocks in time order, a few seconds in memory at a time."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..base.blocks import Block, duration_ns, first_index_at, stack_blocks
from ..base.errors import InputError
from ..base.units import SECOND_NS, SMALLEST_CLOCK_STEP_NS
from .miniseed_reader import Damage, MiniseedReader
from .obspy_reader import ObspyReader
from .runs import Run
from .seed_ids import seed_id

MAX_FILES = 100_000  # more is likely a slip in a pattern, and would take long to index
_READ_SAMPLES = 2**21  # decoded at once, over all channels: 8 MB, and few calls for each channel
_READ_LIMITS_S = (1.0, 600.0)  # a shorter read decodes records many times; a longer gains nothing
_COMPARED_SAMPLES = 64  # enough to tell a copy from other samples under the same stamps


@dataclass(frozen=True)
class _Turn:
    """When a run is given. What followed a step back of the clock must also follow here."""

    run: Run
    delay_ns: int
    is_repeat: bool

    @property
    def start_ns(self) -> int:
        return self.run.start_ns + self.delay_ns


class DataFiles:
    """An index of files. `wanted` are the site's channels, which may go by any of a run's names.

    Its pickle holds no samples and no open file, so one process can index for many.
    """

    def __init__(
        self, paths: Sequence[Path], wanted: Iterable[str] = (), in_memory: Iterable[Run] = ()
    ) -> None:
        if len(paths) > MAX_FILES:
            raise InputError(f"{len(paths)} files are over the limit of {MAX_FILES}")
        self._miniseed, self._others = MiniseedReader(), ObspyReader()
        for path in {path.resolve(): path for path in paths}.values():
            if not self._miniseed.add(path):
                self._others.add(path)
        self.runs = _by_name([*self._miniseed.take_runs(), *self._others.runs, *in_memory], wanted)

    @property
    def remarks(self) -> list[str]:
        """How doubtful headers were read."""
        return self._others.remarks[:20]

    def damage(self) -> list[Damage]:
        """What is no record, and the records that this copy has so far failed to decode."""
        return self._miniseed.damage()

    def runs_of(self, channels: Iterable[str]) -> list[Run]:
        """Channel by channel. One that the files lack has none."""
        return [run for channel in channels for run in self.runs.get(channel, [])]

    def blocks(
        self, channels: Iterable[str], block_s: float, span_ns: tuple[int, int] | None = None
    ) -> Iterator[Block]:
        """The samples of these channels, in the order in which they were taken.

        `span_ns` keeps the blocks that reach into that span of time stamps, whole: they are
        the very blocks of a full read. Files are decoded in stretches of about two million
        samples, and only the stretches that reach into the span.
        """

        def in_span(from_ns: int, until_ns: int) -> bool:
            return span_ns is None or (from_ns < span_ns[1] and until_ns > span_ns[0])

        turns = [t for name in dict.fromkeys(channels) for t in _turns(self.runs.get(name, []))]
        ahead = sorted(turns, key=lambda turn: turn.start_ns)[::-1]
        samples_per_s = sum({turn.run.channel: turn.run.rate_hz for turn in turns}.values())
        read_s = np.clip(_READ_SAMPLES / max(samples_per_s, 1), *_READ_LIMITS_S).item()
        read_ns = round(block_s * max(1, read_s // block_s) * SECOND_NS)
        active: list[_Turn] = []
        from_ns = 0
        while ahead or active:
            from_ns = from_ns if active else ahead[-1].start_ns
            until_ns = from_ns + read_ns
            while ahead and ahead[-1].start_ns < until_ns:
                active.append(ahead.pop())
            read: dict[int, list[Block]] = defaultdict(list)
            for turn in active:
                if in_span(from_ns - turn.delay_ns, until_ns - turn.delay_ns):
                    read[turn.delay_ns] += _read(turn, from_ns, until_ns)
            pieces = [
                (piece.start_ns + delay_ns, piece)
                for delay_ns, blocks in read.items()
                for block in stack_blocks(blocks)
                for piece in block.split(block_s)
                if in_span(piece.start_ns, piece.end_ns)
            ]
            yield from (piece for _, piece in sorted(pieces, key=lambda item: item[0]))
            active = [turn for turn in active if turn.run.end_ns + turn.delay_ns > until_ns]
            from_ns = until_ns


def describe_damage(damage: Iterable[Damage]) -> list[str]:
    """A warning for each file. Damage that several readers met counts once."""
    skipped = Counter[str]()
    for path, _, size in sorted(set(damage)):
        skipped[path] += size
    return [f"{path}: skipped {size} damaged bytes" for path, size in skipped.items()]


def _by_name(runs: list[Run], wanted: Iterable[str]) -> dict[str, list[Run]]:
    named: dict[str, list[Run]] = defaultdict(list)
    aliased: dict[str, list[Run]] = defaultdict(list)
    for run in runs:
        named[run.channel].append(run)
        for alias in run.aliases:
            aliased[alias].append(run)
    for name in wanted:
        if name not in named and (found := aliased.get(name) or named.get(seed_id(name))):
            if "#" not in name and len(ids := {run.channel for run in found}) > 1:
                raise InputError(
                    f"{name!r} stands for {len(ids)} channels: name one by its id, such as "
                    f"{min(ids)!r}"
                )
            named[name] = [replace(run, channel=name) for run in found]
    return dict(named)


def _turns(runs: list[Run]) -> Iterator[_Turn]:
    delay_ns, front = 0, None
    for run in sorted(runs, key=lambda run: (run.start_ns, -run.count)):
        overlap_ns = front.end_ns - run.start_ns if front else 0
        is_step = bool(
            front
            and overlap_ns >= SMALLEST_CLOCK_STEP_NS
            and run.end_ns > front.end_ns
            and _differ(front, run)
        )
        delay_ns += overlap_ns * is_step
        yield _Turn(run, delay_ns, overlap_ns >= SMALLEST_CLOCK_STEP_NS and not is_step)
        front = run if front is None or run.end_ns > front.end_ns else front


def _differ(earlier: Run, later: Run) -> bool:
    first = round((later.start_ns - earlier.start_ns) * earlier.rate_hz / SECOND_NS)
    count = min(_COMPARED_SAMPLES, earlier.count - first, later.count)
    old, new = (
        [value for _, samples in run.read(start, start + count) for value in samples.tolist()]
        for run, start in ((earlier, first), (later, 0))
    )
    return not np.array_equal(old, new, equal_nan=True)


def _read(turn: _Turn, from_ns: int, until_ns: int) -> Iterator[Block]:
    run = turn.run
    first = max(0, first_index_at(from_ns, turn.start_ns, run.rate_hz))
    stop = min(run.count, first_index_at(until_ns, turn.start_ns, run.rate_hz))
    for begin, end, quality in run.stretches(first, stop):
        for index, samples in run.read(begin, end):
            start_ns = run.start_ns + duration_ns(index, run.rate_hz)
            yield Block(
                (run.channel,), start_ns, run.rate_hz, samples[None], quality, turn.is_repeat
            )
