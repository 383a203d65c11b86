"""The steered correction to the separated products, and the survey of the waves."""

import math
from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ...wavefield.arrays import Real
from ...wavefield.filters.separation import MOTION_ROWS
from ...wavefield.filters.sliding import Sliding
from ...wavefield.filters.steering_tasks import CELLS_AT_ONCE, SteeringTask, steer
from ..model.grid import Grid
from ..model.layout import Layout
from ..model.products import Products
from .filter_names import TAYLOR_ORDERS
from .held import HeldProducts
from .waves import WaveSurvey
from .weights import FilterWeights


class _Frames(NamedTuple):
    first_index: int
    frame_count: int
    products: Products
    task: SteeringTask | None


class SteeredFilter:
    """Unless it `corrects`, it only surveys."""

    def __init__(
        self, layout: Layout, grid: Grid, band_hz: tuple[float, float], corrects: bool
    ) -> None:
        self._grid, self._corrects = grid, corrects
        self._sliding = Sliding(band_hz, grid.rate_hz)
        self.waves = WaveSurvey()
        self._waiting: list[_Frames] = []
        self._to_map_axes: Real | None = None
        if layout.group.slope.dip:
            self._to_map_axes = np.eye(MOTION_ROWS, dtype=np.float32)
            self._to_map_axes[:3, :3] = self._to_map_axes[4:, 4:] = layout.frame.T

    def push(
        self, products: Products, weights: FilterWeights | None, signals: Sequence[Real]
    ) -> None:
        """The frames that these products' signals complete are steered as those were made."""
        spectra, first_index = self._sliding.split(signals, products.first_index)
        steering, name = weights and weights.steering, products.contents.filter
        count = spectra.shape[1]
        size = math.ceil(count / math.ceil(spectra[0].size / CELLS_AT_ONCE)) if count else 1
        for first in range(0, count, size):
            frames, task = spectra[:, first : first + size], None
            if steering and name:
                task = SteeringTask(steering, frames, self._sliding.omega, TAYLOR_ORDERS.get(name))
            index = first_index + first * self._sliding.hop
            self._waiting.append(_Frames(index, frames.shape[1], products, task))

    @property
    def tasks(self) -> list[SteeringTask]:
        """Others may do them before `finish` has to."""
        return [frames.task for frames in self._waiting if frames.task]

    def finish(self, held: HeldProducts) -> None:
        """Steer the frames that wait, and correct the products."""
        waiting, self._waiting, hop = self._waiting, [], self._sliding.hop
        for index, count, products, task in waiting:
            spectra = None
            if task:
                steer([task])
                spectra, name = task.correction, products.contents.filter or ""
                for number, waves in enumerate(task.waves, start=1):
                    middle = min(max(index + number * hop, 0), products.stop_index - 1)
                    self.waves.add(self._grid.time_ns(middle), waves, name)
            if not self._corrects:
                continue
            if spectra is None:
                spectra = np.zeros((MOTION_ROWS, count, len(self._sliding.omega)), np.complex64)
            correction = self._sliding.join(spectra)
            if self._to_map_axes is not None:
                correction = (self._to_map_axes @ correction.swapaxes(0, 1)).swapaxes(0, 1)
            held.correct(correction, index, attrgetter("steered_rows"))
