"""The correction that takes the ground roll out of the group's mean."""

from collections.abc import Sequence
from functools import lru_cache
from operator import attrgetter

import numpy as np

from ...wavefield.arrays import Complex, Real
from ...wavefield.filters.sliding import Sliding
from ...wavefield.ground_roll.subtraction import RollFilter, ground_roll
from ..model.grid import Grid
from ..model.layout import Layout
from .held import HeldProducts


class RollSubtraction:
    """Serves one segment."""

    def __init__(self, layout: Layout, grid: Grid, band_hz: tuple[float, float]) -> None:
        self._sliding = Sliding(band_hz, grid.rate_hz)
        self.hop = self._sliding.hop
        self._from_map_axes = layout.frame.astype(np.float32)
        self._weights_of = lru_cache(maxsize=1)(self._weights)
        self.ready_index = 0
        """Up to which the products have been corrected."""

    def push(
        self,
        signals: Sequence[Real],
        index: int,
        roll_filter: RollFilter | None,
        held: HeldProducts,
    ) -> None:
        """The frames that these signals complete get this filter. They begin at that index."""
        spectra, first_index = self._sliding.split(signals, index)
        if not (count := spectra.shape[1]):
            return
        if roll_filter:
            frames = np.ascontiguousarray(spectra.swapaxes(0, 1), np.complex64)
            roll = ground_roll(frames, self._weights_of(roll_filter), self._from_map_axes)
        else:
            roll = np.zeros((count, 3, spectra.shape[2]), np.complex64)
        correction = self._sliding.join(-roll.swapaxes(0, 1))
        held.correct(correction, first_index, attrgetter("roll_rows"))
        self.ready_index = first_index + count * self.hop

    def _weights(self, roll_filter: RollFilter) -> Complex:
        return roll_filter.at(self._sliding.omega / (2 * np.pi))
