"""The last stage of a segment's products: the steered correction, and the survey of the waves."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ...wavefield.arrays import Complex, Real
from ...wavefield.filters.separation import MOTION_ROWS
from ...wavefield.filters.sliding import Sliding
from ...wavefield.filters.steering import SIGNALS
from ...wavefield.filters.steering_tasks import CELLS_AT_ONCE, SteeringTask, steer
from ..model.grid import STEPS_PER_SECOND, Grid
from ..model.layout import Layout
from ..model.products import Products
from .filter_names import TAYLOR_ORDERS
from .linear import Stretch
from .waves import WaveSurvey


class _Frames(NamedTuple):
    first_index: int
    frame_count: int
    products: Products
    task: SteeringTask | None


class SteeredFilter:
    """With `holds`, products wait until their correction is known."""

    def __init__(
        self, layout: Layout, grid: Grid, band_hz: tuple[float, float], holds: bool
    ) -> None:
        self._grid, self._holds = grid, holds
        self._sliding = Sliding(band_hz, grid.rate_hz)
        self.hop = self._sliding.hop
        self.frame_steps = int(-(-2 * self.hop * STEPS_PER_SECOND // grid.rate_hz))
        self.latency_s = holds * self.frame_steps / STEPS_PER_SECOND
        self.waves = WaveSurvey()
        self._held: deque[Stretch] = deque()
        self._waiting: list[_Frames] = []
        self._ready_index = -math.inf
        self._to_map_axes: Real | None = None
        if layout.group.slope.dip:
            self._to_map_axes = np.eye(MOTION_ROWS, dtype=np.float32)
            self._to_map_axes[:3, :3] = self._to_map_axes[4:, 4:] = layout.frame.T

    def push(self, stretches: Sequence[Stretch], is_last: bool) -> list[SteeringTask]:
        """Cut the stretches into frames. Others may do the tasks before `release` has to."""
        for _, same in groupby(stretches, lambda stretch: stretch.products.contents):
            parts = list(same)
            products = Products.join([one.products for one in parts])
            self._held.append(Stretch(products, parts[0].weights, None))
            signals = [
                np.zeros((SIGNALS, sum(one.products.counts)), np.float32)
                if one.signals is None
                else one.signals
                for one in parts
            ]
            if is_last and parts[-1] is stretches[-1]:
                signals.append(np.zeros((SIGNALS, 2 * self.hop), np.float32))
            self._queue(self._held[-1], *self._sliding.split(signals, products.first_index))
        return [frames.task for frames in self._waiting if frames.task]

    def release(self, is_last: bool) -> list[Products]:
        """Those whose correction is known, once the frames that wait have been steered."""
        waiting, self._waiting = self._waiting, []
        for index, count, products, task in waiting:
            correction = None
            if task:
                steer([task])
                correction, name = task.correction, products.contents.filter or ""
                for number, waves in enumerate(task.waves, start=1):
                    middle = min(max(index + number * self.hop, 0), products.stop_index - 1)
                    self.waves.add(self._grid.time_ns(middle), waves, name)
            if correction is None:
                correction = np.zeros((MOTION_ROWS, count, len(self._sliding.omega)), np.complex64)
            if self._holds:
                self._correct(self._sliding.join(correction), index)
            self._ready_index = index + count * self.hop
        return list(self._release(math.inf if is_last or not self._holds else self._ready_index))

    def _queue(self, stretch: Stretch, spectra: Complex, first_index: int) -> None:
        """The frames that a stretch completes are steered as that stretch was made."""
        steering = stretch.weights and stretch.weights.steering
        name, count = stretch.products.contents.filter, spectra.shape[1]
        size = math.ceil(count / math.ceil(spectra[0].size / CELLS_AT_ONCE)) if count else 1
        for first in range(0, count, size):
            frames, task = spectra[:, first : first + size], None
            if steering and name:
                task = SteeringTask(steering, frames, self._sliding.omega, TAYLOR_ORDERS.get(name))
            index = first_index + first * self.hop
            self._waiting.append(_Frames(index, frames.shape[1], stretch.products, task))

    def _correct(self, correction: Real, index: int) -> None:
        """`correction` has the shape (rows, frames, hop), and begins at that index."""
        if self._to_map_axes is not None:
            correction = (self._to_map_axes @ correction.swapaxes(0, 1)).swapaxes(0, 1)
        correction = correction.reshape(MOTION_ROWS, -1)
        for products, weights, _ in self._held:
            first = max(index, products.first_index)
            stop = min(index + correction.shape[1], products.stop_index)
            for rows, own in weights.steered_rows if weights and first < stop else ():
                part = products.samples[rows, first - products.first_index :][:, : stop - first]
                part += correction[own, first - index : stop - index]

    def _release(self, ready_index: float) -> Iterator[Products]:
        """Whole steps, so that where products end does not depend on how the steps came."""
        while self._held:
            products = self._held[0].products
            if products.stop_index > ready_index:
                if count := sum(stop <= ready_index for stop in products.step_stops()):
                    rest = products.of_steps(count, len(products.counts))
                    self._held[0] = self._held[0]._replace(products=rest)
                    yield products.of_steps(0, count)
                return
            yield self._held.popleft().products
