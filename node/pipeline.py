"""One group's stream, from blocks to QC records and products. Live and file work share it."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from msgspec import Struct

from ..protocol.blocks import SECOND_NS, Block, duration_ns
from ..protocol.errors import InputError
from ..protocol.reports import Flag, Quality, given_standing
from ..protocol.site import Group, Site
from ..wavefield.bandpass import Bandpass, design_bandpass
from ..wavefield.ground import Ground
from .align import Aligner
from .filtering import Conditions, ProductFilter, Products
from .grid import STEPS_PER_SECOND, Grid, Step
from .health import HealthMonitor, Window
from .layout import Layout
from .recipe import require_filter


@dataclass(frozen=True)
class Options:
    filter: str = "auto"
    as_recorded: bool = False


class PipelineState(Struct):
    """With the blocks since `oldest_ticket`, enough to go on as if nothing had stopped."""

    grid: Grid
    next_step: int
    processed_ns: int
    flags: dict[str, tuple[list[bool], list[int]]]


def group_bandpass(site: Site, group: Group, rate_hz: float) -> Bandpass:
    try:
        return design_bandpass(site.band_of(group), rate_hz)
    except ValueError as error:
        raise InputError(f"group {group.id}: {error}") from error


class GroupPipeline:
    def __init__(self, site: Site, group: Group, options: Options) -> None:
        self._site, self.group, self._options = site, group, options
        self.layout = Layout(group)
        require_filter(self.layout, options.filter)
        self._ground = Ground(group.vp, group.vs) if group.vp and group.vs else None
        self._aligner = Aligner(group.channels, site.max_wait)
        self._health = HealthMonitor(self.layout)
        self._grid: Grid | None = None
        self._filter: ProductFilter | None = None
        self._band_flags: list[Flag] = []
        self._filter_name: str | None = None
        self._next_step = 0
        self._processed_ns = 0
        self._end_ns: int | None = None
        self._recent_tickets: deque[int | None] = deque()

    def push(self, block: Block, ticket: int = 0) -> Iterator[Quality | Products]:
        """`ticket` numbers the blocks in their order of arrival."""
        return self._run(self._aligner.push(block, ticket))

    def finish(self) -> Iterator[Quality | Products]:
        return self._run(self._aligner.finish())

    def oldest_ticket(self) -> int | None:
        """The first block that a restart from `save` would need again."""
        recent = [ticket for ticket in self._recent_tickets if ticket is not None]
        return min(recent + self._aligner.tickets(), default=None)

    def save(self) -> PipelineState | None:
        if self._grid is None:
            return None
        flags = self._health.board.save()
        return PipelineState(self._grid, self._next_step, self._processed_ns, flags)

    def restore(self, state: PipelineState) -> None:
        self._begin(state.grid, state.next_step)
        self._processed_ns = state.processed_ns
        self._health.board.restore(state.flags)
        self._aligner.resume(state.grid, state.next_step - self._memory_steps)

    @property
    def _memory_steps(self) -> int:
        return self._filter.memory_steps if self._filter else STEPS_PER_SECOND

    def _begin(self, grid: Grid, next_step: int) -> None:
        if self._grid and self._end_ns is not None:
            is_gap = grid.origin_ns > self._end_ns and grid.rate_hz == self._grid.rate_hz
            everywhere = np.ones(len(self.group.channels), dtype=np.bool_)
            self._health.board.observe("gap" if is_gap else "timing", everywhere)
        self._grid, self._next_step = grid, next_step
        try:
            bandpass = design_bandpass(self._site.band_of(self.group), grid.rate_hz)
        except ValueError as error:
            # A live rate is known only now, and stopping would cost the crew its QC too.
            self._filter, self._filter_name = None, None
            self._band_flags = [Flag("band", None, "", f"No products: {error}")]
        else:
            self._filter = ProductFilter(self.layout, grid, bandpass, self._options.filter)
            self._band_flags = []
        self._recent_tickets = deque(maxlen=self._memory_steps)

    def _run(self, steps: Iterable[Step]) -> Iterator[Quality | Products]:
        for step in steps:
            if step.grid != self._grid:
                self._begin(step.grid, step.number)
            # After a restart, steps that were already published only refill the filter.
            is_new = step.number >= self._next_step
            self._next_step = max(self._next_step, step.number + 1)
            self._end_ns = step.grid.time_ns(step.first_index + step.count)
            self._recent_tickets.append(step.ticket)
            faults = self._health.inspect(step)
            window = self._health.take_window(judge=is_new)
            left_out = frozenset() if self._options.as_recorded else self._health.dead_sensors()
            if self._filter:
                for products in self._filter.push(step, Conditions(self._ground, left_out, faults)):
                    self._filter_name = products.provenance.filter
                    if is_new:
                        yield products
            if window:
                yield self._quality(step.grid, window)

    def _quality(self, grid: Grid, window: Window) -> Quality:
        self._processed_ns += duration_ns(window.samples_with_data, grid.rate_hz)
        given = given_standing(self.group.vp, self.group.vs)
        return Quality(
            group=self.group.id,
            segment=grid.segment,
            start_ns=window.start_ns,
            end_ns=window.end_ns,
            rate_hz=grid.rate_hz,
            channels=window.channels,
            processed_s=round(self._processed_ns / SECOND_NS, 6),
            vp=given.vp,
            vs=given.vs,
            flags=(*self._health.board.flags(), *self._band_flags),
            filter=self._filter_name,
            latency_s=self._filter.latency_s if self._filter else None,
        )
