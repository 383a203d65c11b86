"""One group's stream, from blocks to QC records and products. Live and file work share it."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from msgspec.structs import asdict, replace

from ..protocol.base.blocks import Block, duration_ns
from ..protocol.base.errors import InputError
from ..protocol.base.units import DAY_NS, SECOND_NS
from ..protocol.messages.findings import Findings
from ..protocol.messages.reports import Flag, Quality, Spectra, Standing, Trigger, Waves
from ..protocol.site.schema import Group, Site
from ..wavefield.arrays import Mask, Real
from ..wavefield.filters.bandpass import Bandpass, design_bandpass
from .align.aligner import Aligner
from .align.epochs import SHORTEST_EPOCH_STEPS, Epoch, Epochs
from .estimate.estimation import Learned, Learner
from .model.calibration_file import read_calibration
from .model.grid import STEPS_PER_SECOND, Grid, Step
from .model.layout import Layout
from .model.products import Products
from .output.spectra import make_spectra
from .products.linear import Conditions, ProductFilter
from .products.steered import Steerer
from .products.trigger import TriggerWatch
from .products.weights import STEERED_FILTERS, require_filter
from .qc.control import HealthMonitor
from .qc.flag_state import SavedFlags
from .qc.statistics import ChannelMeter, Reading, Window

_FROZEN_DRIFT = 0.2
_MOST_STEPS_AT_ONCE, _MOST_SAMPLES_AT_ONCE = 60, 2**20
_LONGEST_CREDIBLE_GAP_NS = 366 * DAY_NS


@dataclass(frozen=True)
class Options:
    filter: str = "auto"
    as_recorded: bool = False
    calibration: Path | None = None
    """A folder of calibrations to use as they are."""


Output = Quality | Findings | Products | Trigger


class PipelineState(Struct):
    """With the blocks since `oldest_ticket`, enough to go on as if nothing had stopped."""

    grid: Grid
    next_step: int
    processed_ns: int
    flags: SavedFlags
    learned: Learned | None


class _Turn(NamedTuple):
    """What one step gave, before its products."""

    step: Step
    is_new: bool
    conditions: Conditions
    findings: Findings | None
    quality: Quality | None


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
        if options.as_recorded and options.calibration:
            raise InputError(
                "--as-recorded applies no calibration: give it or --calibration, not both"
            )
        self._fixed_responses = self.layout.nominal if options.as_recorded else None
        if options.calibration:
            self._fixed_responses = read_calibration(options.calibration, self.layout)
        self._stagger = site.group_number(group.id)
        # Groups whose epochs end in the same step must not also fit in the same epoch.
        fit_stagger = self._stagger + self._stagger // SHORTEST_EPOCH_STEPS
        self.learner = Learner(self.layout, site.band_of(group), options.as_recorded, fit_stagger)
        if options.calibration and self._fixed_responses:
            self.learner.start_from(self._fixed_responses)
        self._epochs: Epochs | None = None
        self._lesson: tuple[Epoch | None, frozenset[int], bool] | None = None
        self._findings: Findings | None = None
        self._left_out: tuple[str, ...] = ()
        self.makes_products = True
        self._aligner = Aligner(group.channels, site.max_wait)
        self._meter = ChannelMeter(self.layout)
        self._health = HealthMonitor(self.layout, site.band_of(group)[1])
        self._grid: Grid | None = None
        self._stages: tuple[ProductFilter, Steerer] | None = None
        self._waves: Waves | None = None
        self._band_flags: list[Flag] = []
        self._filter_name: str | None = None
        self._next_step = 0
        self._processed_ns = 0
        self._end_ns: int | None = None
        self._recent_tickets: deque[int | None] = deque()
        spectrum_s = min(60, max(4, 8 / site.band_of(group)[0]))
        self._recent_counts = deque[Real](maxlen=round(spectrum_s * STEPS_PER_SECOND))
        self._triggers = TriggerWatch(group.id, site.shots.ratio)

    def push(self, block: Block, ticket: int = 0) -> Iterator[Output]:
        """`ticket` numbers the blocks in their order of arrival."""
        return self._run(self._aligner.push(block, ticket))

    def run_through(self, blocks: Iterable[Block]) -> Iterator[Output]:
        """As `push` for each and then `finish`, but faster, as outputs may wait."""
        steps = (step for block in blocks for step in self._aligner.push(block, 0))
        return self._run(chain(steps, self._aligner.finish()))

    def finish(self) -> Iterator[Output]:
        return self._run(self._aligner.finish())

    def learn(self) -> bool:
        """The slow work on the last epoch, if it is still to do.

        It counts from the next step on whenever it is done, so a live node can do it while idle.
        """
        lesson, self._lesson = self._lesson, None
        if lesson and self.learner.take(*lesson):
            self._findings = self.learner.findings()
        return lesson is not None

    def standing(self) -> Standing:
        flags = [*self._health.board.flags(), *self.learner.flags(), *self._band_flags]
        return Standing(
            processed_s=round(self._processed_ns / SECOND_NS, 6),
            vp=self.learner.vp,
            vs=self.learner.vs,
            arrival=self.learner.arrival,
            waves=self._waves,
            left_out=self._left_out,
            flags=_distinct(flags),
            filter=self._filter_name,
            latency_s=sum(stage.latency_s for stage in self._stages) if self._stages else None,
        )

    def spectra(self) -> Spectra | None:
        if not (self._grid and self._recent_counts):
            return None
        motion = np.hstack(self._recent_counts) / self.layout.gains[:, None]
        return make_spectra(self.group.id, motion, self._grid.rate_hz)

    def oldest_ticket(self) -> int | None:
        """The first block that a restart from `save` would need again."""
        recent = [ticket for ticket in self._recent_tickets if ticket is not None]
        return min(recent + self._aligner.tickets(), default=None)

    def save(self) -> PipelineState | None:
        if self._grid is None:
            return None
        self.learn()
        flags, learned = self._health.board.save(), self.learner.save()
        return PipelineState(self._grid, self._next_step, self._processed_ns, flags, learned)

    def restore(self, state: PipelineState) -> None:
        self._begin(state.grid, state.next_step)
        self._processed_ns = state.processed_ns
        self._health.board.restore(state.flags)
        if state.learned:
            self.learner.restore(state.learned)
        self._aligner.resume(state.grid, state.next_step - self._memory_steps)

    @property
    def _memory_steps(self) -> int:
        if not self._stages:
            return STEPS_PER_SECOND
        linear, steerer = self._stages
        return linear.memory_steps + 2 * steerer.frame_steps + 2 * STEPS_PER_SECOND

    def _begin(self, grid: Grid, next_step: int) -> None:
        if self._grid and self._end_ns is not None:
            jump_ns, is_same_rate = (
                grid.origin_ns - self._end_ns,
                grid.rate_hz == self._grid.rate_hz,
            )
            is_gap = is_same_rate and 0 < jump_ns < _LONGEST_CREDIBLE_GAP_NS
            everywhere = np.ones(len(self.group.channels), dtype=np.bool_)
            self._health.board.observe("gap" if is_gap else "timing", everywhere)
        self._grid, self._next_step = grid, next_step
        try:
            bandpass = design_bandpass(self._site.band_of(self.group), grid.rate_hz)
        except ValueError as error:
            # A live rate is known only now, and stopping would cost the crew its QC too.
            self._stages, self._filter_name, self._epochs = None, None, None
            self._band_flags = [Flag("band", None, "", f"No products: {error}")]
        else:
            can_have_ground = bool(self.learner.ground or self.layout.buried or self.group.vp)
            holds = can_have_ground and self._options.filter in STEERED_FILTERS
            self._stages = (
                ProductFilter(self.layout, grid, bandpass, self._options.filter),
                Steerer(self.layout, grid, bandpass.band_hz, holds),
            )
            self._epochs = Epochs(
                grid, self._site.band_of(self.group), self.layout.signed_gains, self._stagger
            )
            self._band_flags = []
        self._recent_tickets = deque(maxlen=self._memory_steps)
        self._recent_counts.clear()

    def _run(self, steps: Iterable[Step]) -> Iterator[Output]:
        """Steps that are at hand together pass each stage together, which is much faster."""
        for batch in _batches(steps):
            if batch[0].grid != self._grid:
                self._begin(batch[0].grid, batch[0].number)
            yield from self._complete(list(map(self._take, batch, self._meter.read(batch))))

    def _take(self, step: Step, reading: Reading) -> _Turn:
        self.learn()
        # After a restart, steps that were already published only refill the filter.
        is_new = step.number >= self._next_step
        self._next_step = max(self._next_step, step.number + 1)
        self._end_ns = step.grid.time_ns(step.stop_index)
        self._recent_tickets.append(step.ticket)
        self._recent_counts.append(step.counts)
        if window := reading.window if is_new else None:
            self._health.judge(window)
        if self._epochs and is_new:
            epoch = self._epochs.push(step, reading.faults.values())
            if epoch or step.is_last:
                self._lesson = epoch, self._unhealthy(), step.is_last
        if step.is_last:
            self.learn()
        findings, self._findings = self._findings, None
        quality = self._quality(step.grid, window) if window else None
        return _Turn(step, is_new, self._conditions(reading.faults), findings, quality)

    def _make_products(self, turns: list[_Turn]) -> list[list[Products]]:
        """What each turn releases."""
        if not (self._stages and self.makes_products):
            return [[] for _ in turns]
        linear, steerer = self._stages
        stretches = [linear.push(turn.step, turn.conditions) for turn in turns]
        released = iter(steerer.push(list(chain(*stretches)), turns[-1].step.is_last))
        return [[one for _ in own for one in next(released)] for own in stretches]

    def _complete(self, turns: list[_Turn]) -> Iterator[Output]:
        for turn, released in zip(turns, self._make_products(turns), strict=True):
            if turn.findings:
                yield turn.findings
            for products in released:
                self._filter_name = products.provenance.filter
                self._left_out = products.provenance.left_out
                self._waves = products.waves[-1] if products.waves else self._waves
                triggers = self._triggers.push(products)
                if turn.is_new:
                    yield products
                    yield from triggers
            if turn.quality:
                yield replace(
                    turn.quality,
                    filter=self._filter_name,
                    left_out=self._left_out,
                    waves=self._waves,
                )

    def _unhealthy(self) -> frozenset[int]:
        return self._health.dead_sensors() | self._if_few(self._health.disturbed_sensors())

    def _if_few(self, sensors: frozenset[int]) -> frozenset[int]:
        """What ails most of the group is not mended by leaving sensors out."""
        surface = self.layout.surface
        is_few = not sensors or 2 * len(sensors.intersection(surface)) < len(surface)
        return sensors if is_few else frozenset()

    def _conditions(self, faults: dict[str, Mask]) -> Conditions:
        learner, left_out = self.learner, frozenset[int]()
        responses = self._fixed_responses or learner.responses
        if not self._options.as_recorded:
            doubtful = learner.suspects | learner.flagged()
            if self._fixed_responses:
                drift = np.abs(responses.undoing @ learner.responses.matrix - np.eye(3))
                doubtful |= set(np.flatnonzero(drift.max(axis=(1, 2)) > _FROZEN_DRIFT).tolist())
            if "clipped" in faults:
                doubtful |= set(np.flatnonzero(faults["clipped"]).tolist())
            left_out = self._unhealthy() | self._if_few(doubtful)
        return Conditions(learner.ground, responses, left_out, faults)

    def _quality(self, grid: Grid, window: Window) -> Quality:
        self._processed_ns += duration_ns(window.samples_with_data, grid.rate_hz)
        return Quality(
            group=self.group.id,
            segment=grid.segment,
            start_ns=window.start_ns,
            end_ns=window.end_ns,
            rate_hz=grid.rate_hz,
            channels=window.channels,
            **asdict(self.standing()),
        )


def _batches(steps: Iterable[Step]) -> Iterator[list[Step]]:
    """None reaches past the end of a segment."""
    batch: list[Step] = []
    for step in steps:
        batch.append(step)
        is_full = len(batch) * step.counts.size >= _MOST_SAMPLES_AT_ONCE
        if step.is_last or is_full or len(batch) == _MOST_STEPS_AT_ONCE:
            yield batch
            batch = []
    if batch:
        yield batch


def _distinct(flags: list[Flag]) -> tuple[Flag, ...]:
    """Two checks may find the same fault, and a known fault is what makes a sensor noisy."""
    explained = {
        flag.sensor for flag in flags if flag.code in ("clipped", "spiky", "hum", "timing")
    }
    flags = [flag for flag in flags if flag.code != "noisy" or flag.sensor not in explained]
    return tuple({(flag.code, flag.sensor, flag.components): flag for flag in flags}.values())
