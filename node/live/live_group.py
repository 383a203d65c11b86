"""A group in a live node: its pipeline, its files, and the point from which it can restart."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np

from ...protocol.base.blocks import Block
from ...protocol.messages.codec import Report
from ...protocol.messages.reports import (
    Finished,
    Preview,
    Quality,
    Spectra,
    Spoiled,
    Trigger,
    kept_previews,
    preview_span_s,
)
from ...protocol.messages.shots import ShotWindow, WindowRequest
from ...protocol.messages.status import GroupStatus
from ...protocol.site.schema import Group, Site
from ...wavefield.filters.steering_tasks import SteeringTask
from ..estimate.fit_job import Fitter
from ..model.calibration_file import reported
from ..model.grid import STEPS_PER_SECOND, Step
from ..model.model import Model
from ..model.options import Options
from ..model.products import Products
from ..output.preview import make_preview
from ..output.product_files import ProductFiles
from ..output.shot_windows import cut_window, window_of
from ..output.spectra import make_spectra, spectrum_span_s
from ..pipeline import GroupPipeline, Output
from .arrivals import Flow
from .checkpoint import Checkpoint, CheckpointFile
from .feeds import Entry
from .latency import LatencyMonitor

_LONGEST_WINDOW_NS = 90 * 10**9  # more than any site file can ask for around a shot

Published = Report | Preview


class LiveGroup:
    """It goes on from the checkpoint in its folder, if there is one."""

    def __init__(
        self, site: Site, group: Group, options: Options, folder: Path, fitter: Fitter | None = None
    ) -> None:
        self.group, self._folder, band_hz = group, folder, site.band_of(group)
        self.source_ids = {source.id for source in site.sources_of(group)}
        self._pipeline = GroupPipeline(site, group, options, fitter=fitter, is_live=True)
        self._layout, self._span_s = self._pipeline.layout, preview_span_s(band_hz)
        self._files = ProductFiles(folder, self._layout)
        self._checkpoint_file = CheckpointFile(folder, self._layout, band_hz)
        is_live = all(source.kind != "files" for source in site.sources_of(group))
        self._channels = LatencyMonitor(group, site.limits, site.max_wait, is_live=is_live)
        self._steps = deque[Step](maxlen=round(spectrum_span_s(band_hz) * STEPS_PER_SECOND))
        self._products = deque[Products](maxlen=kept_previews(band_hz))
        self.is_watched = False
        """Whether anyone looks at its traces. Only then are previews made."""
        self.cursors: dict[str, int] = {}
        """For each driver's log, the last entry taken."""
        self.safe_cursors: dict[str, int] = {}
        self._ended_sources: set[str] = set()
        self._needed: deque[tuple[int, str, int]] = deque()
        """The blocks that a restart may need: their number here, their log, and their entry."""
        self._block_count = 0
        self.keeps_products = True
        self.write_error: OSError | None = None
        if saved := self._checkpoint_file.read():
            self._restore(saved)
        else:
            self.checkpoint()

    @property
    def is_finished(self) -> bool:
        """Whether all its sources have ended, as those of a replay do."""
        return self._ended_sources >= self.source_ids

    def take(self, entry: Entry, block: Block) -> list[Published]:
        """Take an entry of a driver's log, unless it was before. Call `complete` soon after."""
        if entry.sequence <= self.cursors.get(entry.log_id, 0) or self.is_finished:
            return []
        self._channels.hear(block, entry.source_id)
        self._block_count += 1
        self._needed.append((self._block_count, entry.log_id, entry.sequence))
        steps = self._noted(self._pipeline.aligner.push(block, self._block_count))
        return self._publish(self._pipeline.start(steps))

    @property
    def steering_tasks(self) -> list[SteeringTask]:
        """That `complete` would have to do alone."""
        return self._pipeline.steering_tasks

    def complete(self) -> list[Published]:
        """The rest of what the entries taken so far give."""
        return self._publish(self._pipeline.complete())

    def pass_by(self, log_id: str, sequence: int) -> None:
        """Note that an entry has been dealt with, whether or not it was for this group."""
        self.cursors[log_id] = max(sequence, self.cursors.get(log_id, 0))

    def end_source(self, source_id: str) -> list[Published]:
        """With its last source, the group gives all that it still holds."""
        was_finished = self.is_finished
        self._ended_sources.add(source_id)
        if was_finished or not self.is_finished:
            return []
        reports = self._publish(self._pipeline.finish())
        return [*reports, Finished(self.group.id, self._pipeline.group_state())]

    def check_epoch(self) -> bool:
        """See `GroupPipeline.check_epoch`."""
        return self._pipeline.check_epoch()

    def prepare_model(self) -> bool:
        """See `GroupPipeline.prepare_model`."""
        return self._pipeline.prepare_model()

    def status(self, flows: Mapping[str, Flow]) -> GroupStatus:
        """How its channels stand against the site's limits, given how the sources flow."""
        own = {name: flows[name] for name in sorted(self.source_ids)}
        return self._channels.status(own, is_finished=self.is_finished)

    def spectra(self) -> Spectra | None:
        """Of each channel's last few seconds."""
        if not self._steps:
            return None
        grid = self._steps[-1].grid
        counts = np.hstack([step.counts for step in self._steps if step.grid == grid])
        return make_spectra(self.group.id, counts / self._layout.gains[:, None], grid.rate_hz)

    def recent_previews(self) -> list[Preview]:
        """Enough to fill the view of someone who has just begun to watch."""
        return [make_preview(self._layout, one, self._span_s) for one in self._products]

    def window(self, request: WindowRequest) -> ShotWindow | None:
        """None while the products have not come that far."""
        has_passed = self._products and self._products[-1].provenance.end_ns >= request.until_ns
        if not (has_passed or self.is_finished):
            return None
        span_ns = request.from_ns, min(request.until_ns, request.from_ns + _LONGEST_WINDOW_NS)
        if (
            self._products
            and self._products[0].start_ns <= request.from_ns < self._products[-1].start_ns
        ):
            return window_of(self._products, self.group.id, request.shot_id, span_ns)
        try:
            self._files.reveal(request.until_ns)
            made = self._files.provenance()
            return cut_window(self._folder, made, self.group.id, request.shot_id, span_ns)
        except OSError as error:
            self.write_error = error
            return None

    def checkpoint(self) -> None:
        """Call only when every report so far is safe in the outbox."""
        self.draft_checkpoint()()

    def draft_checkpoint(self) -> Callable[[], None]:
        """What puts a checkpoint of this moment on the disk. It may run on another thread while
        the group goes on, but must end before the next draft."""
        state = self._pipeline.save()
        oldest = None if self.is_finished else self._pipeline.oldest_block()
        while self._needed and (oldest is None or self._needed[0][0] < oldest):
            self._needed.popleft()
        cursors = self.cursors | {log: number - 1 for _, log, number in reversed(self._needed)}
        ended = self._ended_sources if self.is_finished else set()
        sizes, sync = self._files.flush()
        write = self._checkpoint_file.draft(Checkpoint(cursors, ended, sizes, state))
        self.write_error = None

        def store() -> None:
            sync()
            write()
            self.safe_cursors = cursors

        return store

    def _restore(self, saved: Checkpoint) -> None:
        self.cursors, self.safe_cursors = dict(saved.cursors), saved.cursors
        if saved.ended_sources >= self.source_ids:
            self._ended_sources = saved.ended_sources
        self._files.roll_back(saved.file_sizes)
        if saved.pipeline:
            self._pipeline.restore(saved.pipeline)

    def _noted(self, steps: Iterable[Step]) -> Iterator[Step]:
        for step in steps:
            self._steps.append(step)
            yield step

    def _publish(self, outputs: Iterable[Output]) -> list[Published]:
        reports: list[Published] = []
        for output in outputs:
            if isinstance(output, Quality):
                self._channels.add(output)
                reports.append(output)
            elif isinstance(output, Trigger):
                reports.append(output)
            elif isinstance(output, Spoiled):
                self._files.write_mark(output)
            elif isinstance(output, Model):
                self._files.write_model(output)
                if output.estimates.time_ns:
                    reports.append(reported(self._layout, output))
            elif isinstance(output, Products):
                self._keep(output)
                for products in output.by_step():
                    self._products.append(products)
                    if self.is_watched:
                        reports.append(make_preview(self._layout, products, self._span_s))
        return reports

    def _keep(self, products: Products) -> None:
        try:
            if self.keeps_products:
                self._files.write(products)
        except OSError as error:
            self.write_error = error
