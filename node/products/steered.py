"""The last stage of a segment's products: the steered correction, and the survey of the waves."""

import math
from collections import deque
from functools import lru_cache
from itertools import groupby, zip_longest

import numpy as np

from ...protocol.base.units import MAX_TIME_NS
from ...wavefield.arrays import Real
from ...wavefield.filters.separation import MOTION_ROWS
from ...wavefield.filters.sliding import Sliding
from ...wavefield.filters.steering import SIGNALS, Steering
from ..model.grid import STEPS_PER_SECOND, Grid
from ..model.layout import Layout
from ..model.products import Products
from .linear import Stretch
from .wave_shares import FrameWaves, WaveShares, summarize_frames
from .weights import STEERED_FILTERS, Recipe


class Steerer:
    """With `holds`, products wait until their correction is known."""

    def __init__(
        self, layout: Layout, grid: Grid, band_hz: tuple[float, float], holds: bool
    ) -> None:
        self._layout, self._grid, self._holds = layout, grid, holds
        self._sliding = Sliding(band_hz, grid.rate_hz)
        self.frame_steps = int(-(-2 * self._sliding.hop * STEPS_PER_SECOND // grid.rate_hz))
        self.latency_s = holds * self.frame_steps / STEPS_PER_SECOND
        self._held: deque[Stretch] = deque()
        self._correction: Real = np.zeros((MOTION_ROWS, 0), dtype=np.float32)
        self._correction_index: int | None = None
        self._ready_index = -math.inf
        self._to_map_axes = np.eye(MOTION_ROWS, dtype=np.float32)
        self._to_map_axes[:3, :3] = self._to_map_axes[4:, 4:] = layout.frame.T
        self._shares = WaveShares()
        self._steering_for = lru_cache(maxsize=2)(self._make_steering)

    def push(self, stretches: list[Stretch], is_last: bool) -> list[list[Products]]:
        """What each stretch releases. Many are surveyed at once, with the results of one by one."""
        released: list[list[Products]] = []
        for recipe, same in groupby(stretches, lambda stretch: stretch.recipe):
            run = list(same)
            released += self._push_run(run, recipe, is_last and run[-1] is stretches[-1])
        return released

    def _push_run(
        self, run: list[Stretch], recipe: Recipe | None, is_last: bool
    ) -> list[list[Products]]:
        """Each stretch may use only the frames that its own samples complete."""
        hop, frames = self._sliding.hop, deque(self._survey(run, recipe, is_last))
        released = []
        for stretch in run:
            is_end = is_last and stretch is run[-1]
            while frames and (is_end or frames[0][0] + 2 * hop <= stretch.stop_index):
                start, waves = frames.popleft()
                self._ready_index = start + hop
                if waves:
                    middle = min(max(start + hop, 0), stretch.stop_index - 1)
                    self._shares.add(self._grid.time_ns(middle), waves)
            self._held.append(stretch)
            products = self._release(math.inf if is_end or not self._holds else self._ready_index)
            if products:
                until_ns = self._grid.time_ns(stretch.stop_index - hop)
                if seconds := self._shares.take(2 * MAX_TIME_NS if is_end else until_ns):
                    products[-1].waves = tuple(seconds)
            released.append(products)
        return released

    def _survey(
        self, run: list[Stretch], recipe: Recipe | None, is_last: bool
    ) -> list[tuple[int, FrameWaves | None]]:
        """Extends the correction. Gives the first index of each new frame, and its waves."""
        signals = [
            np.zeros((SIGNALS, one.products.raw.count), np.float32)
            if one.signals is None
            else one.signals
            for one in run
        ]
        signals.append(np.zeros((SIGNALS, 2 * self._sliding.hop * is_last), np.float32))
        spectra, starts = self._sliding.split(np.concatenate(signals, axis=1), run[0].first_index)
        if not len(starts):
            return []
        steering, waves = self._steering_for(recipe), list[FrameWaves]()
        if steering and recipe and recipe.filter:
            survey = steering.survey(spectra, self._sliding.omega)
            waves, correction = summarize_frames(survey, steering, recipe.filter), survey.correction
        else:
            correction = np.zeros((MOTION_ROWS, *spectra.shape[1:]), dtype=np.complex64)
        if self._holds:
            if self._correction_index is None:
                self._correction_index = int(starts[0])
            samples = self._to_map_axes @ self._sliding.join(correction).swapaxes(0, 1)
            self._correction = np.concatenate([self._correction, *samples], axis=1)
        return list(zip_longest(starts.tolist(), waves))

    def _release(self, ready_index: float) -> list[Products]:
        released = []
        while self._held and self._held[0].stop_index <= ready_index:
            released.append(self._corrected(self._held.popleft()))
        return released

    def _make_steering(self, recipe: Recipe | None) -> Steering | None:
        if not (recipe and recipe.ground and recipe.stencil.order):
            return None
        return Steering(recipe.stencil, recipe.ground, is_careful=recipe.filter != "steered")

    def _corrected(self, stretch: Stretch) -> Products:
        products = stretch.products
        if self._correction_index is not None:
            first, stop = (
                n - self._correction_index for n in (stretch.first_index, stretch.stop_index)
            )
            if products.provenance.filter in STEERED_FILTERS:
                rows = slice(products.rows["up"].start, products.rows["s"].stop)  # and `p` between
                products.samples[rows] += self._correction[:, first:stop]
            self._correction, self._correction_index = (
                self._correction[:, stop:],
                stretch.stop_index,
            )
        return products
