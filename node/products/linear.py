"""Zero-phase products from steps, by overlap-save over a fixed span of history."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...protocol.base.blocks import Block
from ...wavefield.arrays import Mask, Places, Real
from ...wavefield.calibration.responses import Responses
from ...wavefield.filters.bandpass import Bandpass
from ...wavefield.filters.convolver import Convolver
from ...wavefield.ground import Ground
from ..model.grid import STEPS_PER_SECOND, Grid, Step
from ..model.layout import Layout, Sensors
from ..model.products import Products, Provenance
from ..qc.statistics import STEP_FAULTS
from .history import History
from .weights import Recipe, make_recipe

_NO_HOLES = np.zeros(0, dtype=np.intp)


class Stretch(NamedTuple):
    """Products before any steering, with what that needs."""

    products: Products
    first_index: int
    stop_index: int
    recipe: Recipe | None
    signals: Real | None


class Conditions(NamedTuple):
    """What is known of the sensors and the ground at one step."""

    ground: Ground | None
    responses: Responses
    left_out: frozenset[int]
    faults: dict[str, Mask]
    """As in the step's `Reading`."""


class _Frame(NamedTuple):
    """The samples within the filter's reach of one stretch."""

    counts: Real
    """Shape (sensors, 3, time)."""
    first_index: int
    kept: slice
    """The stretch."""
    means: Real
    has_sample: Mask | None
    """Shape (sensors, time); None where no sample is missing."""

    def holes(self, sensors: Sensors) -> Places:
        """Where any of these sensors lacks a sample."""
        if self.has_sample is None:
            return _NO_HOLES
        return np.flatnonzero(~self.has_sample[list(sensors)].all(axis=0))

    def filled(self) -> tuple[Real, Real]:
        """The counts with each channel's mean in its holes, and the means."""
        if self.has_sample is None:
            return self.counts, self.means
        known = np.isfinite(self.counts)
        sums = np.where(known, self.counts, 0).astype(np.float32).sum(axis=-1)
        filling = sums / np.maximum(known.sum(axis=-1), 1).astype(np.float32)
        means = np.where(np.isnan(self.means), filling, self.means)
        return np.where(known, self.counts, means[..., None]), means


class ProductFilter:
    """Serves one segment. Each step gives the products that lie half a filter earlier."""

    def __init__(self, layout: Layout, grid: Grid, bandpass: Bandpass, filter_name: str) -> None:
        self._layout, self._grid, self._filter_name = layout, grid, filter_name
        self._half = bandpass.half_length
        self._step_length = math.ceil(grid.rate_hz / STEPS_PER_SECOND) + 1
        self.latency_s = self._half / grid.rate_hz + 1 / STEPS_PER_SECOND
        self.memory_steps = math.ceil(2 * self._half / grid.rate_hz * STEPS_PER_SECOND) + 2
        self._convolver = Convolver(layout, bandpass, 2 * self._half + self._step_length)
        sensor_count = len(layout.group.sensor)
        self._history = History(sensor_count, 2 * self._half)
        self._ones = np.ones(2 * self._half + self._step_length, dtype=np.float32)
        self._central_gains = layout.gains.reshape(-1, 3, 1)[layout.central_sensor]
        self._faults_until = {code: np.full(sensor_count, -np.inf) for code in STEP_FAULTS}
        self._last_fault_index = -math.inf
        self._end_index = math.inf
        self._recipe_for = lru_cache(maxsize=8)(self._make_recipe)
        self._names_of_others = lru_cache(maxsize=8)(self._name_others)
        self._previous: tuple[Recipe | None, Responses] = None, layout.nominal

    def push(self, step: Step, conditions: Conditions) -> list[Stretch]:
        for code, sensors in conditions.faults.items():
            self._faults_until[code][sensors] = self._last_fault_index = step.stop_index
        counts = step.counts.reshape(len(step.counts) // 3, 3, -1)
        if step.slips:
            counts = self._mend_slips(step, counts)
        if step.is_last:
            self._end_index = step.stop_index
            counts = np.pad(counts, [(0, 0), (0, 0), (0, self._half)], constant_values=np.nan)
        stretches = []
        for first in range(0, counts.shape[-1], self._step_length):
            new = counts[..., first : first + self._step_length]
            if frame := self._advance(new, step.first_index + first):
                stretches.append(self._stretch(frame, step.lateness_s, conditions))
        return stretches

    def _mend_slips(self, step: Step, counts: Real) -> Real:
        held = 2 * self._half
        joined = np.concatenate([self._history.held, counts], axis=-1, dtype=np.float64)
        for slip in step.slips:
            if (position := held + slip.index - step.first_index) < joined.shape[-1]:
                slip.mend(joined[divmod(slip.channel, 3)], position)
        self._history.extend(joined[..., :held])
        return joined[..., held:]

    def _advance(self, new: Real, index: int) -> _Frame | None:
        counts = self._history.extend(new)
        first_index, length = index - 2 * self._half, counts.shape[-1]
        kept = slice(max(self._half, -first_index), length - self._half)
        if kept.start >= kept.stop:
            return None
        means = np.vecdot(counts.astype(np.float32, copy=False), self._ones[:length]) / length
        has_sample = None if math.isfinite(means.sum()) else np.all(np.isfinite(counts), axis=1)
        return _Frame(counts, first_index, kept, means, has_sample)

    def _stretch(self, frame: _Frame, lateness_s: Real, conditions: Conditions) -> Stretch:
        sensors = self._choose_sensors(frame, conditions.left_out)
        recipe = self._recipe_for(sensors, conditions.ground)
        first, stop = frame.first_index + frame.kept.start, frame.first_index + frame.kept.stop
        span_ns = self._grid.time_ns(first), self._grid.time_ns(stop)
        central = frame.counts[self._layout.central_sensor, :, frame.kept] / self._central_gains
        raw = Block(("E", "N", "Z"), span_ns[0], self._grid.rate_hz, central)
        previous, self._previous = self._previous, (recipe, conditions.responses)
        if not recipe:
            provenance = Provenance(*span_ns, None, self._names_of_others(()), ("gap",))
            nothing = Products(np.zeros((0, raw.count), np.float32), {}, raw, provenance, {})
            return Stretch(nothing, first, stop, None, None)
        holes = frame.holes(sensors)
        swings = self._convolver.swings(*frame.filled())
        traces = self._convolver.traces(
            swings, lateness_s, recipe, conditions.responses, frame.kept
        )
        old_recipe, old_responses = previous
        is_changed = old_recipe is not recipe or old_responses is not conditions.responses
        if old_recipe and is_changed and np.isin(frame.holes(old_recipe.sensors), holes).all():
            old = self._convolver.traces(swings, lateness_s, old_recipe, old_responses, frame.kept)
            _fade(old_recipe.split(old), recipe.split(traces))
        samples, signals = traces[: recipe.product_count], traces[recipe.product_count :]
        if len(holes):
            samples[:, np.isin(np.arange(frame.kept.start, frame.kept.stop), holes)] = np.nan
        spoiled_by = self._spoilers(frame, sensors, holes)
        provenance = Provenance(*span_ns, recipe.filter, self._names_of_others(sensors), spoiled_by)
        products = Products(samples, recipe.rows, raw, provenance, recipe.not_given)
        return Stretch(products, first, stop, recipe, signals if len(signals) else None)

    def _choose_sensors(self, frame: _Frame, left_out: frozenset[int]) -> Sensors:
        """Those with no hole of their own, unless bearing with holes keeps more products."""
        usable = [n for n in self._layout.surface if n not in left_out]
        if frame.has_sample is None:
            return tuple(usable)
        held, most = frame.has_sample.sum(axis=1), frame.has_sample[usable].any(axis=0).sum()
        whole = tuple(n for n in usable if held[n] == most > 0)
        mostly_whole = tuple(n for n in usable if held[n] > most / 2)
        return max(whole, mostly_whole, key=self._dimensions)

    def _dimensions(self, sensors: Sensors) -> int:
        stencil = self._layout.stencil_of(sensors)
        if stencil is None:
            return -1
        return min(stencil.order, 1) * (2 if stencil.line_direction is None else 1)

    def _make_recipe(self, sensors: Sensors, ground: Ground | None) -> Recipe | None:
        stencil = self._layout.stencil_of(sensors)
        if stencil is None:
            return None
        return make_recipe(self._layout, sensors, stencil, ground, self._filter_name)

    def _name_others(self, sensors: Sensors) -> tuple[str, ...]:
        return tuple(self._layout.names(tuple(n for n in self._layout.surface if n not in sensors)))

    def _spoilers(self, frame: _Frame, sensors: Sensors, holes: Places) -> tuple[str, ...]:
        first, stop = -frame.first_index, self._end_index - frame.first_index
        found = ["edge"] if first > 0 or stop < frame.counts.shape[-1] else []
        if len(holes) and ((holes >= first) & (holes < stop)).any():
            found.append("gap")
        if self._last_fault_index > frame.first_index:
            for code, until in self._faults_until.items():
                if (until[list(sensors)] > frame.first_index).any():
                    found.append(code)
        return tuple(found)


def _fade(old_traces: dict[str, Real], traces: dict[str, Real]) -> None:
    """A change of sensors, calibration or velocities would otherwise click."""
    for name in old_traces.keys() & traces.keys():
        old, new = old_traces[name], traces[name][: len(old_traces[name])]
        new += np.cos(np.linspace(0, np.pi / 2, new.shape[1])) ** 2 * (old[: len(new)] - new)
