"""From blocks of any size, channel and order to steps on one grid.

Blocks that fit no running segment wait as strays. When most channels have strayed, a new segment
begins with them; when only a few have, those channels are mistimed and their blocks are refused.
"""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from ..protocol.blocks import SECOND_NS, Block, same_rate
from .grid import Grid, Step
from .segment import LONGEST_GAP_NS, STAMP_TOLERANCE_S, Arrival, Segment

_MAX_STRAY_BYTES = 256 * 2**20
_BLOCK_OVERHEAD_BYTES = 1024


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
        if rows and block.count:
            names = tuple(block.channels[row] for row in rows)
            own = Block(names, block.start_ns, block.rate_hz, block.samples[rows])
            yield from self._route(
                Arrival(own, np.array([self._numbers[n] for n in names]), ticket)
            )

    def finish(self) -> Iterator[Step]:
        while self._strays.arrivals:
            yield from self._settle_strays()
        if self._segment:
            yield from self._segment.release_all()
            self._segment = None

    def _route(self, arrival: Arrival) -> Iterator[Step]:
        strays = self._strays
        if self._segment and self._segment.takes(arrival.block):
            self._segment.add(arrival)
            yield from self._segment.release()
            if strays.arrivals:
                strays.bystanders.update(arrival.block.channels)
            return
        strays.add(arrival)
        if (
            len(strays.channels) == len(self._numbers)
            or abs(arrival.block.start_ns - strays.arrivals[0].block.start_ns) > self._wait_ns
            or strays.size_bytes > _MAX_STRAY_BYTES
        ):
            yield from self._settle_strays()

    def _settle_strays(self) -> Iterator[Step]:
        strays, self._strays = self._strays, _Strays()
        if self._segment:
            if len(strays.channels) <= len(strays.bystanders - strays.channels):
                for arrival in strays.arrivals:
                    self._segment.refuse(arrival)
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
        self.channels: set[str] = set()
        self.bystanders: set[str] = set()
        """Channels that have fitted the running segment since the first stray came."""
        self.size_bytes = 0

    def add(self, arrival: Arrival) -> None:
        self.arrivals.append(arrival)
        self.channels.update(arrival.block.channels)
        self.size_bytes += arrival.block.samples.nbytes + _BLOCK_OVERHEAD_BYTES
