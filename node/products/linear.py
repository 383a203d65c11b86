"""Zero-phase products from steps, by overlap-save over a fixed span of history."""

import math
from collections.abc import Hashable, Iterator, Sequence
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ...wavefield.arrays import Mask, Places, Real
from ...wavefield.calibration.responses import Responses
from ...wavefield.filters.bandpass import Bandpass
from ...wavefield.filters.convolver import Convolver, Operator
from ...wavefield.ground_roll.subtraction import RollFilter
from ..model.grid import LATENESS, STEPS_PER_SECOND, Grid, Step
from ..model.layout import Layout, Sensors
from ..model.model import Model
from ..model.products import Contents, Products
from .history import Frame, History
from .product import Basis
from .thinned import THINNED, ThinningMeter
from .weights import FilterWeights

_KEPT_WEIGHTS = 4  # those in use, the next, and some for a sensor that comes and goes


class Input(NamedTuple):
    """A step, with the model that applies to it."""

    step: Step
    model: Model
    faults: dict[str, Mask]
    """By flag code, the sensors that are clipped, dead or filled in within the step."""


class Stretch(NamedTuple):
    """Products before the corrections that are made in frames, with what those need."""

    products: Products
    weights: FilterWeights | None
    signals: Real
    """The rows of the weights that follow the products'."""
    roll_filter: RollFilter | None


class LinearFilter:
    """Serves one segment. Each step gives the products that lie half a filter earlier.

    With `block_steps`, so many steps share one FFT wherever nothing changes or is amiss among them.
    Blocks lie at fixed places in UTC, so a record can be cut between them.
    """

    def __init__(
        self, layout: Layout, grid: Grid, bandpass: Bandpass, filter_name: str, block_steps: int
    ) -> None:
        self._layout, self._grid, self._filter_name = layout, grid, filter_name
        self._half, self._block_steps = bandpass.half_length, block_steps
        self._step_length = math.ceil(grid.rate_hz / STEPS_PER_SECOND) + 1
        self.latency_s = self._half / grid.rate_hz + 1 / STEPS_PER_SECOND
        self.memory_steps = math.ceil(2 * self._half / grid.rate_hz * STEPS_PER_SECOND) + 2
        self._convolver = Convolver(bandpass, 2 * self._half + self._step_length)
        self._block_convolver = self._convolver
        if block_steps > 1:
            block_length = math.ceil(block_steps * grid.rate_hz / STEPS_PER_SECOND) + 1
            self._block_convolver = Convolver(bandpass, 2 * self._half + block_length)
        self._history = History(len(layout.group.sensor), self._half)
        self._thinning = ThinningMeter(layout, bandpass)
        self._faults_until: dict[str, Real] = {}
        self._last_fault_index = -math.inf
        self._end_index = math.inf
        self._weights: dict[Hashable, FilterWeights | None] = {}
        self._weights_of = lru_cache(maxsize=1)(self._find_weights)
        self._usable = lru_cache(maxsize=1)(self._surface_without)
        self._operator_of = lru_cache(maxsize=3)(self._operator)
        self._previous: tuple[FilterWeights | None, Model] | None = None
        self._is_in_step = True
        self._nothing = Contents({}, {}, {}, None, layout.names(layout.surface), ("gap",))

    def push(self, inputs: Sequence[Input]) -> Iterator[tuple[int, Stretch]]:
        """Each stretch, with the number of the step that completes it."""
        for _, same in groupby(inputs, lambda one: one.step.number // self._block_steps):
            block = list(same)
            if len(block) == self._block_steps > 1 and (stretch := self._long_stretch(block)):
                yield block[-1].step.number, stretch
                continue
            for one in block:
                for stretch in self._stretches(one):
                    yield one.step.number, stretch

    def prepare(self, model: Model) -> None:
        """Make ready now for a model that is about to take effect."""
        if not (self._previous and self._previous[0]):
            return
        if weights := self._weights_of(self._previous[0].basis.sensors, model):
            self._operator_of(self._convolver, weights, model.responses, self._is_in_step)

    def _long_stretch(self, block: list[Input]) -> Stretch | None:
        first, model, _ = block[0]
        is_steady = self._previous and _is_same(self._previous[1], model)
        lateness = np.array([one.step.clocks[LATENESS] for one in block])
        if (
            not is_steady
            or self._last_fault_index > first.first_index - 2 * self._half
            or any(
                one.faults or one.step.slips or one.step.is_last or not _is_same(one.model, model)
                for one in block
            )
            or (lateness != lateness[0]).any()
        ):
            return None
        frame = self._history.whole_frame([one.step.counts for one in block], first.first_index)
        if frame is None:
            return None
        weights = self._weights_of(self._choose_sensors(frame, model.left_out), model)
        if weights is None or not self._previous or not _is_alike(self._previous[0], weights):
            return None
        self._history.keep(frame)
        filled, counts = frame.filled(), [one.step.count for one in block]
        rows = self._apply(self._block_convolver, filled, weights, model, first.lateness_s)
        spoiled_by = self._thinned(filled, weights.basis.sensors, model)
        return self._stretch(frame, counts, rows, weights, model, spoiled_by)

    def _stretches(self, one: Input) -> Iterator[Stretch]:
        step = one.step
        for code, sensors in one.faults.items():
            until = self._faults_until.setdefault(code, np.full(len(sensors), -np.inf))
            until[sensors] = self._last_fault_index = step.stop_index
        counts = self._history.mended(step) if step.slips else step.counts
        if step.is_last:
            self._end_index = step.stop_index
            counts = np.pad(counts, [(0, 0), (0, self._half)], constant_values=np.nan)
        for first in range(0, counts.shape[-1], self._step_length):
            new = counts[:, first : first + self._step_length]
            if frame := self._history.advance(new, step.first_index + first):
                yield self._short_stretch(frame, one.model, step.lateness_s)

    def _short_stretch(self, frame: Frame, model: Model, lateness_s: Real) -> Stretch:
        sensors = self._choose_sensors(frame, model.left_out)
        weights, counts = self._weights_of(sensors, model), [frame.kept.stop - frame.kept.start]
        previous, self._previous = self._previous, (weights, model)
        if not weights:
            return self._stretch(frame, counts, np.zeros((0, *counts), np.float32), None, model, ())
        holes, filled = frame.holes(sensors), frame.filled()
        rows = self._apply(self._convolver, filled, weights, model, lateness_s)
        (old, old_model), fewest = previous or (None, model), sensors
        has_changed = old is not weights or old_model.responses is not model.responses
        if old and has_changed and np.isin(frame.holes(old.basis.sensors), holes).all():
            old_rows = self._apply(self._convolver, filled, old, old_model, lateness_s)
            _fade(old.split(old_rows), weights.split(rows))
            fewest = min(sensors, old.basis.sensors, key=len)
        if len(holes):
            is_hole = np.isin(np.arange(frame.kept.start, frame.kept.stop), holes)
            rows[: weights.product_rows, is_hole] = np.nan
        spoiled_by = self._spoilers(frame, sensors, holes) or self._thinned(filled, fewest, model)
        return self._stretch(frame, counts, rows, weights, model, spoiled_by)

    def _apply(
        self, convolver: Convolver, frame: Frame, weights: FilterWeights, model: Model, late_s: Real
    ) -> Real:
        self._is_in_step = not np.count_nonzero(late_s != late_s[0])
        operator = self._operator_of(convolver, weights, model.responses, self._is_in_step)
        return convolver.apply(operator, frame.counts, frame.means, late_s, frame.kept)

    def _operator(
        self, convolver: Convolver, weights: FilterWeights, responses: Responses, is_in_step: bool
    ) -> Operator:
        sensors, gains = list(weights.basis.sensors), self._layout.signed_gains
        return convolver.operator(weights.matrix, sensors, responses, gains, is_in_step)

    def _stretch(
        self,
        frame: Frame,
        counts: list[int],
        rows: Real,
        weights: FilterWeights | None,
        model: Model,
        spoiled_by: tuple[str, ...],
    ) -> Stretch:
        first_index, central = frame.first_index + frame.kept.start, 3 * self._layout.central_sensor
        products = Products(
            weights.contents(spoiled_by) if weights else self._nothing,
            self._grid,
            first_index,
            counts,
            rows[: weights.product_rows] if weights else rows,
            frame.counts[central : central + 3, frame.kept].copy(),
        )
        return Stretch(products, weights, rows[len(products.samples) :], model.roll_filter)

    def _choose_sensors(self, frame: Frame, left_out: frozenset[int]) -> Sensors:
        """Those with no hole of their own, unless bearing with holes keeps more products."""
        if frame.has_sample is None:
            return self._usable(left_out)
        usable = list(self._usable(left_out))
        held, most = frame.has_sample.sum(axis=1), frame.has_sample[usable].any(axis=0).sum()
        whole = tuple(n for n in usable if held[n] == most > 0)
        mostly_whole = tuple(n for n in usable if held[n] > most / 2)
        return max(whole, mostly_whole, key=self._dimensions)

    def _surface_without(self, left_out: frozenset[int]) -> Sensors:
        return tuple(n for n in self._layout.surface if n not in left_out)

    def _dimensions(self, sensors: Sensors) -> int:
        stencil = self._layout.stencil_of(sensors)
        if stencil is None:
            return -1
        return min(stencil.order, 1) * (2 if stencil.line_direction is None else 1)

    def _find_weights(self, sensors: Sensors, model: Model) -> FilterWeights | None:
        """The same object for all the models that give the same weights."""
        roll_sensors = model.roll_filter.sensors if model.roll_filter else sensors
        if (key := (sensors, model.ground, roll_sensors)) in self._weights:
            self._weights[key] = self._weights.pop(key)
        else:
            self._weights[key] = None
            if stencil := self._layout.stencil_of(sensors):
                known = self._filter_name, model.ground, roll_sensors
                self._weights[key] = FilterWeights(Basis(self._layout, sensors, stencil, *known))
            if len(self._weights) > _KEPT_WEIGHTS:
                del self._weights[next(iter(self._weights))]
        return self._weights[key]

    def _thinned(self, filled: Frame, sensors: Sensors, model: Model) -> tuple[str, ...]:
        return (THINNED,) * self._thinning.is_spoiled(filled.counts, sensors, model.responses)

    def _spoilers(self, frame: Frame, sensors: Sensors, holes: Places) -> tuple[str, ...]:
        first, stop = -frame.first_index, self._end_index - frame.first_index
        found = ["edge"] if first > 0 or stop < frame.counts.shape[-1] else []
        if len(holes) and ((holes >= first) & (holes < stop)).any():
            found.append("gap")
        if self._last_fault_index > frame.first_index:
            for code, until in sorted(self._faults_until.items()):
                if (until[list(sensors)] > frame.first_index).any():
                    found.append(code)
        return tuple(dict.fromkeys(found))


def _is_same(one: Model, other: Model) -> bool:
    """Of stored models, also where one has been through a checkpoint."""
    return one is other or (one.from_ns, one.left_out) == (other.from_ns, other.left_out)


def _is_alike(one: FilterWeights | None, other: FilterWeights) -> bool:
    return one is not None and one.basis.sensors == other.basis.sensors


def _fade(old_rows: dict[str | None, Real], rows: dict[str | None, Real]) -> None:
    """A change of sensors, calibration or velocities would otherwise click."""
    for name in old_rows.keys() & rows.keys():
        old, new = old_rows[name], rows[name][: len(old_rows[name])]
        new += np.cos(np.linspace(0, np.pi / 2, new.shape[1])) ** 2 * (old[: len(new)] - new)
