"""Turns checked epochs into models.

Each epoch costs only the choice of its cells. Jobs fit them later, and each result takes effect at
a step that was fixed when the job began. So no model depends on how fast the machine is.
"""

import math
from dataclasses import dataclass, field, replace
from functools import partial

import msgspec
import numpy as np

from ...protocol.base.units import MAX_TIME_NS
from ...protocol.messages.reports import Arrival
from ...wavefield.calibration.fit import ORDINARY_ERROR
from ...wavefield.spectra.plane_fit import PlaneFit
from ...wavefield.spectra.selection import (
    CellBuffer,
    Selection,
    dominant_arrival,
    misfit_shares,
    rate_cells,
    select_cells,
)
from ..model.check_result import CheckResult
from ..model.doubt import MISCALIBRATED, Doubt
from ..model.grid import STEPS_PER_SECOND, Step
from ..model.layout import Layout, Sensors
from ..model.model import Change, Model
from ..model.state import restored
from . import schedule
from .fit_job import FitJob, Fitter, Learning, Result, Subject, run_job
from .ground_roll import RollLearning, RollState

_ODD_SHARE = 0.5  # of the misfit: one sensor of six or more holds this much only if it has moved
_ODD_EPOCHS = 2  # in a row, as one can be a footstep
_MOVED = 0.1  # of a matrix element: fits of a sensor that stands still differ by less
_CALIBRATED_EPOCHS = 3  # after a change, the misfit shows only that change until it is fitted


@dataclass(eq=False)
class EstimationState:
    """The estimation's part of a checkpoint."""

    model: Model
    learning: Learning
    """As it was before `job`."""
    job: FitJob | None = None
    selections: list[Selection] = field(default_factory=list)
    """Of the epochs since the last job began."""
    new_models: list[Model] = field(default_factory=list)
    sensors: Sensors = ()
    """The usable ones of the last epoch that had two."""
    time_ns: int = 0
    arrival: Arrival | None = None
    epochs: int = 0
    """Since the start, or the last change."""
    has_changed: bool = False
    jobs: int = 0
    is_fit_due: bool = False
    has_unfitted_cells: bool = False
    odd_sensor: tuple[int, int] | None = None
    """The one that holds most of the misfit, and for how many epochs it has."""
    roll: RollState = field(default_factory=RollState)
    fitted_ns: tuple[int, int] = (-MAX_TIME_NS, -MAX_TIME_NS)
    """Where the cells of the last two fits ended. A small change may take both to show."""
    estimated: dict[int, float] = field(default_factory=dict)
    """As in `CheckResult`, for the corrections that are in effect."""


class Estimation:
    """The source of models in a run that learns."""

    def __init__(
        self,
        layout: Layout,
        band_hz: tuple[float, float],
        as_recorded: bool,
        model: Model,
        fitter: Fitter | None = None,
    ) -> None:
        self._layout, self._fitter = layout, fitter
        self._subject = Subject(layout.group, band_hz, as_recorded)
        self._estimators = self._subject.estimators()
        self._ready: Result | None = None
        states = {name: one.start(model) for name, one in self._estimators.items()}
        learning = Learning(CellBuffer.empty(len(model.sigmas)), states)
        self._roll = RollLearning(layout, band_hz, fitter)
        self._state = EstimationState(model, learning, new_models=[model], roll=self._roll.state)

    @property
    def model(self) -> Model:
        """The newest."""
        return self._state.model

    @property
    def arrival(self) -> Arrival | None:
        """The strongest plane wave of the last epoch."""
        return self._state.arrival

    def advance(self, step: Step) -> list[Model]:
        """The models that take effect with this step. The last step of a segment ends all fits."""
        state = self._state
        if state.job and (step.is_last or step.number >= state.job.due_step):
            self._end_job(step)
        if step.is_last and state.has_unfitted_cells:
            self._begin_job(step.number, fits=True)
            self._end_job(step)
        if roll_filter := self._roll.advance(step):
            model = replace(state.model, roll_filter=roll_filter, change=None)
            self._publish(model, step.grid.time_ns(step.first_index))
        new, state.new_models = state.new_models, []
        return new

    def fetch_fit(self) -> Model | None:
        """The fit that is not yet due, as soon as it is ready, and only once."""
        if not (self._fitter and self._fitter.is_ready(self)):
            return None
        self._ready = self._fitter.take(self)
        fitted = self._ready[1] if self._ready else None
        return fitted and fitted.with_velocities(self._layout.group)

    def add(self, result: CheckResult, applied: Model, step_number: int, from_ns: int) -> None:
        """Take the epoch that ended with that step. What it shows counts from `from_ns`.

        `applied` is the model as the filters get it, after any option has had its say.
        """
        state, epoch = self._state, result.epoch
        self._roll.add(result, applied, step_number)
        if epoch.end_ns < state.time_ns:  # the clock has gone back, so "newest" means nothing
            self._drop_cells()
            state.learning = replace(state.learning, buffer=CellBuffer.empty(len(result.sound)))
        state.time_ns, state.epochs = epoch.end_ns, state.epochs + 1
        changed_s = dict.fromkeys(result.corrections, math.inf)
        selection = None
        if len(result.usable) >= 2:
            selection, plane = self._select(result)
            if (odd := self._odd_sensor(plane)) is not None:
                changed_s.setdefault(odd, float(epoch.frames.time_s[0]))
        self._take_checks(result, changed_s, from_ns)
        if selection:
            state.selections.append(selection)
            state.has_unfitted_cells = True
            self._begin_job_if_due(step_number)

    def save(self) -> EstimationState:
        """For a checkpoint. Encode it at once, as it will change."""
        return self._state

    def restore(self, saved: EstimationState) -> None:
        """A job that was running begins again. An estimator with no saved state starts anew."""
        states = {
            name: restored(saved.learning.states[name], one.state_type)
            if name in saved.learning.states
            else one.start(saved.model)
            for name, one in self._estimators.items()
        }
        saved.learning = replace(saved.learning, states=states)
        self._state = saved
        now = saved.model.with_velocities(self._layout.group)
        if (now.vp, now.vs) != (saved.model.vp, saved.model.vs):  # the site file was edited
            self._publish(replace(now, change=None), saved.time_ns)
        self._roll.restore(saved.roll)
        saved.roll = self._roll.state
        self._start_job()

    def _select(self, result: CheckResult) -> tuple[Selection, PlaneFit]:
        state = self._state
        state.sensors = result.usable
        with_fair = schedule.feeds_curves(state.epochs, state.jobs)
        cells = select_cells(
            result.epoch, result.energies.sum(axis=0), result.sound, with_fair, result.is_motion
        )
        aperture = self._layout.aperture_of(state.sensors)
        selection, plane = rate_cells(*cells, state.sensors, aperture, state.model.responses)
        state.arrival = None
        if found := dominant_arrival(selection, plane):
            state.arrival = Arrival(round(found[0], 1), float(f"{found[1]:.4g}"))
        return selection, plane

    def _odd_sensor(self, plane: PlaneFit) -> int | None:
        """One that has come to hold most of the misfit, by a change too small for the checks."""
        state = self._state
        if (shares := misfit_shares(plane, self._layout.aperture_of(state.sensors))) is None:
            return None
        sensor, before = state.sensors[int(shares.argmax())], state.odd_sensor
        epochs = before[1] + 1 if before and before[0] == sensor else 1
        state.odd_sensor = (sensor, epochs) if shares.max() > _ODD_SHARE else None
        is_calibrated = (
            np.isfinite(state.model.sigmas[sensor]) and state.epochs > _CALIBRATED_EPOCHS
        )
        return sensor if state.odd_sensor and epochs == _ODD_EPOCHS and is_calibrated else None

    def _take_checks(self, result: CheckResult, changed_s: dict[int, float], from_ns: int) -> None:
        """`changed_s` says, for each sensor that has changed, up to when its cells are void."""
        state, model = self._state, self._state.model
        found = result.left_out, result.flags, result.verified
        if not (changed_s or result.doubts) and found == (
            model.left_out,
            model.flags,
            model.verified,
        ):
            return
        model = replace(
            model,
            left_out=result.left_out,
            flags=result.flags,
            verified=result.verified,
            checked_from_ns=result.epoch.start_ns,
            change=None,
        )
        kept = {n: one for n, one in state.estimated.items() if n not in result.corrections}
        state.estimated = kept | result.estimated
        if changed_s:
            for sensor in changed_s:
                response = result.corrections.get(sensor) or model.responses[[sensor]]
                model = model.with_sensor(sensor, response, math.nan)
            model = replace(
                model,
                estimates=msgspec.structs.replace(model.estimates, time_ns=state.time_ns),
                change=Change(frozenset(changed_s), frozenset(result.corrections)),
            )
            buffer = self._withdraw_cells()
            for sensor, time_s in changed_s.items():
                buffer = buffer.without_sensor(sensor, time_s)
            self._forget(buffer, model)
            self._roll.forget(changed_s)
        epoch = result.epoch
        if changed_s.keys() - result.corrections.keys():
            onset_ns = epoch.start_ns - _ODD_EPOCHS * (epoch.end_ns - epoch.start_ns)
            state.fitted_ns = onset_ns, onset_ns
        elif changed_s:
            state.fitted_ns = from_ns, from_ns
        self._publish(model, from_ns, result.doubts)

    def _withdraw_cells(self) -> CellBuffer:
        """Give up the running job, which knows nothing of a change, but keep its cells."""
        state = self._state
        selections = [*(state.job.selections if state.job else ()), *state.selections]
        self._drop_cells()
        return state.learning.buffer.with_cells(selections, state.sensors)

    def _drop_cells(self) -> None:
        self._state.job, self._state.selections, self._ready = None, [], None
        if self._fitter:
            self._fitter.take(self)

    def _forget(self, buffer: CellBuffer, model: Model) -> None:
        state = self._state
        assert model.change
        states = {
            name: one.forget(state.learning.states[name], model.change, model)
            for name, one in self._estimators.items()
        }
        state.learning, state.epochs, state.has_changed = Learning(buffer, states), 0, True

    def _begin_job_if_due(self, step_number: int) -> None:
        """A fit that could not begin on time begins with the next job."""
        state = self._state
        awaits_velocities = bool(self._layout.buried) and state.model.ground is None
        pace = schedule.pace_at(state.epochs, state.has_changed, awaits_velocities)
        state.is_fit_due |= state.epochs % pace.fit_epochs == 0
        is_job_due = state.epochs % pace.job_epochs == 0 or len(state.selections) > pace.job_epochs
        if not state.job and (is_job_due or state.is_fit_due):
            due_step = step_number + round(pace.delay_s * STEPS_PER_SECOND)
            self._begin_job(due_step, state.is_fit_due)
            self._start_job()

    def _start_job(self) -> None:
        if self._fitter and (job := self._state.job):
            work = partial(run_job, self._subject, self._state.learning, job)
            self._fitter.start(self, work, job.due_step)

    def _begin_job(self, due_step: int, fits: bool) -> None:
        state = self._state
        selections, state.selections = tuple(state.selections), []
        model = replace(state.model, change=None)
        state.job = FitJob(selections, state.sensors, state.time_ns, model, fits, due_step)
        state.jobs += 1
        if fits:
            state.is_fit_due = state.has_unfitted_cells = False

    def _end_job(self, step: Step) -> None:
        state, job = self._state, self._state.job
        assert job
        ready = self._ready or (self._fitter.take(self) if self._fitter else None)
        self._ready = None
        state.learning, fitted = ready or run_job(self._subject, state.learning, job)
        state.job = None
        if fitted is None:
            return
        held = state.model  # the checks have gone on meanwhile
        model = replace(
            fitted,
            left_out=held.left_out,
            flags=held.flags,
            verified=held.verified,
            checked_from_ns=held.checked_from_ns,
            roll_filter=held.roll_filter,
        )
        if model.change and model.change.ground_s is not None:
            self._forget(state.learning.buffer.since(model.change.ground_s), model)
            state.has_unfitted_cells = True
        from_ns, moved = step.grid.time_ns(step.first_index), self._moved(held, model)
        doubts = (Doubt(MISCALIBRATED, moved, state.fitted_ns[0], from_ns),) if moved else ()
        state.fitted_ns = state.fitted_ns[1], job.until_ns
        self._publish(model, from_ns, doubts)

    def _moved(self, held: Model, fitted: Model) -> tuple[int, ...]:
        """The sensors whose response has changed by more than planting explains."""
        old, new = held.responses, fitted.responses
        change = np.abs(old.undoing @ new.matrix - np.eye(3)).max(axis=(1, 2))
        phase = np.pi * self._subject.band_hz[1] * np.abs(new.delay_s - old.delay_s).max(axis=1)
        is_first = np.isnan(held.sigmas) & (not self._state.has_changed)
        limit = np.where(is_first, ORDINARY_ERROR, _MOVED)
        return tuple(np.flatnonzero(np.maximum(change, phase) > limit).tolist())

    def _publish(self, model: Model, from_ns: int, doubts: tuple[Doubt, ...] = ()) -> None:
        state = self._state
        model = model.with_velocities(self._layout.group)
        rough = frozenset(n for n, sigma in state.estimated.items() if not model.sigmas[n] <= sigma)
        state.model = replace(model, from_ns=from_ns, doubts=doubts, rough=rough)
        state.new_models.append(state.model)
