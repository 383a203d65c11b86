"""One group's stream: align, check, estimate, make products. Live and file work share it."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple

from msgspec.structs import asdict, replace

from ..protocol.base.blocks import Block
from ..protocol.base.units import DAY_NS, SECOND_NS
from ..protocol.messages.flags import FlagCode
from ..protocol.messages.reports import Flag, GroupState, Quality, Spoiled, Trigger, Waves
from ..protocol.site.schema import Group, Site
from ..wavefield.arrays import short_buffers
from ..wavefield.filters.bandpass import design_bandpass
from ..wavefield.filters.steering_tasks import SteeringTask
from .align.aligner import Aligner
from .align.batches import batches
from .align.epochs import Epochs, PendingEpoch
from .estimate.estimation import Estimation, EstimationState
from .estimate.fit_job import Fitter
from .estimate.overrides import Overrides
from .estimate.stored import StoredModels
from .model.calibration_file import plantings
from .model.doubt import Doubt
from .model.grid import STEP_NS, STEPS_PER_SECOND, Grid, Step
from .model.layout import Layout
from .model.model import Model
from .model.options import Options
from .model.products import Products
from .model.refill import RecentSteps, Refill
from .products.filter_names import require_filter
from .products.linear import Input
from .products.maker import ProductMaker, Progress
from .products.marks import Marker, MarkState
from .products.removal import RemovalMeter, RemovalState
from .products.trigger import TriggerDetector, TriggerState
from .qc.control import QualityControl, SavedChecks
from .qc.statistics import Second, StepStatistics

_LONGEST_CREDIBLE_GAP_NS = 366 * DAY_NS  # a longer one is a wrong clock, not a pause
_LONGEST_STORED_LOOK_BACK_NS = 61 * SECOND_NS  # with no epochs, only jitter reaches back so far

Output = Quality | Model | Products | Spoiled | Trigger | Waves


@dataclass(eq=False)
class PipelineState:
    """With the blocks since `oldest_block`, enough to go on as if nothing had stopped.

    A part that is None starts anew.
    """

    grid: Grid
    next_step: int
    refill: Refill
    processed_ns: int = 0
    epoch_index: int | None = None
    checks: SavedChecks | None = None
    estimation: EstimationState | None = None
    stored_model: int | None = None
    triggers: TriggerState = field(default_factory=TriggerState)
    made: GroupState = field(default_factory=GroupState)
    """Its `filter`, `left_out`, `waves` and `removed_db`: how the latest products were made."""
    removal: RemovalState = field(default_factory=RemovalState)
    marks: MarkState = field(default_factory=MarkState)


class _Turn(NamedTuple):
    """What one step gave, before its products."""

    input: Input
    models: Sequence[Model]
    marks: list[Spoiled]
    quality: Quality | None


class GroupPipeline:
    """It learns as it goes, unless it is given `stored` models to apply.

    With `is_live`, blocks come as digitizers send them, and not in the order of their stamps.
    """

    def __init__(
        self,
        site: Site,
        group: Group,
        options: Options,
        stored: StoredModels | None = None,
        fitter: Fitter | None = None,
        is_live: bool = False,
    ) -> None:
        self.group, self.layout = group, Layout(group)
        self._band_hz, self._filter_name = site.band_of(group), options.filter
        require_filter(self.layout, options.filter)
        self._overrides = Overrides(self.layout, options, self._band_hz)
        self.aligner = Aligner(group.channels, site.max_wait, is_live)
        self._checks = QualityControl(self.layout, self._band_hz)
        self._models: Estimation | StoredModels = stored or Estimation(
            self.layout, self._band_hz, options.as_recorded, self._overrides.first_model, fitter
        )
        self._triggers = TriggerDetector(group.id, site.shots.ratio)
        self._removal = RemovalMeter()
        self._marker = Marker(self.layout.surface)
        self.makes_products = True
        self.processed_ns = 0
        self._grid: Grid | None = None
        self._epochs: Epochs | None = None
        self._pending: tuple[PendingEpoch, int] | None = None
        self._maker: ProductMaker | None = None
        self._recent = RecentSteps(Refill(0))
        self._next_step = self._end_ns = 0
        self._band_flags: tuple[Flag, ...] = ()
        self._made = GroupState()
        self._turns: list[_Turn] = []
        self.steering_tasks: list[SteeringTask] = []

    @property
    def model(self) -> Model:
        """The one in effect."""
        return self._models.model

    def push(self, block: Block, number: int = 0) -> Iterator[Output]:
        """`number` counts the blocks in their order of arrival."""
        return self.run(self.aligner.push(block, number))

    def finish(self) -> Iterator[Output]:
        """All that is left, as no more blocks will come."""
        return self.run(self.aligner.finish())

    def steps_of(self, blocks: Iterable[Block]) -> Iterator[Step]:
        """A whole record, aligned. To `run` these is faster than to `push` each block."""
        steps = (step for block in blocks for step in self.aligner.push(block, 0))
        return chain(steps, self.aligner.finish())

    def run(self, steps: Iterable[Step]) -> Iterator[Output]:
        """What these steps give."""
        yield from self.start(steps)
        yield from self.complete()

    def start(self, steps: Iterable[Step]) -> Iterator[Output]:
        """As `run`, but the last steps wait for `complete`, so that a node can do their
        `steering_tasks` with other groups'. Steps that went out before a restart only refill."""
        for batch in batches(steps, lambda step: step.number + 1 == self._next_step):
            yield from self.complete()
            if batch[0].grid != self._grid:
                self._begin_segment(batch[0].grid, batch[0].number)
            maker = self._maker if self.makes_products else None
            with short_buffers():
                statistics = self._checks.measure(batch)
                if batch[0].number >= self._next_step:
                    self._turns = list(map(self._take, batch, statistics))
                    self.steering_tasks = (
                        maker.start([t.input for t in self._turns]) if maker else []
                    )
                elif (inputs := list(map(self._retake, batch, statistics))) and maker:
                    maker.start(inputs)
                    maker.finish()

    def complete(self) -> Iterator[Output]:
        """What the steps that wait give."""
        turns, self._turns, self.steering_tasks = self._turns, [], []
        released, progress = list[Products](), [Progress(None, [])] * len(turns)
        if turns and self._maker and self.makes_products:
            with short_buffers():
                released, progress = self._maker.finish()
        for products in released:
            yield products
            yield from self._triggers.push(products)
            self._removal.push(products)
        for (_, models, marks, quality), (contents, waves) in zip(turns, progress, strict=True):
            if contents:
                self._made = replace(self._made, filter=contents.filter, left_out=contents.left_out)
            if waves:
                self._made = replace(self._made, waves=waves[-1])
            yield from models
            yield from marks
            yield from waves
            if quality:
                yield self._with_products(quality)

    def check_epoch(self) -> bool:
        """Check the epoch that the last step closed, if one waits. Returns whether one did.

        Its results count from the next step whenever this is done, so a node can do it while idle.
        """
        pending, self._pending = self._pending, None
        if pending:
            with short_buffers():
                self._check_epoch(*pending, pending[0].span_ns[1], is_last=False)
        return pending is not None

    def prepare_model(self) -> bool:
        """Design the filters for a fit that is ready but not due. Returns whether there was one."""
        fitted = self._models.fetch_fit() if isinstance(self._models, Estimation) else None
        if fitted and self._maker:
            plantings(self.layout, fitted.responses)
            self._maker.prepare(self._overrides.applied(fitted, frozenset()))
        return fitted is not None

    def group_state(self) -> GroupState:
        """How the group stands after the last step."""
        model = self._models.model
        return replace(
            self._made,
            processed_s=round(self.processed_ns / SECOND_NS, 6),
            vp=model.vp,
            vs=model.vs,
            arrival=self._models.arrival,
            flags=self._checks.flags((*model.flags, *self._band_flags)),
            latency_s=self._maker.latency_s if self._maker else None,
        )

    def oldest_block(self) -> int | None:
        """The number of the first block that a restart from `save` would need again."""
        return min(self._recent.block_numbers() + self.aligner.block_numbers(), default=None)

    def save(self) -> PipelineState | None:
        """Only after `complete`. None before any step. Encode it at once, as it will change."""
        if self._grid is None:
            return None
        assert not self._turns
        self.check_epoch()
        models = self._models
        return PipelineState(
            self._grid,
            self._next_step,
            self._recent.save(),
            self.processed_ns,
            self._epochs.first_index if self._epochs else None,
            self._checks.save(),
            models.save() if isinstance(models, Estimation) else None,
            models.save() if isinstance(models, StoredModels) else None,
            self._triggers.state,
            self._made,
            self._removal.state,
            self._marker.state,
        )

    def restore(self, state: PipelineState) -> None:
        """Go on from a decoded state. The blocks must then come again from `oldest_block` on."""
        self._begin_segment(state.grid, state.next_step)
        self._recent, self.processed_ns = RecentSteps(state.refill), state.processed_ns
        self.aligner.resume(state.grid, state.refill.first_step, state.refill.clocks)
        if self._epochs:
            first = state.grid.first_index(state.next_step)
            self._epochs.first_index = first if state.epoch_index is None else state.epoch_index
        if state.checks:
            self._checks.restore(state.checks)
        if isinstance(self._models, StoredModels):
            self._models.restore(state.stored_model)
        elif state.estimation:
            self._models.restore(state.estimation)
        self._triggers.state, self._made = state.triggers, state.made
        self._removal.state, self._marker.state = state.removal, state.marks

    def _begin_segment(self, grid: Grid, next_step: int) -> None:
        if self._grid:
            is_gap = 0 < grid.origin_ns - self._end_ns < _LONGEST_CREDIBLE_GAP_NS
            is_gap &= grid.rate_hz == self._grid.rate_hz
            self._checks.note_break(FlagCode.GAP if is_gap else FlagCode.TIMING)
        self._grid, self._next_step = grid, next_step
        self._recent = RecentSteps(Refill(next_step))
        self._removal.clear()
        self._marker.state.left_out.clear()
        self._maker, self._epochs, self._band_flags = None, None, ()
        try:
            bandpass = design_bandpass(self._band_hz, grid.rate_hz)
        except ValueError as error:
            # A live rate is known only now, and stopping would cost the crew its QC too.
            self._band_flags = (Flag(FlagCode.BAND.value, None, "", f"No products: {error}"),)
            self._made = replace(self._made, filter=None)
            return
        if learns := isinstance(self._models, Estimation):
            self._epochs = Epochs(grid, self._band_hz, self.layout.signed_gains)
        self._maker = ProductMaker(self.layout, grid, bandpass, self._filter_name, not learns)

    def _take(self, step: Step, statistics: StepStatistics) -> _Turn:
        self.check_epoch()
        doubts = self._checks.judge_step(step, statistics)
        if self._epochs:
            self._epochs.gather(step, statistics.faults.values())
            if (epoch := self._epochs.close(step)) and step.is_last:
                self._check_epoch(epoch, step.number, step.grid.time_ns(step.first_index), True)
            elif epoch:
                self._pending = epoch, step.number
        for model in (models := self._models.advance(step)):
            self._checks.judge_calibration(model.responses)
        doubtful = self._overrides.doubtful(self.model)
        left_out = self._checks.sensors_to_avoid(doubtful, statistics.faults)
        self._next_step = step.number + 1
        given = self._note(step, self._overrides.applied(self.model, left_out), statistics)
        doubts += self._doubts_of(models, step)
        if second := statistics.second:
            doubts += self._checks.standing_doubts(self.model, doubtful, second)
        marks = self._mark(step, given.model, doubts)
        return _Turn(given, models, marks, self._quality(step, second) if second else None)

    def _doubts_of(self, new_models: Sequence[Model], step: Step) -> list[Doubt]:
        if isinstance(self._models, Estimation):
            return [doubt for model in new_models for doubt in model.doubts]
        from_ns, until_ns = step.number * STEP_NS, (step.number + 1) * STEP_NS
        self._checks.settle_tears(stored := self._models.doubts_at(step), until_ns)
        self._marker.forget(from_ns - _LONGEST_STORED_LOOK_BACK_NS)
        return [replace(one, from_ns=from_ns, until_ns=until_ns) for one in stored]

    def _mark(self, step: Step, applied: Model, doubts: list[Doubt]) -> list[Spoiled]:
        self._marker.note_use(applied.left_out, step.number * STEP_NS)
        if not (doubts and self._maker):
            return []
        return self._marker.mark(doubts, step.grid.origin_ns, self._maker.reach_ns)

    def _retake(self, step: Step, statistics: StepStatistics) -> Input:
        if self._epochs:
            self._epochs.gather(step, statistics.faults.values())
        applied = self._recent.model_at(step.number)
        if applied is None:
            left_out = self._checks.sensors_to_avoid(self.model.left_out, statistics.faults)
            applied = self._overrides.applied(self.model, left_out)
        return self._note(step, applied, statistics)

    def _note(self, step: Step, applied: Model, statistics: StepStatistics) -> Input:
        self._end_ns = step.grid.time_ns(step.stop_index)
        first = self._next_step - STEPS_PER_SECOND  # for the second in progress
        if self._maker:
            first = self._maker.first_needed(self._next_step)
        if self._epochs:
            first = min(first, step.grid.step_number(self._epochs.first_index))
        self._recent.add(step, applied, min(first, step.number))
        return Input(step, applied, statistics.faults)

    def _check_epoch(self, pending: PendingEpoch, step: int, from_ns: int, is_last: bool) -> None:
        assert isinstance(self._models, Estimation)
        epoch = pending.transform()
        if result := epoch and self._checks.judge_epoch(epoch, self.model, is_last):
            left_out = self._checks.sensors_to_avoid(result.left_out, {})
            self._models.add(result, self._overrides.applied(self.model, left_out), step, from_ns)

    def _with_products(self, quality: Quality) -> Quality:
        lag_ns = math.ceil((quality.latency_s or 0) * SECOND_NS)
        removed_db = self._removal.removed_db(quality.end_ns - lag_ns)
        made = self._made = replace(self._made, removed_db=removed_db)
        return replace(
            quality,
            filter=made.filter,
            left_out=made.left_out,
            waves=made.waves,
            removed_db=removed_db,
        )

    def _quality(self, step: Step, second: Second) -> Quality:
        self.processed_ns += second.with_data_ns
        return Quality(
            group=self.group.id,
            segment=step.grid.segment,
            start_ns=second.start_ns,
            end_ns=second.end_ns,
            rate_hz=step.grid.rate_hz,
            channels=second.channels,
            spoiled=self._marker.take_unreported(),
            **asdict(self.group_state()),
        )
