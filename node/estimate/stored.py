"""The models of an earlier run, rearranged with hindsight for a run that learns nothing.

A run that learns starts with little, and finds each fault late. Here every sensor, and the ground,
has from each change on the last estimate before its next change. A fault counts from the start of
the epoch that showed it, and one that was always there counts always. Each shot gets the last
filter for ground roll that was learned from it.
"""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ...protocol.base.units import MAX_TIME_NS, SECOND_NS
from ...protocol.messages.reports import Arrival
from ...wavefield.ground_roll.subtraction import RollFilter
from ..model.doubt import MISCALIBRATED, Doubt
from ..model.grid import STEP_NS, Step
from ..model.layout import Layout
from ..model.model import Change, Model


class StoredModels:
    """The source of models in a run that only applies them."""

    def __init__(self, models: Sequence[Model], arrivals: dict[int, Arrival] | None = None) -> None:
        """`models` are in time order. `arrivals` are by the second, if they are of this record."""
        self._models, self._arrivals = models, arrivals or {}
        self._starts_ns = [model.from_ns for model in models]
        spans_ns = [(one.from_ns, one.until_ns) for one in models[0].doubts]
        self._doubted_ns = np.array(spans_ns, dtype=np.int64).reshape(-1, 2).T
        self._number: int | None = None
        self.arrival: Arrival | None = None

    @property
    def model(self) -> Model:
        """The one in effect."""
        return self._models[self._number or 0]

    def advance(self, step: Step) -> list[Model]:
        """The model that takes effect with this step, if any."""
        time_ns = step.grid.time_ns(step.first_index)
        self.arrival = self._arrivals.get(time_ns // SECOND_NS)
        before, self._number = self._number, max(0, bisect_right(self._starts_ns, time_ns) - 1)
        return [] if self._number == before else [self.model]

    def doubts_at(self, step: Step) -> list[Doubt]:
        """The earlier run's doubts that hold this step. The first model has them all."""
        from_ns = step.number * STEP_NS
        numbers = np.flatnonzero(
            (self._doubted_ns[0] < from_ns + STEP_NS) & (self._doubted_ns[1] > from_ns)
        )
        return [self._models[0].doubts[n] for n in numbers]

    def save(self) -> int | None:
        """Which model is in effect."""
        return self._number

    def restore(self, saved: int | None) -> None:
        """Go on from what `save` gave."""
        self._number = saved


def with_hindsight(layout: Layout, made: Iterable[Model]) -> list[Model]:
    """From the models of a run in the order of their making, of which there is at least one."""
    turns, last, roll_filters, doubts = _turns(made)
    never_sound = last.left_out - last.verified
    lasting = tuple(flag for flag in last.flags if flag.sensor in layout.names(never_sound))
    best, mended, models = last, frozenset[int](), list[Model]()
    for before, model in reversed(turns):
        change = model.change or Change()
        from_ns = model.checked_from_ns if before else -MAX_TIME_NS
        if change.ground_s is not None:
            from_ns = round(change.ground_s * SECOND_NS)
        # Where the clock went back, the later word on a time holds.
        if not models or from_ns < models[-1].from_ns:
            hidden = layout.names(mended | never_sound)
            flags = (*(flag for flag in model.flags if flag.sensor not in hidden), *lasting)
            left_out = (model.left_out - mended) | never_sound
            models.append(
                replace(
                    best, from_ns=from_ns, left_out=left_out, flags=flags, change=None, doubts=()
                )
            )
        if before:
            mended |= change.corrected - before.verified
            best = _before(change, before, best)
    first, *others = _with_roll_filters(models[::-1], roll_filters)
    return [replace(first, doubts=tuple(doubts)), *others]


def _with_roll_filters(models: list[Model], roll_filters: list[RollFilter]) -> list[Model]:
    """Both are in time order. The first filter counts from the start."""
    if not roll_filters:
        return models
    starts_ns = [model.from_ns for model in models]
    filters_ns = [-MAX_TIME_NS, *(one.since_ns for one in roll_filters[1:])]
    return [
        replace(
            models[max(0, bisect_right(starts_ns, from_ns) - 1)],
            from_ns=from_ns,
            roll_filter=roll_filters[max(0, bisect_right(filters_ns, from_ns) - 1)],
        )
        for from_ns in sorted({*starts_ns, *filters_ns[1:]})
    ]


def _turns(
    made: Iterable[Model],
) -> tuple[list[tuple[Model | None, Model]], Model, list[RollFilter], list[Doubt]]:
    """The models with which more changed than estimates, each with the one before; the last; the
    filters whose oldest shot no later one was learned from; and the doubts that hindsight leaves.
    """
    roll_filters: list[RollFilter] = []
    turns: list[tuple[Model | None, Model]] = []
    doubts: list[Doubt] = []
    last = None
    for model in made:
        doubts += model.doubts
        if model.change and last:  # a fault that was always there is corrected from the start
            mended = model.change.corrected - last.verified
            doubts = [one for one in doubts if not mended.issuperset(one.sensors)]
        if not last or model.change or (model.left_out, model.flags) != (last.left_out, last.flags):
            turns.append((last, model))
        if newest := model.roll_filter:
            while roll_filters and roll_filters[-1].since_ns >= newest.since_ns:
                roll_filters.pop()
            roll_filters.append(newest)
        last = model
    assert last
    is_refined = {one for one in doubts if (one.code, one.from_ns) == (MISCALIBRATED, -MAX_TIME_NS)}
    return turns, last, roll_filters, [one for one in doubts if one not in is_refined]


def _before(change: Change, before: Model, best: Model) -> Model:
    """The best model for the time before a change."""
    for sensor in change.sensors & before.verified:
        best = best.with_sensor(sensor, before.responses[[sensor]], before.sigmas[sensor])
    restored = change.sensors & before.verified
    best = replace(best, rough=(best.rough - restored) | (before.rough & restored))
    if change.ground_s is None:
        return best
    return replace(
        best, estimates=before.estimates, inferred_vs=before.inferred_vs, vp=before.vp, vs=before.vs
    )
