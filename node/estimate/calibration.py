"""The surface sensors' responses: gross corrections as they are found, refined by fits."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...protocol.base.units import SECOND_NS
from ...wavefield.arrays import Real
from ...wavefield.calibration.fit import ORDINARY_ERROR, CalibrationFit, centred, fit_calibration
from ...wavefield.calibration.responses import Responses
from ..model.layout import Sensors
from ..model.model import Change, Model
from .estimator import Estimator, Observed

_GOOD_ENOUGH_SIGMA = 0.001  # of a matrix element: a fit this sure is always taken
_AGEING_S = 600.0  # each time this has passed, a fit may be one more of the held sigmas weaker
_CONTRADICTION_SIGMAS = 6.0  # no element of some ninety moves this far by chance
_FEWEST_TO_BELIEVE_AT_ONCE = 5  # sensors: to fewer, crossing waves can mimic a large error


@dataclass(frozen=True, eq=False)
class CalibrationState:
    """What one fit leaves for the next."""

    base: Responses
    """With the gross faults corrected. Each fit finds the small errors on top of it anew."""
    base_sigma: float
    accepted_s: float
    latest: tuple[Sensors, CalibrationFit] | None = None
    proposed: tuple[Sensors, Real] | None = None
    """Matrices with a large change, which wait for a second fit to agree."""


class CalibrationEstimator(Estimator[CalibrationState]):
    """It needs three sound sensors."""

    state_type = CalibrationState

    def start(self, model: Model) -> CalibrationState:
        known = model.sigmas[list(self.layout.surface)]
        if not np.isfinite(known).any():
            return CalibrationState(model.responses, 0.0, -math.inf)
        time_s = model.estimates.time_ns / SECOND_NS
        return CalibrationState(model.responses, 2 * float(np.nanmedian(known)), time_s)

    def fit(
        self, state: CalibrationState, observed: Observed, model: Model
    ) -> tuple[CalibrationState, Model]:
        sensors, chosen = observed.sensors, list(observed.sensors)
        if len(sensors) < 3:
            return state, model
        start = state.latest[1] if state.latest and state.latest[0] == sensors else None
        cells, aperture = observed.best.of_sensors(chosen), self.layout.aperture_of(sensors)
        if not (fit := fit_calibration(cells, aperture, state.base[chosen], start)):
            return state, model
        state = replace(state, latest=(sensors, fit))
        new = centred(fit.responses, self.layout.nominal[chosen])
        age = max(0.0, observed.time_s - state.accepted_s) / _AGEING_S
        # A fault leaves fewer sensors or cells, and must not cost the others their calibration.
        is_whole = sensors == self.layout.surface and np.isfinite(model.sigmas[chosen]).all()
        held = np.fmax.reduce(model.sigmas[chosen]) * ((1.5 if is_whole else 0.9) + age)
        change = np.abs(new.matrix - model.responses.matrix[chosen]).max()
        # A quiet hour must not wear away what a good minute has shown.
        if fit.sigma > max(held, _GOOD_ENOUGH_SIGMA) and change < _CONTRADICTION_SIGMAS * fit.sigma:
            return state, model
        is_unsure = len(chosen) < _FEWEST_TO_BELIEVE_AT_ONCE and change > ORDINARY_ERROR
        if is_unsure or self.is_bold(chosen, model.responses[chosen], new, fit.sigma):
            before = state.proposed if state.proposed and state.proposed[0] == sensors else None
            state = replace(state, latest=None, proposed=(sensors, new.matrix))
            if not before or np.abs(before[1] - new.matrix).max() > change / 4:
                return state, model
        sigmas = model.sigmas.copy()
        sigmas[chosen] = math.hypot(fit.sigma, state.base_sigma / 2)
        return replace(state, accepted_s=observed.time_s), replace(
            model,
            responses=model.responses.with_sensors(chosen, new),
            sigmas=sigmas,
            gradient_sigma=math.hypot(fit.gradient_sigma, state.base_sigma),
        )

    def forget(self, state: CalibrationState, change: Change, model: Model) -> CalibrationState:
        if not change.sensors:
            return state
        corrected = sorted(change.corrected)
        base = state.base.with_sensors(corrected, model.responses[corrected])
        return replace(state, base=base, latest=None)
