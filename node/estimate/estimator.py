"""What an estimator is. Each lives in a module beside this one, and is named in `ESTIMATORS`."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Generic, TypeVar

import numpy as np

from ...wavefield.arrays import Mask
from ...wavefield.calibration.fit import ORDINARY_ERROR
from ...wavefield.calibration.planting import Planting
from ...wavefield.calibration.responses import Responses
from ...wavefield.spectra.cells import Cells
from ...wavefield.spectra.selection import Selection
from ..model.layout import Layout, Sensors
from ..model.model import Change, Model

State = TypeVar("State")
_SURE_SIGMA = 0.01  # of a matrix element: a less sure fit may take the waves for a fault


@dataclass(frozen=True, eq=False)
class Observed:
    """What there is to learn from."""

    new: Sequence[Selection]
    """The cells of each epoch since the last call."""
    best: Cells
    """The cleanest plane waves of the last minutes, with the new ones among them."""
    sensors: Sensors
    """The sound ones on the surface."""
    time_s: float


class Estimator(ABC, Generic[State]):
    """Learns one part of the model.

    It holds nothing itself, and changes nothing that it is given. All that it remembers is in its
    state, a frozen dataclass. So a checkpoint can save it, and any process can run the fit.
    """

    state_type: ClassVar[type]

    def __init__(self, layout: Layout, band_hz: tuple[float, float], as_recorded: bool) -> None:
        self.layout, self.band_hz, self.as_recorded = layout, band_hz, as_recorded

    @abstractmethod
    def start(self, model: Model) -> State:
        """The state before any epoch."""

    def add(self, state: State, observed: Observed, model: Model) -> State:
        """Keep what a later fit needs of the new cells. The `best` are kept anyway."""
        return state

    @abstractmethod
    def fit(self, state: State, observed: Observed, model: Model) -> tuple[State, Model]:
        """Slow, and seldom. `model` holds what the estimators before this one have just found."""

    def forget(self, state: State, change: Change, model: Model) -> State:
        """Drop what a change has made untrue. `model` is the first after it."""
        return state

    def believed(self, model: Model) -> Responses:
        """The responses to fit with. A buried sensor's is part of the velocity fit in any case."""
        if not self.as_recorded:
            return model.responses
        buried = list(self.layout.buried)
        return self.layout.nominal.with_sensors(buried, model.responses[buried])

    def is_bold(self, sensors: list[int], old: Responses, new: Responses, sigma: float) -> bool:
        """Whether a fit that is not sure would make a fault of some sensor's ordinary error."""
        return sigma >= _SURE_SIGMA and bool(
            (self._faults(sensors, new) & ~self._faults(sensors, old)).any()
        )

    def _faults(self, sensors: list[int], responses: Responses) -> Mask:
        """Which of each one's gains, azimuth, tilt and delay are nearly wrong enough for a flag."""
        plantings = map(Planting.of, responses.matrix @ self.layout.nominal.undoing[sensors])
        terms = [
            [*np.log(one.gains), *np.radians([one.azimuth_deg, one.tilt_deg])] for one in plantings
        ]
        phases = 2 * self.band_hz[1] * np.abs(responses.delay_s).max(axis=1)
        return np.asarray(np.abs(np.c_[terms, phases]) > ORDINARY_ERROR)
