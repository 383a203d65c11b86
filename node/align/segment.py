"""Placing blocks on one grid, and releasing steps when they are full or overdue."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...protocol.base.blocks import Block, same_rate
from ...protocol.base.units import DAY_NS, SECOND_NS, SMALLEST_CLOCK_STEP_NS
from ...wavefield.arrays import Real, as_index
from ..model.grid import CONFLICTING, DUPLICATE, LATE, LATENESS, STEP_NS, Grid, Slip, Step
from .clocks import ChannelClocks, Channels
from .waiting import LONGEST_GAP_NS, Patience, Progress

_REMEMBERED_STEPS = LONGEST_GAP_NS // STEP_NS  # so far back, a repeat is told from a conflict
_AWAY_AFTER_STEPS = 30 * SECOND_NS // STEP_NS  # longer than a link takes to reconnect
_LONGEST_LONE_REPEAT_NS = 3 * SECOND_NS // 2  # digitizers resend a block of up to a second
_LARGEST_COUNT = 1e30  # larger values are fill marks or damage, and would overflow a sum
_LARGEST_SINGLE = 2**24  # counts: single precision holds every integer up to here
_SCRAMBLER = np.uint32(0x9E3779B1)  # 2^32 over the golden ratio, which mixes all bits upward

Marks = NDArray[np.uint8]


@dataclass(frozen=True, eq=False)
class GroupBlock:
    """The rows of a block that belong to the group, and which of its channels they are."""

    block: Block
    channels: Channels
    number: int


class Segment:
    """A stretch with one rate and no long gap, from step `next_step` on."""

    def __init__(
        self,
        grid: Grid,
        channel_count: int,
        patience: Patience,
        next_step: int,
        clocks: Real | None,
    ) -> None:
        self.grid = grid
        self.next_step = next_step
        self._channel_count, self._patience = channel_count, patience
        self._open: dict[int, Step] = {}
        self._marks: dict[int, Marks] = {}
        """A byte's hash of each sample that came, and 0 elsewhere: enough to know it again."""
        self._clocks = ChannelClocks(channel_count, grid.rate_hz, clocks)
        self._whole: set[int] = set()
        """The open steps that one block filled."""
        self._absent_steps = np.zeros(channel_count, dtype=np.int64)
        self._last_clocks = self._clocks.rows.copy()
        self._stop_index = grid.first_index(next_step)
        self._progress = Progress(channel_count, next_step * STEP_NS, patience)
        self._is_refused = np.zeros(channel_count, dtype=np.bool_)
        """The channels whose last block had a wrong time or rate."""

    @property
    def end_ns(self) -> int:
        """When the sample after the newest is due."""
        return self.grid.time_ns(self._stop_index)

    def block_numbers(self) -> list[int]:
        """Of the first block in each step that is not yet released."""
        return [one.block_number for one in self._open.values() if one.block_number is not None]

    def takes(self, block: Block) -> bool:
        """Whether a block has the rate of this segment, and a time near it."""
        return (
            same_rate(block.rate_hz, self.grid.rate_hz)
            and block.start_ns - self.end_ns <= LONGEST_GAP_NS
            and self.next_step * STEP_NS - block.end_ns <= LONGEST_GAP_NS
        )

    def is_ahead(self, block: Block) -> bool:
        """Whether it starts so long after every other sample that its clock may be wrong."""
        return block.start_ns - self.end_ns > self._patience.wait_ns

    def lead_ns(self, given: GroupBlock) -> int:
        """How far it reaches past the newest sample of its channels."""
        front = max(0, int(self._clocks.front[given.channels].max()))
        lead_ns = given.block.end_ns - self.grid.time_ns(front)
        return lead_ns if abs(lead_ns) * self.grid.rate_hz > SECOND_NS else 0

    def may_be_clock_step(self, given: GroupBlock) -> bool:
        """Whether it brings other values for times well behind its channels' newest."""
        if (block := given.block).start_ns >= self.end_ns:
            return False
        lead_ns = self.lead_ns(given)
        behind_ns = block.end_ns - block.start_ns - lead_ns
        if block.is_repeat or behind_ns < SMALLEST_CLOCK_STEP_NS:
            return False
        is_leap_second = abs((block.start_ns + DAY_NS // 2) % DAY_NS - DAY_NS // 2) <= SECOND_NS
        if not lead_ns and behind_ns < _LONGEST_LONE_REPEAT_NS and not is_leap_second:
            return False  # the last block once more
        index = self._clocks.place(given.channels, self.grid.position(block.start_ns)).index
        marks = _marks_of(_usable(block))
        for first in set(index.tolist()):
            rows = index == first
            for number, slots, taken in self._spans(first, first + block.count):
                if number in self._marks:
                    old = self._marks[number][given.channels[rows], slots]
                    if ((old != 0) & (old != marks[rows, taken])).any():
                        return True
        return False

    def refuse(self, given: GroupBlock) -> None:
        """Count a block that has no place here. Old samples at the right rate are just late."""
        block, step = given.block, self._opened(self.next_step)
        step.unused[LATE, given.channels] += block.count
        is_backfill = 0 < self.end_ns - block.start_ns < DAY_NS
        if not (is_backfill and same_rate(block.rate_hz, self.grid.rate_hz)):
            step.mistimed[given.channels] = self._is_refused[given.channels] = True

    def add(self, given: GroupBlock) -> None:
        """Put a block's samples into their steps. Of two for one slot, the first stays."""
        block, channels = given.block, given.channels
        position = self.grid.position(block.start_ns)
        counts, has_all = _usable(block), len(channels) == self._channel_count
        if has_all and (index := self._clocks.goes_on(position, block.count)) is not None:
            self._place(counts, channels, index, self._clocks.rows[LATENESS], given)
        else:
            self._add_by_channel(given, counts, position)
        self._absent_steps[channels], self._is_refused[channels] = 0, False
        self._progress.add(block, channels)

    def _add_by_channel(self, given: GroupBlock, counts: Real, position: float) -> None:
        channels = given.channels
        placement = self._clocks.place(channels, position)
        self._clocks.advance(channels, placement, given.block.count)
        places = set(zip(placement.index.tolist(), placement.slip.tolist(), strict=True))
        for index, slip in places:
            rows = (
                (placement.index == index) & (placement.slip == slip)
                if len(places) > 1
                else slice(None)
            )
            own, lateness = counts[rows], placement.lateness[rows]
            if slip:
                self._note_slip(channels[rows], index - slip, slip, own[:, 0], lateness)
                # The slot that a slip leaves free gets a copy; the one it doubles keeps the old.
                own = np.hstack([own[:, :1], own]) if slip > 0 else own[:, 1:]
            self._place(own, channels[rows], index - slip, lateness, given)

    def release(self) -> Iterator[Step]:
        """The steps that are full, or have waited long enough."""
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
        end_ns = (self.next_step + 1) * STEP_NS
        if self.next_step in self._whole:
            return True
        has_passed = self._progress.newest_ns >= end_ns
        step, is_settled = self._open.get(self.next_step), self._progress.given_up(end_ns)
        if step is None:
            return bool(np.all(is_settled))
        if not has_passed and step.stop_index > self._stop_index:
            return False
        is_settled |= (
            np.count_nonzero(self._marks[step.number], axis=1) + self._awaited(step) == step.count
        )
        if has_passed:  # a channel that has long been away must not delay the others for good
            is_settled |= self._absent_steps >= _AWAY_AFTER_STEPS
        return bool(np.all(is_settled))

    def _spans(self, index: int, stop: int) -> Iterator[tuple[int, slice, slice]]:
        """For each step that these slots touch: its number, its part, and the block's part."""
        first = max(index, 0)
        number = self.grid.step_number(first)
        base = self.grid.first_index(number)
        while first < stop:
            following = self.grid.first_index(number + 1)
            if first < (until := min(stop, following)):
                yield number, slice(first - base, until - base), slice(first - index, until - index)
            first, base, number = until, following, number + 1

    def _place(
        self, counts: Real, channels: Channels, index: int, lateness: Real, given: GroupBlock
    ) -> None:
        marks, stop = _marks_of(counts), index + counts.shape[1]
        self._stop_index = max(self._stop_index, stop)
        unplaced, rows = counts.shape[1], as_index(channels.tolist())
        has_all = rows == slice(0, self._channel_count)
        for number, slots, taken in self._spans(index, stop):
            if number < self.next_step and number not in self._marks:
                continue
            unplaced -= taken.stop - taken.start
            if has_all and number not in self._marks and self._is_whole(number, slots):
                self._open_whole(number, counts[:, taken], marks[:, taken], lateness, given)
                continue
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
                self._note_clocks(step, rows, lateness, given)
        if unplaced:
            self._opened(self.next_step).unused[LATE, rows] += unplaced

    def _note_clocks(
        self, step: Step, rows: slice | list[int], lateness: Real, given: GroupBlock
    ) -> None:
        """A step keeps what each channel's first block in it says."""
        unset = np.isnan(step.clocks[LATENESS, rows])
        if count := np.count_nonzero(unset):
            new: slice | list[int] | Channels = rows
            if count < len(unset):
                new, lateness = np.arange(self._channel_count)[rows][unset], lateness[unset]
            step.clocks[:, new] = self._clocks.rows[:, new]
            step.clocks[LATENESS, new] = lateness
        if (quality := given.block.timing_quality) is not None:
            step.timing_quality[rows] = np.fmin(step.timing_quality[rows], quality)
        step.block_number = given.number if step.block_number is None else step.block_number

    def _note_slip(
        self, channels: Channels, index: int, direction: int, counts: Real, lateness: Real
    ) -> None:
        if (number := self.grid.step_number(index)) >= self.next_step:
            step = self._opened(number)
            step.clocks[:, channels] = self._clocks.rows[:, channels]
            step.clocks[LATENESS, channels] = lateness
            step.slips += [
                Slip(channel, index, direction, count)
                for channel, count in zip(channels.tolist(), counts.tolist(), strict=True)
            ]

    def _is_whole(self, number: int, slots: slice) -> bool:
        count = self.grid.first_index(number + 1) - self.grid.first_index(number)
        return slots == slice(0, count)

    def _open_whole(
        self, number: int, counts: Real, marks: Marks, lateness: Real, given: GroupBlock
    ) -> None:
        """The quick way for a step that lies wholly in one block, as most in a file do."""
        clocks, quality = self._clocks.rows.copy(), given.block.timing_quality
        clocks[LATENESS] = lateness
        step = self._new_step(number, counts, marks, clocks, np.nan if quality is None else quality)
        step.block_number = given.number
        self._whole.add(number)

    def _opened(self, number: int) -> Step:
        if number in self._open:
            return self._open[number]
        count = self.grid.first_index(number + 1) - self.grid.first_index(number)
        counts = np.full((self._channel_count, count), np.nan, dtype=np.float32)
        clocks = np.full((3, self._channel_count), np.nan)
        return self._new_step(number, counts, np.zeros(counts.shape, np.uint8), clocks, np.nan)

    def _new_step(
        self, number: int, counts: Real, marks: Marks, clocks: Real, timing_quality: float
    ) -> Step:
        self._marks[number] = marks
        step = self._open[number] = Step(
            self.grid,
            number,
            self.grid.first_index(number),
            counts,
            clocks,
            np.full(self._channel_count, timing_quality, dtype=np.float64),
            unused=np.zeros((3, self._channel_count), dtype=np.int64),
            mistimed=np.zeros(self._channel_count, dtype=np.bool_),
            slips=[],
        )
        return step

    def _take_next(self) -> Step:
        step = self._opened(self.next_step)
        if step.number in self._whole:
            self._whole.remove(step.number)
        else:
            is_away = self._clocks.front <= step.first_index
            if np.count_nonzero(is_away) and self._marks[step.number].any():
                self._absent_steps += is_away
            step.mistimed |= self._is_refused & is_away
            step.awaited = self._awaited(step)
            np.copyto(step.clocks, self._last_clocks, where=np.isnan(step.clocks[LATENESS]))
        self._last_clocks = step.clocks
        del self._open[step.number]
        self._marks.pop(step.number - _REMEMBERED_STEPS, None)
        self.next_step += 1
        return step

    def _awaited(self, step: Step) -> NDArray[np.int64] | int:
        """Each channel's first record begins at its own moment, and nothing before it is lost."""
        ragged = self._patience.ragged_ns * self.grid.rate_hz / SECOND_NS
        if step.first_index >= ragged:
            return 0
        first = self._clocks.first
        return np.where(first < ragged, (first - step.first_index).clip(0, step.count), 0)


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
    marks += (marks == 0).view(np.uint8)
    return marks
