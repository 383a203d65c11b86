"""The last stage of a segment's products: the steered correction, and the survey of the waves."""

from collections import deque
from dataclasses import replace
from functools import lru_cache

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
from .wave_shares import WaveShares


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
        self._correction: Real = np.zeros((MOTION_ROWS, 0))
        self._correction_index: int | None = None
        self._shares = WaveShares()
        self._steering_for = lru_cache(maxsize=2)(self._make_steering)

    def push(self, stretch: Stretch, is_last: bool) -> list[Products]:
        count, hop = stretch.products.raw.count, self._sliding.hop
        signals = np.zeros((SIGNALS, count)) if stretch.signals is None else stretch.signals
        spectra, starts = self._sliding.split(
            np.pad(signals, [(0, 0), (0, 2 * hop)]) if is_last else signals, stretch.index
        )
        steering = self._steering_for(stretch.recipe)
        correction = np.zeros((MOTION_ROWS, *spectra.shape[1:]), dtype=np.complex64)
        if steering and stretch.recipe and stretch.recipe.filter and len(starts):
            survey = steering.survey(spectra, self._sliding.omega)
            middles = (starts + hop).clip(0, stretch.index + count - 1).tolist()
            self._shares.add(
                survey, steering, stretch.recipe.filter, [self._grid.time_ns(n) for n in middles]
            )
            correction = survey.correction
        self._held.append(stretch)
        if self._holds and len(starts):
            if self._correction_index is None:
                self._correction_index = int(starts[0])
            self._correction = np.concatenate(
                [self._correction, self._sliding.join(correction)], axis=1
            )
        released = []
        while self._held and (is_last or self._is_ready(self._held[0])):
            released.append(self._corrected(self._held.popleft()))
        if released:
            until_ns = (
                2 * MAX_TIME_NS if is_last else self._grid.time_ns(stretch.index + count - hop)
            )
            released[-1] = replace(released[-1], waves=tuple(self._shares.take(until_ns)))
        return released

    def _make_steering(self, recipe: Recipe | None) -> Steering | None:
        if not (recipe and recipe.ground and recipe.stencil.order):
            return None
        return Steering(recipe.stencil, recipe.ground, is_careful=recipe.filter != "steered")

    def _is_ready(self, stretch: Stretch) -> bool:
        if not self._holds:
            return True
        known = (
            -np.inf
            if self._correction_index is None
            else self._correction_index + self._correction.shape[1]
        )
        return bool(stretch.index + stretch.products.raw.count <= known)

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
