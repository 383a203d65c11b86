"""The slow work of the estimators, as a pure function that any process can run at any time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Protocol

import msgspec

from ...protocol.base.units import SECOND_NS
from ...protocol.site.schema import Group
from ...wavefield.arrays import short_buffers
from ...wavefield.spectra.selection import CellBuffer, Selection
from ..model.layout import Layout, Sensors
from ..model.model import Model
from .calibration import CalibrationEstimator
from .dispersion import DispersionEstimator
from .estimator import Estimator, Observed
from .velocities import VelocityEstimator

ESTIMATORS: tuple[type[Estimator[Any]], ...] = (
    CalibrationEstimator,
    VelocityEstimator,
    DispersionEstimator,
)
"""They fit in this order, each on the model that the one before it left."""


@dataclass(frozen=True)
class Subject:
    """Which group is being learned, and how."""

    group: Group
    band_hz: tuple[float, float]
    as_recorded: bool

    def estimators(self) -> dict[str, Estimator[Any]]:
        """By the name under which a checkpoint holds each one's state."""
        layout = _layout_of(self.group)
        return {kind.__name__: kind(layout, self.band_hz, self.as_recorded) for kind in ESTIMATORS}


@dataclass(frozen=True, eq=False)
class Learning:
    """All that the model is still being learned from."""

    buffer: CellBuffer
    states: dict[str, Any]


@dataclass(frozen=True, eq=False)
class FitJob:
    """Which epochs a job covers, and when its result counts. Both follow from data time alone."""

    selections: tuple[Selection, ...]
    sensors: Sensors
    until_ns: int
    model: Model
    fits: bool
    """Otherwise the estimators only take in the cells."""
    due_step: int


Result = tuple[Learning, Model | None]


@short_buffers()
def run_job(subject: Subject, learning: Learning, job: FitJob) -> Result:
    """What is left to learn from, and the model if one was fitted."""
    buffer, model = learning.buffer.with_cells(job.selections, job.sensors), job.model
    observed = Observed(job.selections, buffer.cells, job.sensors, job.until_ns / SECOND_NS)
    states = {}
    for name, estimator in subject.estimators().items():
        states[name] = estimator.add(learning.states[name], observed, model)
        if job.fits:
            states[name], model = estimator.fit(states[name], observed, model)
    if not job.fits:
        return Learning(buffer, states), None
    estimates = msgspec.structs.replace(model.estimates, time_ns=job.until_ns)
    return Learning(buffer, states), replace(model, estimates=estimates)


class Fitter(Protocol):
    """Runs jobs ahead of time, away from the samples. Without one, a job runs when it is due."""

    def start(self, owner: object, job: Callable[[], object], due_step: int) -> None:
        """Begin a job, in place of any other of this owner's. The soonest due goes first."""

    def is_ready(self, owner: object) -> bool:
        """Whether this owner's job has ended."""

    def take(self, owner: object) -> Any:
        """The result if it is ready. Otherwise None: the job is given up, and the owner runs it."""


@lru_cache(maxsize=1024)
def _layout_of(group: Group) -> Layout:
    return Layout(group)
