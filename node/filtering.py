"""Zero-phase products from steps, by overlap-save over a fixed span of history."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from msgspec import Struct
from scipy import fft

from ..protocol.blocks import Block
from ..protocol.reports import Waves
from ..wavefield.arrays import Complex, Mask, Real
from ..wavefield.bandpass import Bandpass
from ..wavefield.ground import Ground
from ..wavefield.sensors import Responses
from ..wavefield.stencil import HIGHEST_ORDER
from .grid import STEPS_PER_SECOND, Grid, Step
from .layout import Layout, Sensors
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


@dataclass(frozen=True, eq=False)
class Conditions:
    """What is known of the sensors and the ground at one step."""

    ground: Ground | None
    responses: Responses
    left_out: frozenset[int]
    faults: dict[str, Mask]
    """For each flag code, the sensors whose samples in this step show it."""


@dataclass(frozen=True, eq=False)
class _Operator:
    """From the channels' spectra to all products, in one matrix product."""

    factors: Complex
    matrix: Real
    """Shape (time integrals, rows, channels)."""
    rows: dict[str, slice]


class ProductFilter:
    """Serves one segment. Each step gives the products that lie half a filter earlier."""

    def __init__(self, layout: Layout, grid: Grid, bandpass: Bandpass, filter_name: str) -> None:
        self._layout, self._grid, self._filter_name = layout, grid, filter_name
        self._half = bandpass.half_length
        step_length = math.ceil(grid.rate_hz / STEPS_PER_SECOND) + 1
        self.latency_s = self._half / grid.rate_hz + 1 / STEPS_PER_SECOND
        self.memory_steps = math.ceil(2 * self._half / grid.rate_hz * STEPS_PER_SECOND) + 2
        self._step_length = step_length
        self._fft_length = fft.next_fast_len(2 * self._half + step_length, real=True)
        self._frequencies_hz = np.arange(self._fft_length // 2 + 1) * (
            grid.rate_hz / self._fft_length
        )
        self._responses = np.array(
            [bandpass.response(self._fft_length, n) for n in range(HIGHEST_ORDER + 1)], np.complex64
        )
        self._operator_of = lru_cache(maxsize=2)(self._operator)
        sensor_count = len(layout.group.sensor)
        self._history = np.full((sensor_count, 3, 2 * self._half), np.nan)
        self._padded = np.zeros((sensor_count, 3, self._fft_length), dtype=np.float32)
        self._lateness_s = np.zeros((sensor_count, 3))
        self._faults_until: dict[str, Real] = {}
        self._recipe_for = lru_cache(maxsize=8)(self._make_recipe)
        self._previous: tuple[Recipe | None, Responses] = None, layout.nominal

    def push(self, step: Step, conditions: Conditions) -> list[Stretch]:
        lateness_s = step.lateness_s.reshape(-1, 3)
        self._lateness_s = np.where(np.isnan(lateness_s), self._lateness_s, lateness_s)
        for code, sensors in conditions.faults.items():
            until = self._faults_until.setdefault(code, np.full(len(sensors), -np.inf))
            until[sensors] = step.first_index + step.count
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
        sums = frame.sum(axis=-1, keepdims=True)
        is_whole = bool(np.isfinite(sums).all())
        has_sample = (
            np.ones(frame[:, 0].shape, np.bool_) if is_whole else np.all(np.isfinite(frame), axis=1)
        )
        sensors = tuple(n for n in self._layout.surface if n not in conditions.left_out)
        sensors = sensors if is_whole else self._choose_sensors(has_sample, list(sensors))
        recipe, responses = self._recipe_for(sensors, conditions.ground), conditions.responses
        (old_recipe, old_responses), self._previous = self._previous, (recipe, responses)
        start_ns, end_ns = (self._grid.time_ns(frame_index + n) for n in (kept.start, kept.stop))
        central = self._layout.central_sensor
        raw = frame[central, :, kept] / self._layout.gains.reshape(-1, 3)[central, :, None]
        blocks, spoiled_by, signals = {}, ["gap"], None
        if recipe:
            present = np.all(has_sample[list(sensors)], axis=0)
            spectra = self._spectra(frame, sums / frame.shape[-1])
            traces = self._apply(recipe, responses, spectra, kept)
            is_changed = old_recipe is not recipe or old_responses is not responses
            if old_recipe and is_changed and has_sample[list(old_recipe.sensors)][:, present].all():
                _fade(self._apply(old_recipe, old_responses, spectra, kept), traces)
            signals = traces.pop(SIGNALS, None)
            for name, samples in traces.items():
                if not is_whole:
                    samples[:, ~present[kept]] = np.nan
                components = tuple(PRODUCT_COMPONENTS[name][: len(samples)])
                blocks[name] = Block(components, start_ns, self._grid.rate_hz, samples)
            spoiled_by = self._spoilers(sensors, present, frame_index, end_index)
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

    def _spectra(self, frame: Real, means: Real) -> Complex:
        """The channels on the grid's own times. Holes are filled with the channel's mean."""
        if np.isnan(means).any():
            known = np.isfinite(frame)
            sums = np.sum(frame, axis=-1, keepdims=True, where=known)
            means = sums / np.maximum(known.sum(-1, keepdims=True), 1)
            frame = np.where(known, frame, means)
        # Single precision is enough once the offset is gone.
        np.subtract(frame, means, self._padded[..., : frame.shape[-1]])
        self._padded[..., frame.shape[-1] :] = 0
        spectra = fft.rfft(self._padded)
        if self._lateness_s.any():
            spectra *= np.exp(-2j * np.pi * self._lateness_s[..., None] * self._frequencies_hz)
        return np.asarray(spectra)

    def _operator(self, recipe: Recipe, responses: Responses) -> _Operator:
        factors = (
            responses.factors(2 * np.pi * self._frequencies_hz[1:]) / self._layout.signed_gains
        )
        factors = np.pad(np.moveaxis(factors, 0, -1), [(0, 0), (0, 0), (1, 0)])
        stops = np.cumsum([weights.shape[1] for weights in recipe.weights.values()]).tolist()
        rows = dict(zip(recipe.weights, map(slice, [0, *stops], stops), strict=False))
        terms = max(map(len, recipe.weights.values()))
        matrix = np.zeros((terms, stops[-1], len(factors), 3))
        for name, weights in recipe.weights.items():
            matrix[: len(weights), rows[name], list(recipe.sensors)] = weights
        matrix = np.einsum("trsi,sij->trsj", matrix, responses.undoing).reshape(
            terms, stops[-1], -1
        )
        return _Operator(factors.astype(np.complex64), matrix.astype(np.float32), rows)

    def _apply(
        self, recipe: Recipe, responses: Responses, spectra: Complex, kept: slice
    ) -> dict[str, Real]:
        operator = self._operator_of(recipe, responses)
        channels = (spectra * operator.factors).reshape(-1, spectra.shape[-1]).view(np.float32)
        terms = (operator.matrix @ channels).view(np.complex64)
        terms *= self._responses[: len(terms), None]
        traces = fft.irfft(terms.sum(axis=0), self._fft_length)[:, kept].copy()
        return {name: traces[rows] for name, rows in operator.rows.items()}

    def _spoilers(
        self, sensors: Sensors, present: Mask, frame_index: int, end_index: int | None
    ) -> list[str]:
        inside = slice(max(0, -frame_index), None if end_index is None else end_index - frame_index)
        found = {"edge": len(present[inside]) < len(present), "gap": not present[inside].all()}
        for code, until in self._faults_until.items():
            found[code] = bool((until[list(sensors)] > frame_index).any())
        return [code for code, is_found in found.items() if is_found]


def _fade(old_traces: dict[str, Real], traces: dict[str, Real]) -> None:
    """A change of sensors, calibration or velocities would otherwise click."""
    for name in old_traces.keys() & traces.keys():
        old, new = old_traces[name], traces[name][: len(old_traces[name])]
        new += np.cos(np.linspace(0, np.pi / 2, new.shape[1])) ** 2 * (old[: len(new)] - new)
