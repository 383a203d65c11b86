"""Zero-phase products from steps, by overlap-save over a fixed span of history."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from msgspec import Struct

from ..protocol.blocks import Block
from ..protocol.reports import Waves
from ..wavefield.arrays import Mask, Places, Real
from ..wavefield.bandpass import Bandpass
from ..wavefield.ground import Ground
from ..wavefield.sensors import Responses
from .convolver import Convolver
from .grid import STEPS_PER_SECOND, Grid, Step
from .layout import Layout, Sensors
from .meter import STEP_FAULTS
from .recipe import PRODUCT_COMPONENTS, SIGNALS, Recipe, make_recipe


class Provenance(Struct, frozen=True):
    """How a stretch of products was made, and what lies within the filter's reach of it."""

    start_ns: int
    end_ns: int
    filter: str | None
    left_out: tuple[str, ...]
    spoiled_by: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Products:
    """One stretch of every product. Channels are component letters; NaN marks a gap."""

    blocks: dict[str, Block]
    raw: Block
    """The central sensor as recorded, in m/s."""
    provenance: Provenance
    not_given: dict[str, str]
    waves: tuple[Waves, ...] = ()
    """The seconds that have been surveyed since the last stretch."""


@dataclass(frozen=True, eq=False)
class Stretch:
    """Products before any steering, with what that needs."""

    products: Products
    index: int
    recipe: Recipe | None
    signals: Real | None

    @property
    def stop_index(self) -> int:
        return self.index + self.products.raw.count


@dataclass(frozen=True, eq=False)
class Conditions:
    """What is known of the sensors and the ground at one step."""

    ground: Ground | None
    responses: Responses
    left_out: frozenset[int]
    faults: dict[str, Mask]
    """For each flag code, the sensors whose samples in this step show it."""


class ProductFilter:
    """Serves one segment. Each step gives the products that lie half a filter earlier."""

    def __init__(self, layout: Layout, grid: Grid, bandpass: Bandpass, filter_name: str) -> None:
        self._layout, self._grid, self._filter_name = layout, grid, filter_name
        self._half = bandpass.half_length
        step_length = math.ceil(grid.rate_hz / STEPS_PER_SECOND) + 1
        self.latency_s = self._half / grid.rate_hz + 1 / STEPS_PER_SECOND
        self.memory_steps = math.ceil(2 * self._half / grid.rate_hz * STEPS_PER_SECOND) + 2
        self._step_length = step_length
        self._convolver = Convolver(layout, bandpass, 2 * self._half + step_length)
        sensor_count = len(layout.group.sensor)
        self._history = np.full((sensor_count, 3, 2 * self._half), np.nan)
        self._lateness_s = np.zeros((sensor_count, 3))
        self._faults_until = {code: np.full(sensor_count, -np.inf) for code in STEP_FAULTS}
        self._faults_end_index = -math.inf
        self._recipe_for = lru_cache(maxsize=8)(self._make_recipe)
        self._previous: tuple[Recipe | None, Responses] = None, layout.nominal

    def push(self, step: Step, conditions: Conditions) -> list[Stretch]:
        lateness_s = step.lateness_s.reshape(-1, 3)
        self._lateness_s = np.where(np.isnan(lateness_s), self._lateness_s, lateness_s)
        for code, sensors in conditions.faults.items():
            self._faults_end_index = step.first_index + step.count
            self._faults_until[code][sensors] = self._faults_end_index
        counts = step.counts.reshape(len(self._history), 3, -1)
        if step.slips:
            counts = self._mend_slips(step, counts)
        end_index = step.first_index + step.count if step.is_last else None
        if step.is_last:
            counts = np.pad(counts, [(0, 0), (0, 0), (0, self._half)], constant_values=np.nan)
        stretches = (
            self._advance(
                counts[..., first : first + self._step_length],
                step.first_index + first,
                end_index,
                conditions,
            )
            for first in range(0, counts.shape[-1], self._step_length)
        )
        return [stretch for stretch in stretches if stretch]

    def _mend_slips(self, step: Step, counts: Real) -> Real:
        held = self._history.shape[-1]
        joined = np.concatenate([self._history, counts], axis=-1)
        for slip in step.slips:
            if (position := held + slip.index - step.first_index) < joined.shape[-1]:
                slip.mend(joined[divmod(slip.channel, 3)], position)
        self._history = joined[..., :held]
        return joined[..., held:]

    def _advance(
        self, counts: Real, index: int, end_index: int | None, conditions: Conditions
    ) -> Stretch | None:
        frame = np.concatenate([self._history, counts], axis=-1)
        self._history = frame[..., counts.shape[-1] :]
        frame_index = index - 2 * self._half
        kept = slice(max(self._half, -frame_index), frame.shape[-1] - self._half)
        if kept.start >= kept.stop:
            return None
        means = np.vecdot(frame, np.ones(frame.shape[-1])) / frame.shape[-1]
        sensors = tuple(n for n in self._layout.surface if n not in conditions.left_out)
        has_sample = None if math.isfinite(means.sum()) else np.isfinite(frame).all(axis=1)
        if has_sample is not None:
            sensors = self._choose_sensors(has_sample, list(sensors))
        recipe, responses = self._recipe_for(sensors, conditions.ground), conditions.responses
        (old_recipe, old_responses), self._previous = self._previous, (recipe, responses)
        start_ns, end_ns = (self._grid.time_ns(frame_index + n) for n in (kept.start, kept.stop))
        central = self._layout.central_sensor
        raw = frame[central, :, kept] / self._layout.gains.reshape(-1, 3)[central, :, None]
        blocks, spoiled_by, signals = {}, ["gap"], None
        if recipe:
            holes = _holes(has_sample, sensors)
            spectra = self._convolver.spectra(frame, means, self._lateness_s)
            traces = self._convolver.traces(spectra, recipe, responses, kept)
            is_changed = old_recipe is not recipe or old_responses is not responses
            if (
                old_recipe
                and is_changed
                and np.isin(_holes(has_sample, old_recipe.sensors), holes).all()
            ):
                _fade(self._convolver.traces(spectra, old_recipe, old_responses, kept), traces)
            signals = traces.pop(SIGNALS, None)
            for name, samples in traces.items():
                if len(holes):
                    samples[:, holes[(holes >= kept.start) & (holes < kept.stop)] - kept.start] = (
                        np.nan
                    )
                components = tuple(PRODUCT_COMPONENTS[name][: len(samples)])
                blocks[name] = Block(components, start_ns, self._grid.rate_hz, samples)
            spoiled_by = self._spoilers(sensors, holes, frame_index, frame.shape[-1], end_index)
        unused = tuple(n for n in self._layout.surface if not recipe or n not in sensors)
        provenance = Provenance(
            start_ns,
            end_ns,
            recipe.filter if recipe else None,
            tuple(self._layout.names(unused)),
            tuple(spoiled_by),
        )
        raw_block = Block(("E", "N", "Z"), start_ns, self._grid.rate_hz, raw)
        products = Products(blocks, raw_block, provenance, recipe.not_given if recipe else {})
        return Stretch(products, frame_index + kept.start, recipe, signals)

    def _choose_sensors(self, has_sample: Mask, usable: list[int]) -> Sensors:
        """Those with no hole of their own, unless bearing with holes keeps more products."""
        held, most = has_sample.sum(axis=1), has_sample[usable].any(axis=0).sum()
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

    def _spoilers(
        self, sensors: Sensors, holes: Places, frame_index: int, length: int, end_index: int | None
    ) -> list[str]:
        stop = length if end_index is None else end_index - frame_index
        found = {
            "edge": frame_index < 0 or stop < length,
            "gap": len(holes) and ((holes >= -frame_index) & (holes < stop)).any(),
        }
        if self._faults_end_index > frame_index:
            for code, until in self._faults_until.items():
                found[code] = (until[list(sensors)] > frame_index).any()
        return [code for code, is_found in found.items() if is_found]


def _holes(has_sample: Mask | None, sensors: Sensors) -> Places:
    """Where in the frame any of these sensors lacks a sample. With no mask, none does."""
    if has_sample is None:
        return np.zeros(0, dtype=np.intp)
    return np.flatnonzero(~has_sample[list(sensors)].all(axis=0))


def _fade(old_traces: dict[str, Real], traces: dict[str, Real]) -> None:
    """A change of sensors, calibration or velocities would otherwise click."""
    for name in old_traces.keys() & traces.keys():
        old, new = old_traces[name], traces[name][: len(old_traces[name])]
        new += np.cos(np.linspace(0, np.pi / 2, new.shape[1])) ** 2 * (old[: len(new)] - new)
