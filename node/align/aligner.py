"""From blocks of any size, channel and order to steps on one grid.

Blocks that fit no running segment wait as strays. When most channels have strayed, a new segment
begins with them; when only a few have, those channels are mistimed and their blocks are refused.
A step back in time, or an absurd time, is believed only once the old stream has not gone on.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...protocol.base.blocks import Block, same_rate
from ...protocol.base.units import DAY_NS, MIN_RATE_HZ, SECOND_NS
from ..model.grid import Grid, Step
from .clocks import STAMP_TOLERANCE_S
from .segment import LONGEST_GAP_NS, Arrival, Segment

_MAX_STRAY_BYTES = 64 * 2**20
_BLOCK_OVERHEAD_BYTES = 1024
_LONGEST_BACKFILL_BURST_NS = 30 * SECOND_NS


class Aligner:
    """`wait_s` is how long, in data time, a step waits for a channel that lags."""

    def __init__(self, channels: Sequence[str], wait_s: float) -> None:
        self._numbers = {channel: number for number, channel in enumerate(channels)}
        self._wait_ns = round(wait_s * SECOND_NS)
        self._segment: Segment | None = None
        self._segments_begun = 0
        self._strays = _Strays()

    def resume(self, grid: Grid, next_step: int) -> None:
        """Go on with a segment that an earlier process began."""
        next_step = max(next_step, grid.step_number(0))
        self._segment = Segment(grid, len(self._numbers), self._wait_ns, next_step)
        self._segments_begun = grid.segment + 1

    def tickets(self) -> list[int]:
        """Of the blocks that are not yet wholly released."""
        held = [arrival.ticket for arrival in self._strays.arrivals]
        return held + (self._segment.tickets() if self._segment else [])

    def push(self, block: Block, ticket: int) -> Iterator[Step]:
        rows = [row for row, channel in enumerate(block.channels) if channel in self._numbers]
        if rows and block.count and block.rate_hz >= MIN_RATE_HZ:
            if len(rows) < len(block.channels):
                names = tuple(block.channels[row] for row in rows)
                block = replace(block, channels=names, samples=block.samples[rows])
            channels = np.array([self._numbers[name] for name in block.channels])
            yield from self._route(Arrival(block, channels, ticket))

    def finish(self) -> Iterator[Step]:
        while self._strays.arrivals:
            yield from self._settle_strays()
        if self._segment:
            yield from self._segment.release_all()
            self._segment = None

    def _route(self, arrival: Arrival) -> Iterator[Step]:
        segment, strays = self._segment, self._strays
        if (
            segment
            and segment.takes(arrival.block)
            and not strays.goes_on_with(arrival)
            and not segment.may_be_clock_step(arrival)
        ):
            if strays.arrivals and segment.lead_ns(arrival) > 0:
                self._disprove(segment, arrival)
            segment.add(arrival)
            yield from segment.release()
            if self._strays.arrivals:
                self._strays.bystanders.update(arrival.block.channels)
            return
        strays.add(arrival)
        if self._are_strays_ripe():
            yield from self._settle_strays()

    def _is_doubtful(self, block: Block) -> bool:
        ahead_ns = block.start_ns - self._segment.end_ns if self._segment else 0
        return not -SECOND_NS // 2 < ahead_ns < DAY_NS

    def _disprove(self, segment: Segment, live: Arrival) -> None:
        """These channels go on as before, so their doubtful blocks were no break."""
        old, self._strays = self._strays, _Strays()
        self._strays.bystanders = old.bystanders
        for stray in old.arrivals:
            is_own = not set(live.block.channels).isdisjoint(stray.block.channels)
            if is_own and self._is_doubtful(stray.block):
                self._absorb(segment, stray)
            else:
                self._strays.add(stray)
        if not self._strays.arrivals:
            self._strays.bystanders = set()

    @staticmethod
    def _absorb(segment: Segment, stray: Arrival) -> None:
        (segment.add if segment.takes(stray.block) else segment.refuse)(stray)

    def _are_strays_ripe(self) -> bool:
        segment, strays = self._segment, self._strays
        first, last = strays.arrivals[0].block, strays.arrivals[-1]
        is_everyone, patience_ns = len(strays.channels) == len(self._numbers), self._wait_ns
        if segment and self._is_doubtful(first) and same_rate(first.rate_hz, segment.grid.rate_hz):
            has_passed = segment.takes(last.block) and segment.lead_ns(last) > 0
            is_everyone &= has_passed
            if LONGEST_GAP_NS < segment.end_ns - first.start_ns < DAY_NS:
                patience_ns = max(patience_ns, _LONGEST_BACKFILL_BURST_NS)
        return (
            is_everyone
            or abs(last.block.start_ns - first.start_ns) > patience_ns
            or strays.size_bytes > _MAX_STRAY_BYTES
        )

    def _settle_strays(self) -> Iterator[Step]:
        strays, self._strays = self._strays, _Strays()
        if self._segment:
            if len(strays.channels) <= len(strays.bystanders - strays.channels.keys()):
                for arrival in strays.arrivals:
                    self._absorb(self._segment, arrival)
                yield from self._segment.release()
                return
            yield from self._segment.release_all()
        grid = self._choose_grid(strays.arrivals)
        self.resume(grid, grid.step_number(0))
        assert self._segment is not None
        fitting = [self._segment.takes(arrival.block) for arrival in strays.arrivals]
        # All that fit go in before any step leaves, so their order does not matter.
        for arrival, fits in zip(strays.arrivals, fitting, strict=True):
            if fits:
                self._segment.add(arrival)
        yield from self._segment.release()
        for arrival, fits in zip(strays.arrivals, fitting, strict=True):
            if not fits:
                yield from self._route(arrival)

    def _choose_grid(self, arrivals: list[Arrival]) -> Grid:
        """The rate and sample phase that most channels share, from the earliest sample on."""
        first_ns = arrivals[0].block.start_ns
        earliest: dict[int, Block] = {}
        for arrival in sorted(arrivals, key=lambda one: -one.block.start_ns):
            if abs(arrival.block.start_ns - first_ns) <= min(self._wait_ns, LONGEST_GAP_NS / 2):
                earliest |= dict.fromkeys(arrival.channels.tolist(), arrival.block)
        blocks = [block for _, block in sorted(earliest.items())]
        rate_hz = Counter(block.rate_hz for block in blocks).most_common(1)[0][0]
        starts_ns = [block.start_ns for block in blocks if same_rate(block.rate_hz, rate_hz)]
        positions = np.array([ns - first_ns for ns in starts_ns]) * rate_hz / SECOND_NS
        apart = positions[:, None] - positions
        in_phase = np.abs(apart - np.rint(apart)) <= STAMP_TOLERANCE_S * rate_hz
        leader = Grid(0, starts_ns[int(in_phase.sum(axis=1).argmax())], rate_hz)
        origin_ns = leader.time_ns(round(leader.position(min(starts_ns))))
        return Grid(self._segments_begun, origin_ns, rate_hz)


class _Strays:
    def __init__(self) -> None:
        self.arrivals: list[Arrival] = []
        self.channels: dict[str, int] = {}
        """Where each one's last stray ends."""
        self.bystanders: set[str] = set()
        """Channels that have fitted the running segment since the first stray came."""
        self.size_bytes = 0

    def goes_on_with(self, arrival: Arrival) -> bool:
        block = arrival.block
        end_ns = self.channels.get(block.channels[0])
        return end_ns is not None and abs(block.start_ns - end_ns) * block.rate_hz < SECOND_NS / 2

    def add(self, arrival: Arrival) -> None:
        self.arrivals.append(arrival)
        self.channels |= dict.fromkeys(arrival.block.channels, arrival.block.end_ns)
        self.size_bytes += arrival.block.samples.nbytes + _BLOCK_OVERHEAD_BYTES
