"""The stages that make one segment's products, in their order."""

import math
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ...protocol.base.blocks import duration_ns
from ...protocol.messages.reports import Waves
from ...wavefield.arrays import Real
from ...wavefield.filters.bandpass import Bandpass
from ...wavefield.filters.steering import SIGNALS as STEERING_SIGNALS
from ...wavefield.filters.steering_tasks import SteeringTask
from ...wavefield.ground_roll.signals import ROLL_SIGNALS
from ..model.grid import STEPS_PER_SECOND, Grid, Step, batch_steps
from ..model.layout import Layout
from ..model.model import Model
from ..model.products import Contents, Products
from .filter_names import STEERED_FILTERS
from .ground_roll import RollSubtraction
from .held import HeldProducts
from .linear import Input, LinearFilter, Stretch
from .steered import SteeredFilter

_BLOCK_TAPS = 6  # filter lengths in a long block: less wastes the FFT, more leaves the cache


class Progress(NamedTuple):
    """How far the products had come after one step."""

    contents: Contents | None
    """Of what the step gave, if it gave any."""
    waves: list[Waves]
    """The seconds whose survey it completed."""


class ProductMaker:
    """Its results depend on the steps and their models alone."""

    def __init__(
        self, layout: Layout, grid: Grid, bandpass: Bandpass, filter_name: str, in_blocks: bool
    ) -> None:
        self._grid = grid
        can_have_ground = bool(layout.buried or layout.group.vp)
        corrects = can_have_ground and filter_name in STEERED_FILTERS
        self._half = bandpass.half_length
        self._block_steps = _block_steps(grid, bandpass, len(layout.gains)) if in_blocks else 1
        self._linear = LinearFilter(layout, grid, bandpass, filter_name, self._block_steps)
        self._steered = SteeredFilter(layout, grid, bandpass.band_hz, corrects)
        self._roll = RollSubtraction(layout, grid, bandpass.band_hz)
        self._held = HeldProducts()
        self._started: list[tuple[Step, Contents | None]] = []
        frame_steps = int(-(-2 * self._roll.hop * STEPS_PER_SECOND // grid.rate_hz))
        self.latency_s = self._linear.latency_s + frame_steps / STEPS_PER_SECOND
        self.reach_ns = duration_ns(self._half + self._roll.hop, grid.rate_hz)
        """How far a sample counts in the products, on either side of it."""
        self._memory_steps = self._linear.memory_steps + 2 * frame_steps + 2 * STEPS_PER_SECOND

    def first_needed(self, next_step: int) -> int:
        """The step from which another maker must begin, to make the same from `next_step` on."""
        first = next_step - self._memory_steps
        if self._block_steps > 1:  # its block must be made again as one, and needs a past too
            first -= first % self._block_steps + self._memory_steps
        return first

    def prepare(self, model: Model) -> None:
        """Design now what a model will need. That changes no result."""
        self._linear.prepare(model)

    def start(self, inputs: Sequence[Input]) -> list[SteeringTask]:
        """Filter these steps. The tasks can then be done with other groups', before `finish`."""
        made = list(self._linear.push(inputs))
        contents = {
            number - back: stretch.products.contents
            for number, stretch in made
            for back in range(len(stretch.products.counts))
        }
        self._started = [(one.step, contents.get(one.step.number)) for one in inputs]
        stretches = (stretch for _, stretch in made)
        for _, same in groupby(stretches, lambda one: (one.products.contents, one.roll_filter)):
            parts = list(same)
            self._hold(parts, inputs[-1].step.is_last and parts[-1] is made[-1][1])
        return self._steered.tasks

    def finish(self) -> tuple[list[Products], list[Progress]]:
        """The products that those steps release, and the progress after each."""
        started, self._started, progress = self._started, [], []
        self._steered.finish(self._held)
        ready_index = math.inf if started[-1][0].is_last else self._roll.ready_index
        released = list(self._held.release(ready_index))
        for step, contents in started:
            until_ns = self._grid.time_ns(step.stop_index - self._half - self._roll.hop)
            waves = self._steered.waves.take(math.inf if step.is_last else until_ns)
            progress.append(Progress(contents, waves))
        return released, progress

    def _hold(self, parts: list[Stretch], is_last: bool) -> None:
        """Stretches that were made alike."""
        products, first = Products.join([one.products for one in parts]), parts[0]
        self._held.append(products, first.weights)
        signals = [one.signals for one in parts]
        if is_last:
            signals.append(np.zeros((0, 2 * self._roll.hop), np.float32))
        for_roll = [_rows(one, 0, ROLL_SIGNALS) for one in signals]
        self._roll.push(for_roll, products.first_index, first.roll_filter, self._held)
        for_steering = [_rows(one, ROLL_SIGNALS, STEERING_SIGNALS) for one in signals]
        self._steered.push(products, first.weights, for_steering)


def _rows(signals: Real, first: int, count: int) -> Real:
    """Zeros, where a stretch has no such signals."""
    if len(signals) > first:
        return signals[first : first + count]
    return np.zeros((count, signals.shape[1]), np.float32)


def _block_steps(grid: Grid, bandpass: Bandpass, channel_count: int) -> int:
    """Whole blocks fill a batch."""
    batch = batch_steps(grid.rate_hz, channel_count)
    least = min(batch, _BLOCK_TAPS * len(bandpass.taps) * STEPS_PER_SECOND / grid.rate_hz)
    return next(steps for steps in range(2, batch + 1) if steps >= least and batch % steps == 0)
