"""A group's calibration: gross corrections as they are found, refined by fits on the reservoir."""

import math
from dataclasses import replace

import numpy as np

from ...wavefield.arrays import Real
from ...wavefield.calibration.fit import CalibrationFit, fit_calibration
from ...wavefield.calibration.responses import PLANTING_ERROR, Responses
from ...wavefield.spectra.cells import Cells
from ...wavefield.velocities.fit import BurialFit
from ..model.layout import Layout, Sensors

_GOOD_ENOUGH_SIGMA = 0.001
_AGEING_S = 600.0
_ORDINARY = 0.15
_FEWEST_TO_BELIEVE_AT_ONCE = 5


class Calibrator:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self.responses = layout.nominal
        self.sigmas: Real = np.full(len(layout.group.sensor), np.nan)
        """Of the elements of each sensor's matrix; NaN until it has been measured."""
        self.gradient_sigma = PLANTING_ERROR
        self._base, self._base_sigma = layout.nominal, 0.0
        self._latest: tuple[Sensors, CalibrationFit] | None = None
        self._proposed: tuple[Sensors, Real] | None = None
        self._accepted_s = -math.inf

    def start_from(self, responses: Responses, sigmas: Real, time_s: float) -> None:
        self.responses = self._base = responses
        self.sigmas, self._accepted_s = sigmas, time_s
        known = sigmas[list(self._layout.surface)]
        if np.isfinite(known).any():
            self.gradient_sigma = self._base_sigma = 2 * float(np.nanmedian(known))

    def correct(self, sensor: int, responses: Responses) -> None:
        self.responses = self.responses.with_sensors([sensor], responses)
        self._base = self._base.with_sensors([sensor], responses)
        self.distrust(sensor)

    def distrust(self, sensor: int) -> None:
        """The sensor has changed, so the next fit is taken however few its cells."""
        self.sigmas[sensor], self._latest = np.nan, None

    def refine(self, cells: Cells, sensors: Sensors, time_s: float) -> None:
        start = self._latest[1] if self._latest and self._latest[0] == sensors else None
        chosen = list(sensors)
        fit = fit_calibration(
            cells.of_sensors(chosen), self._layout.aperture_of(sensors), self._base[chosen], start
        )
        if fit is None:
            return
        self._latest = sensors, fit
        new = self._centred(fit.responses, chosen)
        held = self.sigmas[chosen].max() * (1.5 + max(0.0, time_s - self._accepted_s) / _AGEING_S)
        change = np.abs(new.matrix - self.responses.matrix[chosen]).max()
        # A quiet hour must not wear away what a good minute has shown.
        if fit.sigma > max(held, _GOOD_ENOUGH_SIGMA) and change < 6 * fit.sigma:
            return
        if len(chosen) < _FEWEST_TO_BELIEVE_AT_ONCE and change > _ORDINARY:
            # Crossing waves can mimic a large error to so few sensors, but not the same one twice.
            before, self._proposed, self._latest = self._proposed, (sensors, new.matrix), None
            if (
                not before
                or before[0] != sensors
                or np.abs(before[1] - new.matrix).max() > change / 4
            ):
                return
        self.responses = self.responses.with_sensors(chosen, new)
        self.sigmas[chosen] = math.hypot(fit.sigma, self._base_sigma / 2)
        self.gradient_sigma = math.hypot(fit.gradient_sigma, self._base_sigma)
        self._accepted_s = time_s

    def refine_buried(self, sensor: int, fit: BurialFit) -> None:
        if fit.matrix_sigma < 2 * PLANTING_ERROR:
            old = self.responses[[sensor]]
            new = replace(old, matrix=old.matrix @ fit.matrix, delay_s=old.delay_s + fit.delay_s)
            self.responses = self.responses.with_sensors([sensor], new)
            self.sigmas[sensor] = fit.matrix_sigma

    def _centred(self, responses: Responses, sensors: list[int]) -> Responses:
        """Only differences can be seen, so ordinary sensors count as right on average."""
        errors = self._layout.nominal.undoing[sensors] @ responses.matrix
        ordinary = np.abs(errors - np.median(errors, axis=0)).max(axis=(1, 2)) < _ORDINARY
        if not ordinary.any():
            return responses
        return replace(
            responses, matrix=responses.matrix @ np.linalg.inv(errors[ordinary].mean(axis=0))
        )
