"""The pipeline over files, at full speed."""

from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Literal

from ..protocol.coverage import rates_of, require_channels
from ..protocol.data_files import DataFiles
from ..protocol.errors import InputError
from ..protocol.reports import Quality, Trigger
from ..protocol.shots import Shot, coincidences
from ..protocol.site import Group, Site
from ..protocol.storage import make_folder, replace_file
from .filtering import Products
from .learner import Learned
from .pipeline import GroupPipeline, Options, Output, group_bandpass
from .product_files import FILE_NAMES, ProductFiles
from .quality_lines import QualityLines
from .shot_files import clear_gathers, write_gathers
from .summary import Summary, SummaryBuilder


class FileJob:
    """Making one checks all the input, so a bad job leaves earlier results untouched."""

    def __init__(self, site: Site, paths: list[Path], options: Options) -> None:
        self._site, self._paths, self._options = site, paths, options
        self._pipelines = [GroupPipeline(site, group, options) for group in site.group]
        self._files = DataFiles(paths, (c for group in site.group for c in group.channels))
        self.warnings = require_channels(site, self._files)
        for group in site.group:
            for rate_hz in rates_of(group, self._files):
                group_bandpass(site, group, rate_hz)

    @property
    def sample_count(self) -> int:
        runs = (run for group in self._site.group for run in self._files.runs_of(group.channels))
        return sum(run.count for run in runs)

    def run(
        self,
        out: Path,
        block_s: float,
        two_pass: bool,
        shots: list[Shot] | Literal["detect"] | None,
        advance: Callable[[int], None],
    ) -> Summary:
        """`advance` is told how many more samples are done."""
        self._clear(out)
        groups, findings, triggers = {}, {}, []
        with (out / "qc.jsonl").open("wb") as records:
            for pipeline in self._pipelines:
                group = pipeline.group
                if two_pass:
                    pipeline.learner.restore(self._first_pass(group, block_s, advance))
                lines = QualityLines(records)
                files = ProductFiles(out / group.id, group)
                summary = SummaryBuilder(group, pipeline.layout.stencil.line_direction is not None)
                for output in self._outputs(pipeline, block_s, advance):
                    if isinstance(output, Quality):
                        summary.add(output)
                        lines.add(output)
                    elif isinstance(output, Products):
                        summary.add(output)
                        files.write(output)
                        lines.complete(output)
                    elif isinstance(output, Trigger):
                        triggers.append(output)
                lines.flush()
                summary.add(pipeline.standing())
                findings[group.id] = pipeline.learner.findings()
                files.write_findings(findings[group.id])
                files.flush()
                groups[group.id] = summary.build()
        skipped = self._files.skipped_bytes()
        damage = [f"{path}: skipped {size} damaged bytes" for path, size in skipped.items()]
        if shots is not None:
            chosen = list(coincidences(self._site, triggers)) if shots == "detect" else shots
            damage += write_gathers(self._site, out, chosen)
        result = Summary(
            site=self._site.name, groups=groups, findings=findings, warnings=self.warnings + damage
        )
        replace_file(out / "summary.json", result.encode())
        return result

    def _first_pass(self, group: Group, block_s: float, advance: Callable[[int], None]) -> Learned:
        pipeline = GroupPipeline(self._site, group, self._options)
        pipeline.makes_products = False
        deque(self._outputs(pipeline, block_s, advance), maxlen=0)
        return pipeline.learner.for_second_pass()

    def _outputs(
        self, pipeline: GroupPipeline, block_s: float, advance: Callable[[int], None]
    ) -> Iterator[Output]:
        for block in self._files.blocks(pipeline.group.channels, block_s):
            yield from pipeline.push(block)
            advance(block.samples.size)
        yield from pipeline.finish()

    def _clear(self, out: Path) -> None:
        """An earlier run's files must not pass for this one's."""
        stale = [out / group.id / name for group in self._site.group for name in FILE_NAMES]
        stale += [out / "summary.json", out / "qc.jsonl"]
        if self._options.calibration and self._options.calibration.resolve() == out.resolve():
            raise InputError("the calibration would be overwritten: give another --out")
        if inputs := {path.resolve() for path in stale} & {path.resolve() for path in self._paths}:
            raise InputError(f"the input {min(inputs)} would be overwritten: give another --out")
        make_folder(out)
        for path in stale:
            path.unlink(missing_ok=True)
        clear_gathers(out)
