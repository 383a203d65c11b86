"""The stages that make one segment's products, in their order."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ...protocol.messages.reports import Waves
from ...wavefield.filters.bandpass import Bandpass
from ...wavefield.filters.steering_tasks import SteeringTask
from ..model.grid import STEPS_PER_SECOND, Grid, Step
from ..model.layout import Layout
from ..model.products import Contents, Products
from .filter_names import STEERED_FILTERS
from .linear import Input, LinearFilter
from .steered import SteeredFilter


class Progress(NamedTuple):
    """How far the products had come after one step."""

    contents: Contents | None
    """Of what the step gave, if it gave any."""
    waves: list[Waves]
    """The seconds whose survey it completed."""


class ProductMaker:
    """Its results depend on the steps and their models alone."""

    def __init__(
        self, layout: Layout, grid: Grid, bandpass: Bandpass, filter_name: str, block_steps: int
    ) -> None:
        self._grid = grid
        can_have_ground = bool(layout.buried or layout.group.vp)
        holds = can_have_ground and filter_name in STEERED_FILTERS
        self._half = bandpass.half_length
        self._linear = LinearFilter(layout, grid, bandpass, filter_name, block_steps)
        self._steered = SteeredFilter(layout, grid, bandpass.band_hz, holds)
        self._started: list[tuple[Step, Contents | None]] = []
        self.latency_s = self._linear.latency_s + self._steered.latency_s
        self.memory_steps = (
            self._linear.memory_steps + 2 * self._steered.frame_steps + 2 * STEPS_PER_SECOND
        )
        """After so many, it no longer matters where it began."""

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
