"""Placing blocks on one grid, and releasing steps when they are full or overdue."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...protocol.base.blocks import Block, same_rate
from ...protocol.base.units import DAY_NS, SECOND_NS, SMALLEST_CLOCK_STEP_NS
from ...wavefield.arrays import Real
from ..model.grid import CONFLICTING, DUPLICATE, LATE, STEP_NS, Grid, Slip, Step
from .clocks import ChannelClocks, Channels, Rows

LONGEST_GAP_NS = 60 * SECOND_NS
_REMEMBERED_STEPS = LONGEST_GAP_NS // STEP_NS
_AWAY_AFTER_STEPS = 30 * SECOND_NS // STEP_NS
_LONGEST_LONE_REPEAT_NS = 3 * SECOND_NS // 2
_LARGEST_COUNT = 1e30
_LARGEST_SINGLE = 2**24
_SCRAMBLER = np.uint32(0x9E3779B1)

Marks = NDArray[np.uint8]


@dataclass(frozen=True, eq=False)
class Arrival:
    """The rows of a block that belong to the group, and which of its channels they are."""

    block: Block
    channels: Channels
    ticket: int


class Segment:
    def __init__(self, grid: Grid, channel_count: int, wait_ns: int, next_step: int) -> None:
        self.grid = grid
        self.next_step = next_step
        self._channel_count, self._wait_ns = channel_count, wait_ns
        self._open: dict[int, Step] = {}
        self._marks: dict[int, Marks] = {}
        """A byte's hash of each sample that came, and 0 elsewhere: enough to know it again."""
        self._clocks = ChannelClocks(channel_count, grid.rate_hz)
        self._absent_steps = np.zeros(channel_count, dtype=np.int64)
        self._lateness_s: Real = np.zeros(channel_count)
        self._stop_index = grid.first_index(next_step)
        self._newest_start_ns = next_step * STEP_NS

    @property
    def end_ns(self) -> int:
        return self.grid.time_ns(self._stop_index)

    def tickets(self) -> list[int]:
        return [step.ticket for step in self._open.values() if step.ticket is not None]

    def takes(self, block: Block) -> bool:
        return (
            same_rate(block.rate_hz, self.grid.rate_hz)
            and block.start_ns - self.end_ns <= LONGEST_GAP_NS
            and self.next_step * STEP_NS - block.end_ns <= LONGEST_GAP_NS
        )

    def lead_ns(self, arrival: Arrival) -> int:
        """How far it reaches past the newest sample of its channels."""
        front = max(0, int(self._clocks.front[arrival.channels].max()))
        lead_ns = arrival.block.end_ns - self.grid.time_ns(front)
        return lead_ns if abs(lead_ns) * self.grid.rate_hz > SECOND_NS else 0

    def may_be_clock_step(self, arrival: Arrival) -> bool:
        """Whether it brings other values for times well behind its channels' newest."""
        block, lead_ns = arrival.block, self.lead_ns(arrival)
        behind_ns = block.end_ns - block.start_ns - lead_ns
        if block.is_repeat or behind_ns < SMALLEST_CLOCK_STEP_NS:
            return False
        is_leap_second = abs((block.start_ns + DAY_NS // 2) % DAY_NS - DAY_NS // 2) <= SECOND_NS
        if not lead_ns and behind_ns < _LONGEST_LONE_REPEAT_NS and not is_leap_second:
            return False  # the last block once more
        index = self._clocks.seats(arrival.channels, self.grid.position(block.start_ns)).index
        marks = _marks_of(_usable(block))
        for first in set(index.tolist()):
            rows = index == first
            for number, slots, taken in self._spans(first, first + block.count):
                if number in self._marks:
                    old = self._marks[number][arrival.channels[rows], slots]
                    if ((old != 0) & (old != marks[rows, taken])).any():
                        return True
        return False

    def refuse(self, arrival: Arrival) -> None:
        """Count a block that has no place here. Old samples at the right rate are just late."""
        block, step = arrival.block, self._opened(self.next_step)
        step.unused[LATE, arrival.channels] += block.count
        is_backfill = 0 < self.end_ns - block.start_ns < DAY_NS
        step.mistimed[arrival.channels] |= not (
            is_backfill and same_rate(block.rate_hz, self.grid.rate_hz)
        )

    def add(self, arrival: Arrival) -> None:
        block, channels = arrival.block, arrival.channels
        seats = self._clocks.seats(channels, self.grid.position(block.start_ns))
        self._clocks.advance(channels, seats, block.count)
        counts = _usable(block)
        places = set(zip(seats.index.tolist(), seats.slip.tolist(), strict=True))
        for index, slip in places:
            rows = (seats.index == index) & (seats.slip == slip) if len(places) > 1 else slice(None)
            own, lateness = counts[rows], seats.lateness[rows]
            if slip:
                self._note_slip(channels[rows], index - slip, slip, own[:, 0], lateness)
                # The slot that a slip leaves free gets a copy; the one it doubles keeps the old.
                own = np.hstack([own[:, :1], own]) if slip > 0 else own[:, 1:]
            self._place(own, channels[rows], index - slip, lateness, arrival)
        self._absent_steps[channels] = 0
        # A block's start proves that time has passed; its end says only how long blocks are.
        self._newest_start_ns = max(self._newest_start_ns, block.start_ns)

    def release(self) -> Iterator[Step]:
        while self._is_due():
            yield self._take_next()

    def release_all(self) -> Iterator[Step]:
        """The rest, up to the last sample. The last step may be empty."""
        while self.grid.first_index(self.next_step + 1) <= self._stop_index:
            yield self._take_next()
        last = self._take_next()
        last.counts = last.counts[:, : self._stop_index - last.first_index]
        last.is_last = True
        yield last

    def _is_due(self) -> bool:
        passed_ns = self._newest_start_ns - (self.next_step + 1) * STEP_NS
        if passed_ns >= self._wait_ns:
            return True
        if self.next_step not in self._open:
            return False
        is_whole = self._marks[self.next_step].min(axis=1, initial=1) > 0
        if passed_ns >= 0:  # a channel that has long been away must not delay the others for good
            is_whole |= self._absent_steps >= _AWAY_AFTER_STEPS
        return bool(is_whole.all())

    def _spans(self, index: int, stop: int) -> Iterator[tuple[int, slice, slice]]:
        """For each step that these slots touch: its number, its part, and the block's part."""
        first = max(index, 0)
        while first < stop:
            number = self.grid.step_number(first)
            base = self.grid.first_index(number)
            until = min(stop, self.grid.first_index(number + 1))
            yield number, slice(first - base, until - base), slice(first - index, until - index)
            first = until

    def _place(
        self, counts: Real, channels: Channels, index: int, lateness: Real, arrival: Arrival
    ) -> None:
        marks, stop = _marks_of(counts), index + counts.shape[1]
        self._stop_index = max(self._stop_index, stop)
        unplaced, rows = counts.shape[1], _as_slice(channels)
        for number, slots, taken in self._spans(index, stop):
            if number < self.next_step and number not in self._marks:
                continue
            unplaced -= taken.stop - taken.start
            step = self._opened(max(number, self.next_step))
            old, new = self._marks[number][rows, slots], counts[:, taken]
            if number < self.next_step:
                step.unused[LATE, rows] += (old == 0).sum(axis=1)
            if np.count_nonzero(old):
                is_held = old != 0
                differs = (is_held & (old != marks[:, taken])).any(axis=1)
                step.unused[np.where(differs, CONFLICTING, DUPLICATE), channels] += is_held.sum(1)
                step.mistimed[rows] |= differs
                marks[:, taken] = np.where(is_held, old, marks[:, taken])
                if number >= self.next_step:
                    new = np.where(is_held, step.counts[rows, slots], new)
            self._marks[number][rows, slots] = marks[:, taken]
            if number >= self.next_step:
                if new.itemsize > step.counts.itemsize:
                    step.counts = step.counts.astype(new.dtype)
                step.counts[rows, slots] = new
                self._note_clocks(step, rows, lateness, arrival)
        if unplaced:
            self._opened(self.next_step).unused[LATE, rows] += unplaced

    def _note_clocks(self, step: Step, rows: Rows, lateness: Real, arrival: Arrival) -> None:
        """A step keeps what each channel's first block in it says."""
        unset = np.isnan(step.lateness_s[rows])
        if count := np.count_nonzero(unset):
            new = rows
            if count < len(unset):
                new, lateness = np.arange(self._channel_count)[rows][unset], lateness[unset]
            step.lateness_s[new] = lateness / self.grid.rate_hz
            step.drift_ppm[new] = self._clocks.drift_ppm(new, step.first_index)
        if (quality := arrival.block.timing_quality) is not None:
            step.timing_quality[rows] = np.fmin(step.timing_quality[rows], quality)
        step.ticket = arrival.ticket if step.ticket is None else step.ticket

    def _note_slip(
        self, channels: Channels, index: int, direction: int, counts: Real, lateness: Real
    ) -> None:
        if (number := self.grid.step_number(index)) >= self.next_step:
            step = self._opened(number)
            step.lateness_s[channels] = lateness / self.grid.rate_hz
            step.drift_ppm[channels] = self._clocks.drift_ppm(channels, index)
            step.slips += [
                Slip(channel, index, direction, count)
                for channel, count in zip(channels.tolist(), counts.tolist(), strict=True)
            ]

    def _opened(self, number: int) -> Step:
        if number not in self._open:
            first, stop = self.grid.first_index(number), self.grid.first_index(number + 1)
            shape = (self._channel_count, stop - first)
            lateness_s, drift_ppm, timing_quality = np.full((3, self._channel_count), np.nan)
            self._marks[number] = np.zeros(shape, dtype=np.uint8)
            self._open[number] = Step(
                self.grid,
                number,
                first,
                np.full(shape, np.nan, dtype=np.float32),
                lateness_s,
                drift_ppm,
                timing_quality,
                unused=np.zeros((3, self._channel_count), dtype=np.int64),
                mistimed=np.zeros(self._channel_count, dtype=np.bool_),
                slips=[],
            )
        return self._open[number]

    def _take_next(self) -> Step:
        step = self._opened(self.next_step)
        is_away = self._clocks.front <= step.first_index
        if np.count_nonzero(is_away) and self._marks[step.number].any():
            self._absent_steps += is_away
        np.copyto(step.lateness_s, self._lateness_s, where=np.isnan(step.lateness_s))
        self._lateness_s = step.lateness_s
        del self._open[step.number]
        self._marks.pop(step.number - _REMEMBERED_STEPS, None)
        self.next_step += 1
        return step


def _as_slice(channels: Channels) -> Rows:
    """Where they follow one another, as in most blocks: a slice is far quicker to index with."""
    numbers = channels.tolist()
    first, stop = numbers[0], numbers[0] + len(numbers)
    return slice(first, stop) if numbers == list(range(first, stop)) else channels


def _usable(block: Block) -> Real:
    """In single precision, if that loses nothing."""
    samples = block.samples
    if samples.dtype.kind != "f":
        fits = samples.min() >= -_LARGEST_SINGLE and samples.max() <= _LARGEST_SINGLE
        return samples.astype(np.float32 if fits else np.float64, order="C")
    with np.errstate(invalid="ignore"):
        counts = samples.astype(np.promote_types(samples.dtype, np.float32), order="C")
        counts[~(np.abs(counts) < _LARGEST_COUNT)] = np.nan
    return counts


def _marks_of(counts: Real) -> Marks:
    """The same for a value in either precision."""
    single = counts.astype(np.float32, copy=False)
    mixed = single.view(np.uint32) * _SCRAMBLER
    if counts.dtype != np.float32:
        mixed += np.nan_to_num(counts - single).astype(np.float32).view(np.uint32) // 7 * _SCRAMBLER
    mixed >>= np.uint32(24)
    marks = mixed.astype(np.uint8)
    marks += marks == 0
    return marks
