"""One span of one group's record through the pipeline, into files. Any process can do it."""

import math
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, groupby
from pathlib import Path

import msgspec

from ...protocol.base.units import MAX_TIME_NS
from ...protocol.formats.data_files import DataFiles
from ...protocol.formats.miniseed_reader import Damage
from ...protocol.formats.miniseed_writer import synced_size
from ...protocol.messages.estimates import Estimates
from ...protocol.messages.reports import Quality, Spoiled, Trigger, Waves
from ...protocol.site.schema import Group
from ...protocol.storage.folder import make_folder, replace_file
from ..model.calibration_file import reported
from ..model.grid import STEP_NS, STEPS_PER_SECOND, Step
from ..model.layout import Layout
from ..model.products import Products
from ..model.state import decode_state, encode_state
from ..output.product_files import FILE_NAMES, PRODUCT_FILES, ProductFiles
from ..output.quality_lines import QualityLines
from ..output.summary import Tally
from ..pipeline import GroupPipeline, Output, PipelineState
from .first_pass import counted, stored_models
from .spans import Span, burst_steps, guess_state
from .work import Work

_SYNC_INTERVAL_S = 0.3  # some tens of MB at full speed
_SURVEY_LAG_S = 2  # beyond the products' latency, a second's waves are known within this


class SpanResult(msgspec.Struct):
    """What is left of a span once its products and QC records are in their files."""

    job: str
    tally: Tally
    estimates: Estimates
    triggers: list[Trigger]
    damage: list[Damage]
    first_state: bytes | None
    """The pipeline's at the cut before it, and next, at the cut after it."""
    last_state: bytes | None
    file_sizes: dict[str, int]


@dataclass(frozen=True, eq=False)
class SpanJob:
    """It may be run again after a crash."""

    work: Work
    job: str
    group: Group
    span: Span
    known_state: bytes | None = None
    """In which the span before it ended. Without it, the span begins from a guess."""

    @property
    def folder(self) -> Path:
        """For its products. Those of a group's first span stay where they are written."""
        is_first = self.span.first_step is None
        return self.work.out / self.group.id if is_first else self._part("products")

    @property
    def quality_path(self) -> Path:
        """For its lines of qc.jsonl."""
        return self._part("jsonl")

    def finished(self) -> SpanResult | None:
        """Its result, if this very job has made it, and its files are as it left them."""
        try:
            result = msgspec.json.decode(self._part("json").read_bytes(), type=SpanResult)
            sizes = {name: (self.work.out / name).stat().st_size for name in result.file_sizes}
        except (OSError, msgspec.DecodeError):
            return None
        return result if (result.job, result.file_sizes) == (self.job, sizes) else None

    def run(self, files: DataFiles, advance: Callable[[int], None]) -> None:
        """`advance` is told how many more samples are done."""
        work, (first_step, stop_step, _) = self.work, self.span
        make_folder(self._part("json").parent)
        for path in (self._part("json"), *(self.folder / name for name in FILE_NAMES)):
            path.unlink(missing_ok=True)
        pipeline, steps = self._start(files, advance)
        bursts, first_state, last_state = _Bursts(pipeline, steps), None, None
        if first_step is not None:
            deque(chain.from_iterable(bursts.until(first_step)), maxlen=0)
            first_state = _state_at_cut(pipeline)
        with self.quality_path.open("wb", 2**20) as records, _syncing(self.folder):
            products = ProductFiles(self.folder, pipeline.layout, work.products)
            writer = _Writer(products, QualityLines(records), keeps_models=work.learns)
            for outputs in bursts.until(stop_step):
                writer.write(outputs)
            if pipeline.save() is None:  # no sample came
                writer.write([pipeline.model])
            writer.tally.add_state(pipeline.group_state())
            estimates = reported(pipeline.layout, pipeline.model)
            if stop_step is not None:
                last_state = _state_at_cut(pipeline)
                lag_s = (writer.tally.latest.latency_s or 0) + _SURVEY_LAG_S
                for outputs in bursts.until(stop_step + math.ceil(lag_s * STEPS_PER_SECOND)):
                    writer.write(one for one in outputs if isinstance(one, Waves))
            sizes = {self.folder / name: size for name, size in writer.close().items() if size}
            sizes[self.quality_path] = records.tell()
        result = SpanResult(
            self.job,
            writer.tally,
            estimates,
            writer.triggers,
            files.damage(),
            first_state,
            last_state,
            {str(path.relative_to(work.out)): size for path, size in sizes.items()},
        )
        replace_file(self._part("json"), msgspec.json.encode(result))

    def _start(
        self, files: DataFiles, advance: Callable[[int], None]
    ) -> tuple[GroupPipeline, Iterator[Step]]:
        work, group, state = self.work, self.group, None
        stored = None if work.learns else stored_models(work, self.job, Layout(group))
        pipeline = GroupPipeline(work.site, group, work.options, stored)
        if self.known_state:
            state = decode_state(self.known_state, PipelineState)
        elif self.span.settling_step is not None:
            state = guess_state(work.site, group, files, self.span.settling_step, work.block_s)
        if state:
            pipeline.restore(state)
        # From a step before, for channels that are stamped a little early.
        span_ns = ((state.refill.first_step - 1) * STEP_NS, MAX_TIME_NS) if state else None
        blocks = counted(files.blocks(group.channels, work.block_s, span_ns), advance)
        return pipeline, pipeline.steps_of(blocks)

    def _part(self, suffix: str) -> Path:
        first, stop, _ = self.span
        return self.work.part(f"{self.group.id}.{first or 'start'}-{stop or 'end'}.{suffix}")


class _Bursts:
    """The pipeline's outputs, for as many steps at a time as are written together."""

    def __init__(self, pipeline: GroupPipeline, steps: Iterator[Step]) -> None:
        self._pipeline, self._groups = pipeline, groupby(steps, _burst_start)
        self._next = next(self._groups, None)

    def until(self, stop_step: int | None) -> Iterator[Iterator[Output]]:
        while self._next and (stop_step is None or self._next[0] < stop_step):
            yield self._pipeline.run(self._next[1])
            self._next = next(self._groups, None)


class _Writer:
    def __init__(self, products: ProductFiles, lines: QualityLines, keeps_models: bool) -> None:
        self._products, self._lines, self._keeps_models = products, lines, keeps_models
        self.tally, self.triggers = Tally(), list[Trigger]()

    def write(self, outputs: Iterable[Output]) -> None:
        for output in outputs:
            if isinstance(output, Quality):
                self.tally.add_state(output)
                self._lines.add(output)
            elif isinstance(output, Waves):
                self._lines.complete(output)
            elif isinstance(output, Products):
                self.tally.add_products(output)
                self._products.write(output)
            elif isinstance(output, Spoiled):
                self.tally.add_mark(output)
                self._products.write_mark(output)
            elif isinstance(output, Trigger):
                self.triggers.append(output)
            elif self._keeps_models:
                self._products.write_model(output)
        self._products.write_pending()

    def close(self) -> dict[str, int]:
        self._lines.flush()
        sizes, sync = self._products.flush()
        sync()
        return sizes


@contextmanager
def _syncing(folder: Path) -> Iterator[None]:
    """Lets the disk work meanwhile, so that little is left to wait for at the end."""

    def sync() -> None:
        while not is_done.wait(_SYNC_INTERVAL_S):
            for name in PRODUCT_FILES.values():
                synced_size(folder / name)

    is_done = threading.Event()
    with ThreadPoolExecutor(1) as pool:
        syncing = pool.submit(sync)
        try:
            yield
        finally:
            is_done.set()
    syncing.result()  # the kernel reports a failed write only once


def _burst_start(step: Step) -> int:
    return step.number - step.number % burst_steps(step.grid.rate_hz, len(step.counts))


def _state_at_cut(pipeline: GroupPipeline) -> bytes:
    """Each span counts its processed time from its own start."""
    pipeline.processed_ns = 0
    return encode_state(pipeline.save())
