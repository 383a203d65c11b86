"""Placing blocks on one grid, and releasing steps when they are full or overdue."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..protocol.blocks import SECOND_NS, Block, same_rate
from ..wavefield.arrays import Mask
from .grid import STEP_NS, Grid, Step

LONGEST_GAP_NS = 60 * SECOND_NS
STAMP_TOLERANCE_S = 2e-6
# A channel keeps its slots until it is this far off, so half a sample cannot flip back and forth.
_SLIP_SAMPLES = 0.75
_LARGEST_COUNT = 1e30


@dataclass(frozen=True, eq=False)
class Arrival:
    """The rows of a block that belong to the group, and which of its channels they are."""

    block: Block
    channels: NDArray[np.intp]
    ticket: int


class Segment:
    def __init__(self, grid: Grid, channel_count: int, wait_ns: int, next_step: int) -> None:
        self.grid = grid
        self.next_step = next_step
        self._channel_count, self._wait_ns = channel_count, wait_ns
        self._open: dict[int, tuple[Step, Mask]] = {}
        self._lateness = np.zeros(channel_count)  # in samples
        self._dropped = np.zeros(channel_count, dtype=np.int64)
        self._mistimed = np.zeros(channel_count, dtype=np.bool_)
        self._stop_index = grid.first_index(next_step)
        self._newest_start_ns = next_step * STEP_NS

    @property
    def end_ns(self) -> int:
        return self.grid.time_ns(self._stop_index)

    def tickets(self) -> list[int]:
        return [step.ticket for step, _ in self._open.values() if step.ticket is not None]

    def takes(self, block: Block) -> bool:
        return (
            same_rate(block.rate_hz, self.grid.rate_hz)
            and block.start_ns - self.end_ns <= LONGEST_GAP_NS
            and self.next_step * STEP_NS - block.end_ns <= LONGEST_GAP_NS
        )

    def refuse(self, arrival: Arrival) -> None:
        self._dropped[arrival.channels] += arrival.block.count
        self._mistimed[arrival.channels] = True

    def add(self, arrival: Arrival) -> None:
        block, channels = arrival.block, arrival.channels
        position = self.grid.position(block.start_ns)
        known = self._lateness[channels]
        indices = np.rint(position - known)
        indices[np.abs(position - indices) > _SLIP_SAMPLES] = round(position)
        moved = np.abs(position - indices - known) > STAMP_TOLERANCE_S * self.grid.rate_hz
        self._lateness[channels] = np.where(moved, position - indices, known)
        for index in set(indices.tolist()):
            rows = indices == index
            self._place(block.samples[rows], channels[rows], int(index), arrival.ticket)
        # A block's start proves that time has passed; its end says only how long blocks are.
        self._newest_start_ns = max(self._newest_start_ns, block.start_ns)

    def release(self) -> Iterator[Step]:
        while (self.next_step + 1) * STEP_NS <= self._newest_start_ns - self._wait_ns or (
            self.next_step in self._open and self._open[self.next_step][1].all()
        ):
            yield self._take_next()

    def release_all(self) -> Iterator[Step]:
        """The rest, up to the last sample. The last step may be empty."""
        while self.grid.first_index(self.next_step + 1) <= self._stop_index:
            yield self._take_next()
        last = self._take_next()
        last.counts = last.counts[:, : self._stop_index - last.first_index]
        last.is_last = True
        yield last

    def _place(
        self, samples: NDArray[np.generic], channels: NDArray[np.intp], index: int, ticket: int
    ) -> None:
        with np.errstate(invalid="ignore"):
            counts = samples.astype(np.float64)
        counts[~(np.abs(counts) < _LARGEST_COUNT)] = np.nan
        stop = index + counts.shape[1]
        first = min(stop, max(index, self.grid.first_index(self.next_step)))
        self._dropped[channels] += first - index
        self._stop_index = max(self._stop_index, stop)
        while first < stop:
            step, received = self._opened(self.grid.step_number(first))
            until = min(stop, step.first_index + step.count)
            slots = channels, slice(first - step.first_index, until - step.first_index)
            new, taken = counts[:, first - index : until - index], received[slots]
            if taken.any():
                step.dropped[channels] += taken.sum(axis=1)
                new = np.where(taken, step.counts[slots], new)
            unset = channels[np.isnan(step.lateness_s[channels])]
            step.lateness_s[unset] = self._lateness[unset] / self.grid.rate_hz
            step.counts[slots], received[slots] = new, True
            step.ticket = ticket if step.ticket is None else step.ticket
            first = until

    def _opened(self, number: int) -> tuple[Step, Mask]:
        if number not in self._open:
            first, stop = self.grid.first_index(number), self.grid.first_index(number + 1)
            shape = (self._channel_count, stop - first)
            step = Step(
                self.grid,
                number,
                first,
                counts=np.full(shape, np.nan),
                lateness_s=np.full(self._channel_count, np.nan),
                dropped=np.zeros_like(self._dropped),
                mistimed=np.zeros_like(self._mistimed),
            )
            self._open[number] = step, np.zeros(shape, dtype=np.bool_)
        return self._open[number]

    def _take_next(self) -> Step:
        step, _ = self._opened(self.next_step)
        del self._open[self.next_step]
        self.next_step += 1
        step.dropped += self._dropped
        step.mistimed |= self._mistimed
        self._dropped[:], self._mistimed[:] = 0, False
        return step
