"""What the channels show in each step and each second. Many steps are measured at once."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ...protocol.messages.reports import ChannelQuality
from ...protocol.site.schema import COMPONENTS
from ...wavefield.arrays import Mask, Real
from ...wavefield.qc.interference import find_hum, find_spikes
from ...wavefield.qc.levels import Levels, count_clipped, find_dead, lone_sensors, measure_levels
from ..model.grid import STEPS_PER_SECOND, Step
from ..model.layout import Layout

STEP_FAULTS = ("clipped", "dead")
_FEWEST_SAMPLES_TO_JUDGE = 4
_LOCKED_QUALITY = 50

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


@dataclass(eq=False)
class Window:
    """The channels over one second, or over the part of it that its segment covers."""

    start_ns: int
    end_ns: int
    samples_with_data: int
    channels: tuple[ChannelQuality, ...]
    evidence: dict[str, tuple[Mask, Mask | bool]]
    """For each flag code, the channels that show it, and those that could be judged."""


class Reading(NamedTuple):
    faults: dict[str, Mask]
    """For each of `STEP_FAULTS` that shows in the step, the sensors that show it."""
    window: Window | None
    """That the step completes."""


class _Measured(NamedTuple):
    step: Step
    levels: Real
    """The rows of `Levels`."""
    clipped: NDArray[np.int64]
    faults: dict[str, Mask]


class _Second(NamedTuple):
    parts: list[_Measured]
    was_absent: Mask
    """The channels that lacked the sample before it."""


class ChannelMeter:
    def __init__(self, layout: Layout) -> None:
        self._gains = layout.gains
        self._names = (
            [sensor.id for sensor in layout.group.sensor for _ in COMPONENTS],
            COMPONENTS * len(layout.group.sensor),
        )
        self._open = _Second([], np.zeros(len(layout.gains), dtype=np.bool_))

    def read(self, steps: Sequence[Step]) -> list[Reading]:
        """The steps are of one segment. How many come at once changes no result."""
        measured = _in_batches(self._measure, steps, lambda step: step.count)
        seconds = {n: second for n, one in enumerate(measured) if (second := self._add(one))}
        windows = _in_batches(
            self._windows,
            list(seconds.values()),
            lambda second: tuple(part.step.count for part in second.parts),
        )
        window_at = dict(zip(seconds, windows, strict=True))
        return [Reading(one.faults, window_at.get(n)) for n, one in enumerate(measured)]

    def _measure(self, steps: list[Step]) -> list[_Measured]:
        counts = np.array([step.counts for step in steps])
        levels = measure_levels(counts)
        clipped = count_clipped(counts, levels)
        faults: list[dict[str, Mask]] = [{} for _ in steps]
        dead = find_dead(levels.rms / self._gains) & (steps[0].count >= _FEWEST_SAMPLES_TO_JUDGE)
        for number in np.flatnonzero(clipped.any(axis=1)):
            faults[number]["clipped"] = clipped[number].reshape(-1, 3).any(axis=1)
        for number in np.flatnonzero(dead.any(axis=1)):
            faults[number]["dead"] = lone_sensors(dead[number])
        return list(map(_Measured, steps, np.array(levels).swapaxes(0, 1), clipped, faults))

    def _add(self, measured: _Measured) -> _Second | None:
        """The second that this step completes, if it holds any sample."""
        second, step = self._open, measured.step
        second.parts.append(measured)
        if (step.number + 1) % STEPS_PER_SECOND and not step.is_last:
            return None
        filled = [part.step.counts for part in second.parts if part.step.count]
        self._open = _Second([], np.isnan(filled[-1][:, -1]) if filled else second.was_absent)
        return second if filled else None

    def _windows(self, seconds: list[_Second]) -> list[Window]:
        """Arrays here have the shape (seconds, channels)."""
        steps = [[part.step for part in second.parts] for second in seconds]
        grid, count = steps[0][0].grid, sum(step.count for step in steps[0])
        by_part = np.array([[part.levels for part in second.parts] for second in seconds])
        levels = reduce(Levels.joined, (Levels(*rows) for rows in by_part.transpose(1, 2, 0, 3)))
        scaled = np.array([levels.rms, levels.offset, levels.peak]) / self._gains
        missing = count - levels.present.astype(np.int64)
        clipped = np.array([[part.clipped for part in one.parts] for one in seconds]).sum(axis=1)
        unused = np.array([[step.unused for step in own] for own in steps]).sum(axis=1)
        clock = np.fmin.reduce([[step.timing_quality for step in own] for own in steps], axis=1)
        mistimed = np.logical_or.reduce([[step.mistimed for step in own] for own in steps], axis=1)
        drift_ppm = np.array([own[0].drift_ppm for own in steps]).round(2)
        judged = levels.present >= min(_FEWEST_SAMPLES_TO_JUDGE, grid.rate_hz)
        dead = find_dead(scaled[0]) & judged
        swings = _swings(steps, levels.offset)
        spiky = find_spikes(swings) & (clipped == 0)
        hums, is_whole = find_hum(swings, grid.rate_hz, levels.rms)
        is_clipped, has_gap = clipped > 0, missing > 0
        is_unlocked, has_clock = clock < _LOCKED_QUALITY, np.isfinite(clock)
        gaps, with_data = np.zeros_like(missing), [count] * len(seconds)
        for n in np.flatnonzero(has_gap.any(axis=1)):
            absent = np.isnan(swings[n])
            gaps[n] = np.sum(absent > np.c_[seconds[n].was_absent, absent[:, :-1]], axis=1)
            with_data[n] -= int(absent.all(axis=0).sum())
        columns = (
            *_or_none(scaled, scaled),
            *np.array([missing, gaps, *unused.swapaxes(0, 1), clipped]).tolist(),
            dead.tolist(),
            spiky.tolist(),
            _or_none(clock, np.fmax(clock, 0).astype(np.int64)),
            _or_none(drift_ppm, drift_ppm),
        )
        return [
            Window(
                grid.time_ns(own[0].first_index),
                grid.time_ns(own[0].first_index + count),
                with_data[n],
                tuple(map(ChannelQuality, *self._names, *(column[n] for column in columns))),
                {
                    "dead": (dead[n], judged[n]),
                    "clipped": (is_clipped[n], True),
                    "spiky": (spiky[n], True),
                    "hum": (hums[n], is_whole[n]),
                    "gap": (has_gap[n], True),
                    "timing": (mistimed[n], True),
                    "unlocked": (is_unlocked[n], has_clock[n]),
                },
            )
            for n, own in enumerate(steps)
        ]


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
    objects = values.astype(object)
    objects[np.isnan(known)] = None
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
