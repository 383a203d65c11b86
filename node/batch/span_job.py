"""One group through the pipeline, from files to its folder. Any process or machine can run it."""

import hashlib
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import msgspec

from ...protocol.base.blocks import Block
from ...protocol.base.errors import InputError
from ...protocol.formats.data_files import DataFiles
from ...protocol.formats.miniseed_reader import Damage
from ...protocol.messages.findings import Findings
from ...protocol.messages.reports import Quality, Trigger
from ...protocol.site.schema import Site
from ...protocol.storage.folder import make_folder, replace_file
from ..model.products import Products
from ..output.product_files import FILE_NAMES, ProductFiles
from ..output.quality_lines import QualityLines
from ..output.summary import GroupSummary, SummaryBuilder
from ..pipeline import GroupPipeline, Options

UNFINISHED = ".unfinished"
"""Under the output: each group's part of the summary and of the QC records, until all are done."""


class GroupResult(msgspec.Struct):
    job: str
    summary: GroupSummary
    findings: Findings
    triggers: list[Trigger]
    damage: list[Damage]
    file_sizes: dict[str, int]


@dataclass(frozen=True, eq=False)
class Work:
    site: Site
    paths: tuple[Path, ...]
    options: Options
    out: Path
    block_s: float
    two_pass: bool

    def absolute(self) -> "Work":
        """For workers, which have folders of their own."""
        calibration = self.options.calibration and self.options.calibration.absolute()
        options, paths = (
            replace(self.options, calibration=calibration),
            map(Path.absolute, self.paths),
        )
        return replace(self, paths=tuple(paths), options=options, out=self.out.absolute())

    def digest(self) -> str:
        """Names the job, so that only its own results are taken up again."""
        frozen = (
            self.options.calibration.glob("*/calibration.json") if self.options.calibration else ()
        )
        try:
            files = [
                (p, p.stat().st_size, p.stat().st_mtime_ns) for p in (*self.paths, *sorted(frozen))
            ]
        except OSError as error:
            raise InputError(
                f"cannot read {error.filename}: every worker needs the files under the same paths"
            ) from error
        job = self.site.model_dump_json(), files, self.options, self.two_pass
        return hashlib.sha256(repr(job).encode()).hexdigest()

    def part(self, group_id: str, suffix: str) -> Path:
        return self.out / UNFINISHED / f"{group_id}.{suffix}"

    def finished(self, group_id: str, job: str) -> GroupResult | None:
        try:
            result = msgspec.json.decode(self.part(group_id, "json").read_bytes(), type=GroupResult)
            sizes = {name: (self.out / name).stat().st_size for name in result.file_sizes}
        except (OSError, msgspec.DecodeError):
            return None
        return result if (result.job, result.file_sizes) == (job, sizes) else None


def run_group(
    work: Work, job: str, number: int, files: DataFiles, advance: Callable[[int], None]
) -> None:
    """`advance` is told how many more samples are done. It may be run again after a crash."""
    group = work.site.group[number]
    make_folder(work.out / UNFINISHED)
    for path in (work.part(group.id, "json"), *(work.out / group.id / name for name in FILE_NAMES)):
        path.unlink(missing_ok=True)

    def blocks() -> Iterator[Block]:
        for block in files.blocks(group.channels, work.block_s):
            yield block
            advance(block.samples.size)

    pipeline = GroupPipeline(work.site, group, work.options)
    if work.two_pass:
        first = GroupPipeline(work.site, group, work.options)
        first.makes_products = False
        deque(first.run_through(blocks()), maxlen=0)
        pipeline.learner.restore(first.learner.for_second_pass())
    products, triggers = ProductFiles(work.out / group.id, group), []
    summary = SummaryBuilder(group, pipeline.layout.stencil.line_direction is not None)
    with work.part(group.id, "jsonl").open("wb") as records:
        lines = QualityLines(records)
        for output in pipeline.run_through(blocks()):
            if isinstance(output, Quality):
                summary.add(output)
                lines.add(output)
            elif isinstance(output, Products):
                summary.add(output)
                products.write(output)
                lines.complete(output)
            elif isinstance(output, Trigger):
                triggers.append(output)
        lines.flush()
        sizes = {f"{UNFINISHED}/{group.id}.jsonl": records.tell()}
    summary.add(pipeline.standing())
    products.write_findings(findings := pipeline.learner.findings())
    sizes |= {f"{group.id}/{name}": size for name, size in products.flush().items() if size}
    result = GroupResult(job, summary.build(), findings, triggers, files.damage(), sizes)
    replace_file(work.part(group.id, "json"), msgspec.json.encode(result))


def run_group_elsewhere(work: Work, job: str, number: int) -> int:
    """In a worker, which indexes the files once for all the groups that it gets."""
    if not (work.out / UNFINISHED).is_dir():
        raise InputError(
            f"a worker cannot see {work.out}: it needs a folder that all machines share"
        )
    if not work.finished(work.site.group[number].id, job):
        channels = tuple(channel for group in work.site.group for channel in group.channels)
        run_group(work, job, number, _files(job, work.paths, channels), lambda _: None)
    return number


@lru_cache(maxsize=1)
def _files(_job: str, paths: tuple[Path, ...], channels: tuple[str, ...]) -> DataFiles:
    return DataFiles(paths, channels)
