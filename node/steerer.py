"""The last stage of a segment's products: the steered correction, and the survey of the waves."""

import math
from collections import deque
from dataclasses import replace
from functools import lru_cache
from itertools import groupby

import numpy as np

from ..protocol.units import MAX_TIME_NS
from ..wavefield.arrays import Real
from ..wavefield.separation import MOTION_ROWS, Separated
from ..wavefield.sliding import Sliding
from ..wavefield.steering import SIGNALS, Steering
from .filtering import Products, Stretch
from .grid import STEPS_PER_SECOND, Grid
from .layout import Layout
from .recipe import STEERED_FILTERS, Recipe
from .wave_shares import FrameWaves, WaveShares, summarize_frames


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
        hop, ends = self._sliding.hop, np.array([one.index + one.products.raw.count for one in run])
        signals = [
            np.zeros((SIGNALS, one.products.raw.count), np.float32)
            if one.signals is None
            else one.signals
            for one in run
        ]
        signals.append(np.zeros((SIGNALS, 2 * hop * is_last), np.float32))
        spectra, starts = self._sliding.split(np.hstack(signals), run[0].index)
        stops = [*np.searchsorted(starts + 2 * hop, ends[:-1], side="right").tolist(), len(starts)]
        steering, frames = self._steering_for(recipe), list[FrameWaves]()
        correction = np.zeros((MOTION_ROWS, *spectra.shape[1:]), dtype=np.complex64)
        if steering and recipe and recipe.filter and len(starts):
            survey = steering.survey(spectra, self._sliding.omega)
            frames, correction = (
                summarize_frames(survey, steering, recipe.filter),
                survey.correction,
            )
        known_before = self._correction.shape[1]
        if self._holds and len(starts):
            if self._correction_index is None:
                self._correction_index = int(starts[0])
            self._correction = np.hstack([self._correction, self._sliding.join(correction)])
        known_index = (
            None if self._correction_index is None else self._correction_index + known_before
        )
        released = []
        for stretch, end, first, stop in zip(run, ends.tolist(), [0, *stops], stops, strict=False):
            for number in range(first, stop) if frames else ():
                middle = min(max(int(starts[number]) + hop, 0), end - 1)
                self._shares.add(self._grid.time_ns(middle), frames[number])
            ready_index = -math.inf if known_index is None else known_index + stop * hop
            is_end = is_last and stretch is run[-1]
            self._held.append(stretch)
            released.append(self._release(math.inf if is_end or not self._holds else ready_index))
            if released[-1]:
                until_ns = 2 * MAX_TIME_NS if is_end else self._grid.time_ns(end - hop)
                waves = tuple(self._shares.take(until_ns))
                released[-1][-1] = replace(released[-1][-1], waves=waves)
        return released

    def _release(self, ready_index: float) -> list[Products]:
        released = []
        while self._held and self._held[0].index + self._held[0].products.raw.count <= ready_index:
            released.append(self._corrected(self._held.popleft()))
        return released

    def _make_steering(self, recipe: Recipe | None) -> Steering | None:
        if not (recipe and recipe.ground and recipe.stencil.order):
            return None
        return Steering(recipe.stencil, recipe.ground, is_careful=recipe.filter != "steered")

    def _corrected(self, stretch: Stretch) -> Products:
        products = stretch.products
        if self._correction_index is not None:
            first = stretch.index - self._correction_index
            stop = first + products.raw.count
            parts = Separated(self._correction[:, first:stop])
            self._correction, self._correction_index = (
                self._correction[:, stop:],
                stretch.index + products.raw.count,
            )
            if products.provenance.filter in STEERED_FILTERS:
                to_map = self._layout.frame.T
                for name, rows in (
                    ("up", to_map @ parts.up),
                    ("p", parts.p),
                    ("s", to_map @ parts.s),
                ):
                    products.blocks[name].samples[...] += rows
        return products
