"""Learns the filter of `steep` from the shots as they come.

It has jobs of its own, as it must follow each shot within seconds, and has nothing to do between
shots. As for the other fits, the step at which a result counts is fixed when its job begins.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from statistics import median

from ...protocol.base.units import SECOND_NS
from ...wavefield.arrays import UP
from ...wavefield.calibration.responses import Responses
from ...wavefield.filters.stencil import layout_radius_m
from ...wavefield.ground_roll.fit import fit_filter
from ...wavefield.ground_roll.signals import pattern_weights
from ...wavefield.ground_roll.subtraction import RollFilter, misfit
from ...wavefield.ground_roll.windows import (
    LoudSpan,
    RollWindow,
    cut_window,
    is_ground_roll,
    loud_spans,
)
from ..model.check_result import CheckResult
from ..model.grid import STEPS_PER_SECOND, Step
from ..model.layout import Layout, Sensors
from ..model.model import Model
from .fit_job import Fitter

_MOST_WINDOWS = 32  # more would cost a node memory, and follow a drift more slowly
_MOST_BYTES = 2**21  # of all windows together, for a large group or a very wide band
_FEWEST_WINDOWS = 8  # that are kept even so
_LOUDEST = 3  # windows set the level of shots, so that one footstep beside the group does not
_FAINT_DB = 30.0  # a window further under that level is traffic or wind, not a shot
_FADING_DB_PER_S = 2 / 60  # of that level, so that a walk past the group is forgotten in minutes
_ODD_WINDOWS = 3  # in a row that the filter fails on mean a change; one can be a stray blow
_ODD_MISFIT = 3.0  # times the usual: shots on the same ground differ by less
_OUTDATED_SHARE = 0.05  # of a window from before a change: it only steadies the first new fits
# Of the count of windows from one fit to the next, until the first are dropped and after.
_EARLY_GROWTH, _LATE_GROWTH = 1.2, 2.0
_RAPID_S = 20.0  # of shots that follow a kept one sooner, a settled filter takes only a sample,
_SAMPLING = 3  # one in so many, which spares a node and its card
_LONGEST_WAIT_S = 300.0  # for a fit, once there is a new window: soil dries and warms no faster
_QUICK_WINDOWS = 16  # a fit on no more is cheap, and the crew waits for it
_QUICK_DELAY_S, _SLOW_DELAY_S = 2.0, 6.0  # long enough for 100 groups to share two cores


@dataclass(frozen=True, eq=False)
class Kept:
    """A window that is still being learned from."""

    window: RollWindow
    misfit: float | None
    """The share of its energy that the filter of its time left."""
    share: float = 1.0


@dataclass(frozen=True, eq=False)
class RollJob:
    """Which windows a fit covers, and when it counts."""

    kept: tuple[Kept, ...]
    sensors: Sensors
    responses: Responses
    due_step: int


@dataclass(eq=False)
class RollState:
    """Its part of a checkpoint."""

    band_hz: tuple[float, float] | None = None
    kept: list[Kept] = field(default_factory=list)
    job: RollJob | None = None
    sensors: Sensors = ()
    responses: Responses | None = None
    is_outdated: bool = False
    """Whether those two have changed since the last job began."""
    count: int = 0
    """Of the windows since the start or the last change, like the next."""
    fitted_count: int = 0
    fitted_ns: int = 0
    passed: int = 0
    """Shots that have been passed by in a row."""


class RollLearning:
    """Serves one group."""

    def __init__(self, layout: Layout, band_hz: tuple[float, float], fitter: Fitter | None) -> None:
        self._band_hz, self._fitter = band_hz, fitter
        self._offsets_m = layout.offsets_m[:, :UP]
        self._patterns_of = lru_cache(maxsize=4)(partial(pattern_weights, self._offsets_m))
        self.state = RollState(band_hz)

    def add(self, result: CheckResult, applied: Model, step_number: int) -> None:
        """Take the epoch that ended with that step. `applied` is the model that filters get."""
        epoch, state = result.epoch, self.state
        if len(result.usable) >= 2:
            for span in loud_spans(epoch, result.energies.sum(axis=1).mean(axis=0)):
                state.passed = (state.passed + 1) % _SAMPLING if self._is_settled(span) else 0
                if state.passed:
                    continue
                least_db = _least_level_db([*(one.window for one in state.kept), span])
                if span.level_db >= least_db:
                    window = cut_window(epoch, span, result.usable, self._band_hz)
                    self._consider(window, applied, least_db)
        sensors = self._sensors(applied.left_out)
        if state.responses is None or not (
            sensors == state.sensors and state.responses.is_same(applied.responses)
        ):
            state.sensors, state.responses, state.is_outdated = sensors, applied.responses, True
        if not state.job and self._is_due(epoch.end_ns):
            delay_s = _QUICK_DELAY_S if state.count <= _QUICK_WINDOWS else _SLOW_DELAY_S
            self._begin_job(step_number + round(delay_s * STEPS_PER_SECOND))
            state.fitted_ns = epoch.end_ns
            self._start()

    def advance(self, step: Step) -> RollFilter | None:
        """The filter that takes effect with this step, if any. A segment's last ends all fits."""
        state = self.state
        if not step.is_last and not (state.job and step.number >= state.job.due_step):
            return None
        ready: RollFilter | None = self._fitter.take(self) if self._fitter else None
        if step.is_last and self._is_due(math.inf):
            self._begin_job(step.number)
            ready = None
        job, state.job = state.job, None
        return ready or (self._work(job)() if job else None)

    def forget(self, sensors: Collection[int]) -> None:
        """These have been rewired or moved. A job that runs has the calibration from before."""
        kept = [replace(one, window=one.window.without(sensors)) for one in self.state.kept]
        self.state.kept = [one for one in kept if len(one.window.sensors) >= 2]
        self.state.sensors, self.state.is_outdated = self._sensors(frozenset()), True

    def restore(self, saved: RollState) -> None:
        """A job that was running begins again. Windows that were cut for another band are void."""
        self.state = saved if saved.band_hz == self._band_hz else RollState(self._band_hz)
        self._start()

    def _start(self) -> None:
        if self._fitter and (job := self.state.job):
            self._fitter.start(self, self._work(job), job.due_step)

    def _is_settled(self, span: LoudSpan) -> bool:
        """Whether a mature filter served for a shot just before, so that this may be passed by."""
        kept = self.state.kept
        if self.state.count < 2 * _MOST_WINDOWS or not kept:
            return False
        newest, misfits = kept[-1], [one.misfit for one in kept if one.misfit is not None]
        return (
            abs(span.time_ns - newest.window.time_ns) < _RAPID_S * SECOND_NS
            and span.level_db < median(one.window.level_db for one in kept) + _FAINT_DB
            and newest.misfit is not None
            and newest.misfit < _ODD_MISFIT * median(misfits)
        )

    def _sensors(self, left_out: frozenset[int]) -> Sensors:
        """Those of the newest window, unless the two before it agree on others."""
        latest = [one.window.sensors for one in self.state.kept[:-4:-1]]
        return tuple(n for n in max(latest, key=latest.count, default=()) if n not in left_out)

    def _is_due(self, time_ns: float) -> bool:
        state = self.state
        growth = _EARLY_GROWTH if state.count <= _MOST_WINDOWS else _LATE_GROWTH
        is_stale = abs(time_ns - state.fitted_ns) >= _LONGEST_WAIT_S * SECOND_NS
        is_news = state.count > state.fitted_count and (
            is_stale or state.count >= growth * state.fitted_count
        )
        return len(state.sensors) >= 2 and (is_news or state.is_outdated)

    def _begin_job(self, due_step: int) -> None:
        state, sensors = self.state, self.state.sensors
        assert state.responses
        kept = (
            one for one in state.kept if len({*sensors} - {*one.window.sensors}) < len(sensors) / 3
        )
        state.job = RollJob(tuple(kept), sensors, state.responses, due_step)
        state.fitted_count, state.is_outdated = state.count, False

    def _work(self, job: RollJob) -> partial[RollFilter]:
        windows, shares = [one.window for one in job.kept], [one.share for one in job.kept]
        known = job.sensors, self._offsets_m, job.responses, self._band_hz[0]
        return partial(fit_filter, windows, shares, *known)

    def _consider(self, window: RollWindow, applied: Model, least_db: float) -> None:
        own, frequencies_hz, held = window.sensors, window.frequencies_hz, applied.roll_filter
        signals = window.signals(self._patterns_of(own, own), applied.responses)
        if is_ground_roll(signals, frequencies_hz, layout_radius_m(self._offsets_m[list(own)])):
            left = None
            if held and held.sensors == own:
                left = misfit(signals, held.at(frequencies_hz))
            self._keep(Kept(window, left), least_db)

    def _keep(self, new: Kept, least_db: float) -> None:
        state, window = self.state, new.window
        alike = [one for one in state.kept if one.window.has_bins_of(window)]
        kept = [one for one in alike if one.window.level_db >= least_db]
        kept.append(new)
        state.count += 1
        if 2 * len(kept) <= len(state.kept) + 1:
            state.count, state.fitted_count = len(kept), 0
        if _has_changed([one.misfit for one in kept if one.misfit is not None]):
            old = [Kept(one.window, None, _OUTDATED_SHARE) for one in kept[:-_ODD_WINDOWS]]
            kept = old + [replace(one, misfit=None) for one in kept[-_ODD_WINDOWS:]]
            state.count, state.fitted_count = _ODD_WINDOWS, 0
        room = min(_MOST_WINDOWS, max(_FEWEST_WINDOWS, _MOST_BYTES // window.spectra.nbytes))
        state.kept = kept[-room:]


def _least_level_db(windows: list[RollWindow | LoudSpan]) -> float:
    """Under which a window is not learned from. The last is the newest."""
    levels_db = sorted(
        one.level_db - _FADING_DB_PER_S * abs(windows[-1].time_ns - one.time_ns) / SECOND_NS
        for one in windows
    )
    return (median(levels_db[-_LOUDEST:]) if len(levels_db) >= _LOUDEST else -math.inf) - _FAINT_DB


def _has_changed(misfits: list[float]) -> bool:
    usual, latest = misfits[:-_ODD_WINDOWS], misfits[-_ODD_WINDOWS:]
    return len(usual) >= _ODD_WINDOWS and min(latest) > _ODD_MISFIT * median(usual)
