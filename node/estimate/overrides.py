"""What `--as-recorded` and `--calibration` make of a model before the filters get it."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ...protocol.base.errors import InputError
from ...wavefield.calibration.responses import largest_ordinary_delay_s
from ..model.calibration_file import read_calibration
from ..model.layout import Layout
from ..model.model import Model
from ..model.options import Options

_FROZEN_DRIFT = 0.2  # of a matrix element: as for the `gain` flag, such a sensor has been moved


class Overrides:
    """The estimators go on either way, so that faults are still flagged."""

    def __init__(self, layout: Layout, options: Options, band_hz: tuple[float, float]) -> None:
        if options.as_recorded and options.calibration:
            raise InputError(
                "--as-recorded applies no calibration: give it or --calibration, not both"
            )
        self._as_recorded, self.first_model = options.as_recorded, Model.nominal(layout)
        self._fixed = layout.nominal if options.as_recorded else None
        if options.calibration:
            self._fixed = read_calibration(options.calibration, layout)
            self.first_model = replace(self.first_model, responses=self._fixed)
        self._longest_delay_s = largest_ordinary_delay_s(band_hz)
        self.doubtful = lru_cache(maxsize=1)(self._doubtful)
        self.applied = lru_cache(maxsize=4)(self._applied)

    def _doubtful(self, model: Model) -> frozenset[int]:
        """The sensors that the model leaves out, and those that have left a frozen calibration."""
        if self._fixed is None:
            return model.left_out
        drift = np.abs(self._fixed.undoing @ model.responses.matrix - np.eye(3)).max(axis=(1, 2))
        delay_s = np.abs(model.responses.delay_s - self._fixed.delay_s).max(axis=1)
        has_left = (drift > _FROZEN_DRIFT) | (delay_s > self._longest_delay_s)
        return model.left_out | frozenset(np.flatnonzero(has_left).tolist())

    def _applied(self, model: Model, left_out: frozenset[int]) -> Model:
        """The model for the filters, with the sensors that are to be avoided now."""
        left_out = frozenset() if self._as_recorded else left_out
        return replace(model, responses=self._fixed or model.responses, left_out=left_out)
