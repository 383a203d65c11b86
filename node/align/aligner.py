"""From blocks of any size, channel and order to steps on one grid.

Blocks that fit no running segment wait off the grid. When most channels are there, a new segment
begins with them; when only a few are, those channels are mistimed and their blocks are refused.
That holds for a clock that jumps ahead too. A step back in time, or an absurd time, is believed
only once the old stream has not gone on.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ...protocol.base.blocks import Block, same_rate
from ...protocol.base.units import DAY_NS, MIN_RATE_HZ, SECOND_NS
from ...wavefield.arrays import Real
from ..model.grid import Grid, Step
from .clocks import STAMP_TOLERANCE_S, Channels
from .segment import GroupBlock, Segment
from .waiting import LONGEST_GAP_NS, Patience

_MAX_OFF_GRID_BYTES = 64 * 2**20  # beyond this they are settled at once, to bound the memory
_BLOCK_OVERHEAD_BYTES = 1024  # about what Python needs for a block, beside its samples
_LONGEST_BACKFILL_BURST_NS = 30 * SECOND_NS  # old data for longer means that the clock is back


class Aligner:
    """`wait_s` is how long, in data time, a step waits for a channel that lags.

    With `is_live`, blocks come as digitizers fill them, and the wait grows with their length.
    """

    def __init__(self, channels: Sequence[str], wait_s: float, is_live: bool = False) -> None:
        self._numbers = {channel: number for number, channel in enumerate(channels)}
        self._rows_of = lru_cache(maxsize=1)(self._find_rows)
        self._patience = Patience(len(channels), wait_s, is_live)
        self._segment: Segment | None = None
        self._segments_begun = 0
        self._off_grid = _OffGridBlocks()

    def resume(self, grid: Grid, next_step: int, clocks: Real | None = None) -> None:
        """Go on with a segment that an earlier process began, with the `clocks` of that step."""
        next_step = max(next_step, grid.step_number(0))
        self._segment = Segment(grid, len(self._numbers), self._patience, next_step, clocks)
        self._segments_begun = grid.segment + 1

    def block_numbers(self) -> list[int]:
        """Of the blocks that are not yet wholly released."""
        held = [given.number for given in self._off_grid.blocks]
        return held + (self._segment.block_numbers() if self._segment else [])

    def push(self, block: Block, number: int) -> Iterator[Step]:
        """The steps that a block releases. `number` counts blocks in their order of arrival."""
        rows, channels = self._rows_of(block.channels)
        if rows and block.count and block.rate_hz >= MIN_RATE_HZ:
            if len(rows) < len(block.channels):
                names = tuple(block.channels[row] for row in rows)
                block = replace(block, channels=names, samples=block.samples[rows])
            self._patience.hear(block)
            yield from self._route(GroupBlock(block, channels, number))

    def finish(self) -> Iterator[Step]:
        """All the steps that are left, as no more blocks will come."""
        while self._off_grid.blocks:
            yield from self._settle_off_grid()
        if self._segment:
            yield from self._segment.release_all()
            self._segment = None

    def _find_rows(self, names: tuple[str, ...]) -> tuple[list[int], Channels]:
        rows = [row for row, name in enumerate(names) if name in self._numbers]
        return rows, np.array([self._numbers[names[row]] for row in rows], dtype=np.intp)

    def _route(self, given: GroupBlock) -> Iterator[Step]:
        segment, off_grid = self._segment, self._off_grid
        if (
            segment
            and segment.takes(given.block)
            and not segment.is_ahead(given.block)
            and not off_grid.goes_on_with(given)
            and not segment.may_be_clock_step(given)
        ):
            if off_grid.blocks and segment.lead_ns(given) > 0:
                self._disprove(segment, given)
            segment.add(given)
            yield from segment.release()
            if self._off_grid.blocks:
                self._off_grid.on_grid.update(given.block.channels)
            return
        off_grid.add(given)
        if self._have_waited_enough():
            yield from self._settle_off_grid()

    def _is_doubtful(self, block: Block) -> bool:
        ahead_ns = block.start_ns - self._segment.end_ns if self._segment else 0
        return not -SECOND_NS // 2 < ahead_ns < DAY_NS

    def _disprove(self, segment: Segment, live: GroupBlock) -> None:
        """These channels go on as before, so their doubtful blocks were no break."""
        old, self._off_grid = self._off_grid, _OffGridBlocks()
        self._off_grid.on_grid = old.on_grid
        for waiting in old.blocks:
            is_own = not set(live.block.channels).isdisjoint(waiting.block.channels)
            is_passed = waiting.block.start_ns <= live.block.end_ns + SECOND_NS // 2
            is_passed &= segment.takes(waiting.block)
            if is_own and (is_passed or self._is_doubtful(waiting.block)):
                self._absorb(segment, waiting)
            else:
                self._off_grid.add(waiting)
        if not self._off_grid.blocks:
            self._off_grid.on_grid = set()

    @staticmethod
    def _absorb(segment: Segment, waiting: GroupBlock) -> None:
        (segment.add if segment.takes(waiting.block) else segment.refuse)(waiting)

    def _have_waited_enough(self) -> bool:
        segment, off_grid = self._segment, self._off_grid
        first, last = off_grid.blocks[0].block, off_grid.blocks[-1]
        is_everyone, patience_ns = (
            len(off_grid.channels) == len(self._numbers),
            self._patience.wait_ns,
        )
        if segment is None:
            patience_ns = self._patience.first_wait_ns
        if segment and self._is_doubtful(first) and same_rate(first.rate_hz, segment.grid.rate_hz):
            has_passed = segment.takes(last.block) and segment.lead_ns(last) > 0
            is_everyone &= has_passed
            if LONGEST_GAP_NS < segment.end_ns - first.start_ns < DAY_NS:
                patience_ns = max(patience_ns, _LONGEST_BACKFILL_BURST_NS)
        # By one channel's own stamps, as two clocks may differ by anything.
        waited_ns = abs(last.block.start_ns - off_grid.first_starts_ns[last.block.channels[0]])
        return is_everyone or waited_ns > patience_ns or off_grid.size_bytes > _MAX_OFF_GRID_BYTES

    def _settle_off_grid(self) -> Iterator[Step]:
        off_grid, self._off_grid = self._off_grid, _OffGridBlocks()
        segment, blocks = self._segment, off_grid.blocks
        if segment and len(off_grid.channels) <= len(off_grid.on_grid - off_grid.channels.keys()):
            is_ahead = segment.is_ahead(blocks[-1].block)
            for given in blocks:
                if segment.takes(given.block) and not is_ahead:
                    segment.add(given)
                else:
                    segment.refuse(given)
            yield from segment.release()
            return
        first = self._agreed_start(off_grid)
        is_after_gap = segment and segment.takes(first) and first.start_ns >= segment.end_ns
        if not is_after_gap:
            yield from segment.release_all() if segment else ()
            grid = self._choose_grid(blocks, first.start_ns)
            self.resume(grid, grid.step_number(0))
        assert self._segment is not None
        latest_ns = first.start_ns + self._patience.first_wait_ns
        fitting = [
            self._segment.takes(one.block)
            and off_grid.first_starts_ns[one.block.channels[0]] <= latest_ns
            for one in blocks
        ]
        # All that fit go in before any step leaves, so their order does not matter.
        for given, fits in zip(blocks, fitting, strict=True):
            if fits:
                self._segment.add(given)
        yield from self._segment.release()
        for given, fits in zip(blocks, fitting, strict=True):
            if not fits:
                yield from self._route(given)

    def _agreed_start(self, off_grid: "_OffGridBlocks") -> Block:
        """The first block to come of those that start near the most channels' first ones."""
        starts_ns = np.array(list(off_grid.first_starts_ns.values()), dtype=np.float64)
        company = np.sum(np.abs(starts_ns[:, None] - starts_ns) <= self._near_ns, axis=1)
        leader = list(off_grid.first_starts_ns)[int(company.argmax())]
        return next(one.block for one in off_grid.blocks if leader in one.block.channels)

    @property
    def _near_ns(self) -> int:
        return min(self._patience.first_wait_ns, LONGEST_GAP_NS // 2)

    def _choose_grid(self, blocks: list[GroupBlock], first_ns: int) -> Grid:
        """The rate and sample phase that most channels share, from the earliest sample on."""
        earliest: dict[int, Block] = {}
        for given in sorted(blocks, key=lambda one: -one.block.start_ns):
            if abs(given.block.start_ns - first_ns) <= self._near_ns:
                earliest |= dict.fromkeys(given.channels.tolist(), given.block)
        firsts = [block for _, block in sorted(earliest.items())]
        rate_hz = Counter(block.rate_hz for block in firsts).most_common(1)[0][0]
        starts_ns = [block.start_ns for block in firsts if same_rate(block.rate_hz, rate_hz)]
        positions = np.array([ns - first_ns for ns in starts_ns]) * rate_hz / SECOND_NS
        apart = positions[:, None] - positions
        in_phase = np.abs(apart - np.rint(apart)) <= STAMP_TOLERANCE_S * rate_hz
        leader = Grid(0, starts_ns[int(in_phase.sum(axis=1).argmax())], rate_hz)
        origin_ns = leader.time_ns(round(leader.position(min(starts_ns))))
        return Grid(self._segments_begun, origin_ns, rate_hz)


class _OffGridBlocks:
    def __init__(self) -> None:
        self.blocks: list[GroupBlock] = []
        self.channels: dict[str, int] = {}
        """Where each one's last block here ends."""
        self.first_starts_ns: dict[str, int] = {}
        self.on_grid: set[str] = set()
        """Channels that have fitted the running segment since the first of these came."""
        self.size_bytes = 0

    def goes_on_with(self, given: GroupBlock) -> bool:
        block = given.block
        end_ns = self.channels.get(block.channels[0])
        return end_ns is not None and abs(block.start_ns - end_ns) * block.rate_hz < SECOND_NS / 2

    def add(self, given: GroupBlock) -> None:
        self.blocks.append(given)
        self.channels |= dict.fromkeys(given.block.channels, given.block.end_ns)
        for channel in given.block.channels:
            self.first_starts_ns.setdefault(channel, given.block.start_ns)
        self.size_bytes += given.block.samples.nbytes + _BLOCK_OVERHEAD_BYTES
