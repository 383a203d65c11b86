"""The stages that make one segment's products, in their order."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ...protocol.messages.reports import Waves
from ...wavefield.filters.bandpass import Bandpass
from ...wavefield.filters.steering_tasks import SteeringTask
from ..model.grid import STEPS_PER_SECOND, Grid, Step, batch_steps
from ..model.layout import Layout
from ..model.model import Model
from ..model.products import Contents, Products
from .filter_names import STEERED_FILTERS
from .linear import Input, LinearFilter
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
        holds = can_have_ground and filter_name in STEERED_FILTERS
        self._half = bandpass.half_length
        self._block_steps = _block_steps(grid, bandpass, len(layout.gains)) if in_blocks else 1
        self._linear = LinearFilter(layout, grid, bandpass, filter_name, self._block_steps)
        self._steered = SteeredFilter(layout, grid, bandpass.band_hz, holds)
        self._started: list[tuple[Step, Contents | None]] = []
        self.latency_s = self._linear.latency_s + self._steered.latency_s
        self._memory_steps = (
            self._linear.memory_steps + 2 * self._steered.frame_steps + 2 * STEPS_PER_SECOND
        )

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
        return self._steered.push([stretch for _, stretch in made], inputs[-1].step.is_last)

    def finish(self) -> tuple[list[Products], list[Progress]]:
        """The products that those steps release, and the progress after each."""
        started, self._started, progress = self._started, [], []
        released = self._steered.release(started[-1][0].is_last)
        for step, contents in started:
            until_ns = self._grid.time_ns(step.stop_index - self._half - self._steered.hop)
            waves = self._steered.waves.take(math.inf if step.is_last else until_ns)
            progress.append(Progress(contents, waves))
        return released, progress


def _block_steps(grid: Grid, bandpass: Bandpass, channel_count: int) -> int:
    """Whole blocks fill a batch."""
    batch = batch_steps(grid.rate_hz, channel_count)
    least = min(batch, _BLOCK_TAPS * len(bandpass.taps) * STEPS_PER_SECOND / grid.rate_hz)
    return next(steps for steps in range(2, batch + 1) if steps >= least and batch % steps == 0)
