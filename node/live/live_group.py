"""A group in a live node: its pipeline, its files, and the point from which it can restart."""

import logging
from collections import deque
from collections.abc import Iterable
from pathlib import Path

import msgspec

from ...protocol.base.blocks import Block
from ...protocol.base.errors import InputError
from ...protocol.messages.codec import Report
from ...protocol.messages.findings import Findings
from ...protocol.messages.reports import (
    Finished,
    Preview,
    Quality,
    Spectra,
    Trigger,
    preview_span_s,
)
from ...protocol.messages.shots import ShotWindow, WindowRequest
from ...protocol.messages.status import GroupStatus
from ...protocol.site.schema import Group, Site
from ...protocol.storage.folder import replace_file
from ..model.calibration_file import site_digest
from ..model.products import Products
from ..output.preview import make_preview
from ..output.product_files import ProductFiles
from ..output.shot_windows import cut_window
from ..pipeline import GroupPipeline, Options, Output, PipelineState
from .latency import ChannelWatch

_VERSION = 1
_LONGEST_WINDOW_NS = 90 * 10**9
_logger = logging.getLogger(__name__)

Published = Report | Preview


class _Checkpoint(msgspec.Struct):
    version: int
    site_digest: str
    cursors: dict[str, int]
    """For each driver's log, the last entry that a restart does not need."""
    ended_sources: set[str]
    file_sizes: dict[str, int]
    pipeline: PipelineState | None


class LiveGroup:
    def __init__(self, site: Site, group: Group, options: Options, folder: Path) -> None:
        self.group = group
        self.source_ids = {source.id for source in site.sources_of(group)}
        self._span_s = preview_span_s(site.band_of(group))
        self._pipeline = GroupPipeline(site, group, options)
        self._files = ProductFiles(folder, group)
        is_live = all(source.kind != "files" for source in site.sources_of(group))
        self._channels = ChannelWatch(group, site.limits, is_live=is_live)
        self._products_end_ns: int | None = None
        self._path = folder / "checkpoint.json"
        self.cursors: dict[str, int] = {}
        """For each driver's log, the last entry taken."""
        self.safe_cursors: dict[str, int] = {}
        self._ended_sources: set[str] = set()
        self._needed: deque[tuple[int, str, int]] = deque()
        self._tickets_given = 0
        self._saved = b""
        self.keeps_products = True
        self.write_error: OSError | None = None
        if self._path.exists():
            self._restore()
        else:
            self.checkpoint()

    @property
    def is_finished(self) -> bool:
        return self._ended_sources >= self.source_ids

    def take(self, log_id: str, sequence: int, block: Block) -> list[Published]:
        if sequence <= self.cursors.get(log_id, 0) or self.is_finished:
            return []
        self._channels.hear(block)
        self._tickets_given += 1
        self._needed.append((self._tickets_given, log_id, sequence))
        return self._publish(self._pipeline.push(block, self._tickets_given))

    def pass_by(self, log_id: str, sequence: int) -> None:
        """Note that an entry has been dealt with, whether or not it was for this group."""
        self.cursors[log_id] = max(sequence, self.cursors.get(log_id, 0))

    def end_source(self, source_id: str) -> list[Published]:
        was_finished = self.is_finished
        self._ended_sources.add(source_id)
        if was_finished or not self.is_finished:
            return []
        reports = self._publish(self._pipeline.finish())
        return [*reports, Finished(self.group.id, self._pipeline.standing())]

    def learn(self) -> bool:
        return self._pipeline.learn()

    def status(self) -> GroupStatus:
        return self._channels.status(is_finished=self.is_finished)

    def spectra(self) -> Spectra | None:
        return self._pipeline.spectra()

    def window(self, request: WindowRequest) -> ShotWindow | None:
        """None while the products have not come that far."""
        has_passed = self._products_end_ns is not None and self._products_end_ns >= request.until_ns
        if not (has_passed or self.is_finished):
            return None
        span_ns = request.from_ns, min(request.until_ns, request.from_ns + _LONGEST_WINDOW_NS)
        try:
            self._files.reveal(request.until_ns)
            return cut_window(self._path.parent, self.group.id, request.shot_id, span_ns)
        except OSError as error:
            self.write_error = error
            return None

    def checkpoint(self) -> None:
        """Call only when every report so far is safe in the outbox."""
        oldest = None if self.is_finished else self._pipeline.oldest_ticket()
        while self._needed and (oldest is None or self._needed[0][0] < oldest):
            self._needed.popleft()
        cursors = self.cursors | {log: number - 1 for _, log, number in reversed(self._needed)}
        saved = _Checkpoint(
            _VERSION,
            site_digest(self.group),
            cursors,
            self._ended_sources if self.is_finished else set(),
            self._files.flush(),
            self._pipeline.save(),
        )
        if (content := msgspec.json.encode(saved)) != self._saved:  # spare an idle node's flash
            replace_file(self._path, content)
            self._saved = content
        self.safe_cursors, self.write_error = cursors, None

    def _restore(self) -> None:
        try:
            saved = msgspec.json.decode(self._path.read_bytes(), type=_Checkpoint)
            if saved.version != _VERSION:
                raise msgspec.DecodeError(f"it has format version {saved.version}")
        except msgspec.DecodeError as error:
            raise InputError(
                f"cannot read {self._path}: {error}. Move its folder away, "
                "and the node will make the products again from the recording"
            ) from error
        self.cursors, self.safe_cursors = dict(saved.cursors), saved.cursors
        self._ended_sources = (
            saved.ended_sources if saved.ended_sources >= self.source_ids else set()
        )
        self._files.roll_back(saved.file_sizes)
        if saved.pipeline and saved.site_digest != site_digest(self.group):
            _logger.warning(
                "group %s has other sensors now; its flags and calibration start anew",
                self.group.id,
            )
            saved.pipeline.flags, saved.pipeline.learned = {}, None
        if saved.pipeline:
            self._pipeline.restore(saved.pipeline)

    def _publish(self, outputs: Iterable[Output]) -> list[Published]:
        reports: list[Published] = []
        for output in outputs:
            if isinstance(output, Quality):
                self._channels.add(output)
                reports.append(output)
            elif isinstance(output, Trigger):
                reports.append(output)
            elif isinstance(output, Findings):
                self._files.write_findings(output)
                reports.append(output)
            else:
                self._keep(output)
                self._products_end_ns = output.provenance.end_ns
                reports.append(make_preview(self._pipeline.layout, output, self._span_s))
        return reports

    def _keep(self, products: Products) -> None:
        try:
            if self.keeps_products:
                self._files.write(products)
        except OSError as error:
            self.write_error = error
