"""What the channels show in each step and each second. Many steps are measured at once."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ...protocol.base.blocks import duration_ns
from ...protocol.messages.flags import FlagCode
from ...protocol.messages.reports import ChannelQuality
from ...protocol.site.schema import COMPONENTS
from ...wavefield.arrays import Mask, Real
from ...wavefield.qc.fills import Fillings, find_fills, is_held_together
from ...wavefield.qc.levels import (
    FEWEST_SAMPLES_TO_JUDGE,
    Levels,
    count_clipped,
    find_dead,
    find_flat_starts,
    lone_sensors,
    measure_levels,
)
from ..model.grid import DRIFTED, STEADY_SINCE, STEPS_PER_SECOND, Step
from ..model.layout import Layout
from .check import Check, Evidence
from .windows import Seconds

_DRIFT_KNOWN_AFTER_S = 30.0  # before that, a microsecond of rounding passes for a drift

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


@dataclass(eq=False)
class Second:
    """The channels over one second, or over the part of it that its segment covers."""

    start_ns: int
    end_ns: int
    with_data_ns: int
    """How much of it any channel has. In whole microseconds, so that sums are exact as text."""
    channels: tuple[ChannelQuality, ...]
    row: int
    """Its place in the evidence."""
    evidence: Mapping[Check[Seconds], tuple[Evidence, set[int]]]
    """What each check found in several seconds, and the rows of those that show any fault."""


class StepStatistics(NamedTuple):
    """What one step shows."""

    faults: dict[str, Mask]
    """Under `clipped`, `dead` and `gap`, the sensors that are so, or are filled in, if any are."""
    missing: Real | None
    """How many samples each channel lacks, if any does."""
    second: Second | None
    """That the step completes."""


class _Measured(NamedTuple):
    step: Step
    levels: Real
    """The rows of `Levels`."""
    clipped: NDArray[np.int64]
    fills: Mask
    resumes: Mask
    """The channels whose motion comes back in the step, after a stretch of one value."""
    missing: Real | None
    faults: dict[str, Mask]


class _Parts(NamedTuple):
    steps: list[_Measured]
    was_absent: Mask
    """The channels that lacked the sample before the second."""


class ChannelStatistics:
    """Measures the channels, and gives each second to these checks."""

    def __init__(self, layout: Layout, checks: Sequence[Check[Seconds]]) -> None:
        self._gains, self._checks = layout.gains, checks
        self._names = (
            [sensor.id for sensor in layout.group.sensor for _ in COMPONENTS],
            COMPONENTS * len(layout.group.sensor),
        )
        self._fillings = Fillings(len(layout.gains))
        self._open = _Parts([], np.zeros(len(layout.gains), dtype=np.bool_))

    def measure(self, steps: Sequence[Step]) -> list[StepStatistics]:
        """The steps are of one segment. How many come at once changes no result."""
        measured = _in_batches(self._measure, steps, lambda step: step.count)
        for one in measured:
            is_flat = Levels(*one.levels).rms == 0 if FlagCode.DEAD in one.faults else None
            one.resumes[:] = self._fillings.ended(one.fills, one.resumes, is_flat)
        closed = {n: parts for n, one in enumerate(measured) if (parts := self._add(one))}
        seconds = _in_batches(
            self._seconds,
            list(closed.values()),
            lambda parts: tuple(part.step.count for part in parts.steps),
        )
        second_at = dict(zip(closed, seconds, strict=True))
        return [
            StepStatistics(one.faults, one.missing, second_at.get(n))
            for n, one in enumerate(measured)
        ]

    def _measure(self, steps: list[Step]) -> list[_Measured]:
        counts = np.array([step.counts for step in steps])
        levels = measure_levels(counts)
        clipped = count_clipped(counts, levels, flat_starts := find_flat_starts(counts))
        fills, resumes = find_fills(counts, flat_starts)
        if fills.any():  # a held value may be a step's highest, but no shot flattens three alike
            clipped *= ~is_held_together(counts, fills)
            fills, resumes = fills & (clipped == 0), resumes & (clipped == 0)
        faults: list[dict[str, Mask]] = [{} for _ in steps]
        dead = find_dead(levels.rms / self._gains) & (steps[0].count >= FEWEST_SAMPLES_TO_JUDGE)
        for number in set(clipped.nonzero()[0].tolist()):
            faults[number][FlagCode.CLIPPED.value] = clipped[number].reshape(-1, 3).any(axis=1)
        for number in set(dead.nonzero()[0].tolist()):
            faults[number][FlagCode.DEAD.value] = lone_sensors(dead[number])
        for number in set(fills.nonzero()[0].tolist()):
            faults[number][FlagCode.GAP.value] = fills[number].reshape(-1, 3).any(axis=1)
        missing: list[Real | None] = [None] * len(steps)
        for number in np.flatnonzero((levels.present < steps[0].count).any(axis=1)).tolist():
            missing[number] = steps[0].count - levels.present[number]
        by_step = np.array(levels).swapaxes(0, 1)
        return list(map(_Measured, steps, by_step, clipped, fills, resumes, missing, faults))

    def _add(self, measured: _Measured) -> _Parts | None:
        """The second that this step completes, if it holds any sample."""
        parts, step = self._open, measured.step
        parts.steps.append(measured)
        if (step.number + 1) % STEPS_PER_SECOND and not step.is_last:
            return None
        filled = [part.step.counts for part in parts.steps if part.step.count]
        self._open = _Parts([], np.isnan(filled[-1][:, -1]) if filled else parts.was_absent)
        return parts if filled else None

    def _seconds(self, closed: list[_Parts]) -> list[Second]:
        """Arrays here have the shape (seconds, channels)."""
        steps = [[part.step for part in parts.steps] for parts in closed]
        seconds = self._window(closed, steps)
        evidence = {check: check.inspect(seconds, _NO_FLAGS) for check in self._checks}
        found = {check.code: one.faulty for check, one in evidence.items()}
        count, has_gap = seconds.swings.shape[-1], seconds.missing.any(axis=1)
        gaps, with_data = np.zeros_like(seconds.missing), [count] * len(closed)
        for n in np.flatnonzero(has_gap):
            absent = np.isnan(seconds.swings[n])
            gaps[n] = np.sum(absent > np.c_[closed[n].was_absent, absent[:, :-1]], axis=1)
            gaps[n] *= seconds.missing[n] > 0
            with_data[n] -= int(absent.all(axis=0).sum())
        unused = np.array([[step.unused for step in own] for own in steps]).sum(axis=1)
        levels = np.array([seconds.rms, seconds.offset, seconds.peak])
        drift_ppm = _drift_ppm([own[0] for own in steps])
        drift_ppm[seconds.present == 0] = np.nan
        quality = seconds.timing_quality
        columns = (
            *_or_none(levels, levels),
            *np.array([seconds.missing, gaps, *unused.swapaxes(0, 1), seconds.clipped]).tolist(),
            found[FlagCode.DEAD].tolist(),
            found[FlagCode.SPIKY].tolist(),
            _or_none(quality, np.fmax(quality, 0).astype(np.int64)),
            _or_none(drift_ppm, drift_ppm),
        )
        marked = {
            check: (one, set(one.faulty.nonzero()[0].tolist())) for check, one in evidence.items()
        }
        return [
            Second(
                *_times_ns(own[0], count, with_data[n]),
                tuple(map(ChannelQuality, *self._names, *(column[n] for column in columns))),
                n,
                marked,
            )
            for n, own in enumerate(steps)
        ]

    def _window(self, closed: list[_Parts], steps: list[list[Step]]) -> Seconds:
        by_part = np.array([[part.levels for part in parts.steps] for parts in closed])
        levels = reduce(Levels.joined, (Levels(*rows) for rows in by_part.transpose(1, 2, 0, 3)))
        swings = _swings(steps, levels.offset)
        missing = swings.shape[-1] - levels.present.astype(np.int64)
        for row in np.flatnonzero(missing.any(axis=1)):
            missing[row] -= sum(step.awaited for step in steps[row])
        return Seconds(
            steps[0][0].grid.rate_hz,
            swings,
            levels.rms,
            levels.rms / self._gains,
            levels.offset / self._gains,
            levels.peak / self._gains,
            levels.present,
            missing,
            np.array([[part.clipped for part in parts.steps] for parts in closed]).sum(axis=1),
            np.logical_or.reduce(
                [[part.resumes for part in parts.steps] for parts in closed], axis=1
            ),
            np.logical_or.reduce([[step.mistimed for step in own] for own in steps], axis=1),
            np.fmin.reduce([[step.timing_quality for step in own] for own in steps], axis=1),
        )


_NO_FLAGS: Mask = np.zeros((0, 3), dtype=np.bool_)


def _times_ns(first: Step, count: int, with_data: int) -> tuple[int, int, int]:
    start_ns, end_ns = (first.grid.time_ns(first.first_index + n) for n in (0, count))
    if with_data == count:  # from the ends, so that no rounding adds up
        return start_ns, end_ns, round(end_ns, -3) - round(start_ns, -3)
    return start_ns, end_ns, round(duration_ns(with_data, first.grid.rate_hz), -3)


def _drift_ppm(steps: list[Step]) -> Real:
    clocks = np.array([step.clocks for step in steps])
    elapsed = np.array([[step.first_index] for step in steps]) - clocks[:, STEADY_SINCE]
    elapsed[elapsed < _DRIFT_KNOWN_AFTER_S * steps[0].grid.rate_hz] = np.nan
    return np.asarray((0.0 - 1e6 * clocks[:, DRIFTED] / elapsed).round(2))


def _swings(seconds: list[list[Step]], offsets: Real) -> Real:
    """Without its offset, a channel fits single precision."""
    swings = np.empty((*offsets.shape, sum(step.count for step in seconds[0])), np.float32)
    for steps, offset, rows in zip(
        seconds, offsets.astype(np.float32)[..., None], swings, strict=True
    ):
        for step in steps:
            first = step.first_index - steps[0].first_index
            np.subtract(step.counts, offset, rows[:, first : first + step.count])
    return swings


def _or_none(known: Real, values: Real | NDArray[np.int64]) -> list[Any]:
    """The values as lists, with None where `known` is NaN."""
    if not (is_unknown := np.isnan(known)).any():
        return list(values.tolist())
    objects = values.astype(object)
    objects[is_unknown] = None
    return list(objects.tolist())


def _in_batches(
    work: Callable[[list[_Item]], list[_Result]],
    items: Sequence[_Item],
    shape_of: Callable[[_Item], Hashable],
) -> list[_Result]:
    """The result for each item, from one call for all the items of a shape."""
    batches: dict[Hashable, list[int]] = defaultdict(list)
    for number, item in enumerate(items):
        batches[shape_of(item)].append(number)
    results: dict[int, _Result] = {}
    for numbers in batches.values():
        results.update(zip(numbers, work([items[n] for n in numbers]), strict=True))
    return [results[number] for number in range(len(items))]
