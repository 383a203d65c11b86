"""The pipeline over files, at full speed."""

import math
import shutil
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Literal

from ...protocol.base.errors import InputError
from ...protocol.formats.coverage import rates_of, require_channels
from ...protocol.formats.data_files import DataFiles, describe_damage
from ...protocol.messages.shots import Shot, coincidences
from ...protocol.site.schema import Group, Site
from ...protocol.storage.folder import exclusive, make_folder, replace_file
from ..model.layout import Layout
from ..model.options import Options
from ..output.product_files import FILE_NAMES
from ..output.run_record import describe_files, run_record
from ..output.shot_files import clear_gathers, require_gathered, write_gathers
from ..output.summary import Summary
from ..pipeline import GroupPipeline
from ..products.filter_names import group_bandpass
from .first_pass import run_first_pass, stored_models
from .join import join_spans
from .span_job import SpanJob, SpanResult
from .spans import plan_spans
from .work import UNFINISHED, Work
from .workers import Advance, Task, Workers

Shots = list[Shot] | Literal["detect"] | None
_GROUPS_PER_WORKER = 4  # with so many, whole groups keep the workers busy enough


def open_files(site: Site, paths: list[Path], options: Options) -> tuple[DataFiles, list[str]]:
    """Checks all the input, so that a bad job leaves earlier results untouched. Gives warnings."""
    for group in site.group:
        GroupPipeline(site, group, options)
    files = DataFiles(paths, (channel for group in site.group for channel in group.channels))
    return files, require_usable(site, files)


def require_usable(site: Site, files: DataFiles) -> list[str]:
    """Raise `InputError` unless the data have the site's channels, at rates for their bands."""
    warnings = require_channels(site, files)
    for group in site.group:
        for rate_hz in rates_of(group, files):
            group_bandpass(site, group, rate_hz)
    return warnings


class FileJob:
    """A run of `process`. Making it checks the input, and writes nothing."""

    def __init__(self, work: Work, shots: Shots, workers: Workers | None) -> None:
        self._work, self._site = work.absolute(), work.site
        self._shots, self._workers = shots, workers
        if shots is not None:
            require_gathered(work.products)
        for group in work.site.group if work.model else ():
            stored_models(work, "", Layout(group))
        if absent := [path for path in work.paths if not path.exists()]:  # named as it was given
            raise InputError(f"cannot read {absent[0]}: there is no such file; check the path")
        paths = list(self._work.paths)
        with ThreadPoolExecutor(1) as pool:  # hashing needs no interpreter, so it can go alongside
            inputs = pool.submit(describe_files, [*paths, *self._work.applied_files()])
            self._files, self._warnings = open_files(work.site, paths, work.options)
        self._job, self._inputs = self._work.digest(), inputs.result()
        self._sample_counts = {
            group.id: sum(run.count for run in self._files.runs_of(group.channels))
            for group in work.site.group
        }
        self.sample_count = (1 + work.two_pass) * sum(self._sample_counts.values())
        self.resumed_groups = 0
        self.spans = 0
        """Into which all the groups' records were cut."""
        self.redone_spans = 0
        """That had to wait for the span before them, as their guess was wrong."""

    def run(self, advance: Advance) -> Summary:
        """Parts that an interrupted run of the same job finished are not done again."""
        work = self._work
        self._require_safe()
        spans = {group.id: self._plan(group) for group in self._site.group}
        self.spans = sum(map(len, spans.values()))
        with exclusive(work.out / UNFINISHED / ".process", "`process`"):
            for name in ("summary.json", "qc.jsonl"):  # an earlier run's must not pass for ours
                (work.out / name).unlink(missing_ok=True)
            clear_gathers(work.out)
            if work.two_pass:
                passes = [partial(run_first_pass, work, self._job, g) for g in self._site.group]
                self._run(passes, list(self._sample_counts.values()), advance)
            left = [job for jobs in spans.values() for job in jobs if not job.finished()]
            self.resumed_groups = len(spans.keys() - {job.group.id for job in left})
            sizes = [self._sample_counts[job.group.id] // len(spans[job.group.id]) for job in left]
            advance(sum(self._sample_counts.values()) - sum(sizes))
            self._run([job.run for job in left], sizes, advance)
            summary = self._gather(spans)
            shutil.rmtree(work.out / UNFINISHED)
        return summary

    def _plan(self, group: Group) -> list[SpanJob]:
        spans = plan_spans(self._site, group, self._files, self._spans_per_group)
        return [SpanJob(self._work, self._job, group, span) for span in spans]

    @cached_property
    def _spans_per_group(self) -> int:
        if self._work.learns or not self._workers:
            return 1
        workers, groups = self._workers.count(), len(self._site.group)
        return 1 if groups >= _GROUPS_PER_WORKER * workers else workers // math.gcd(workers, groups)

    def _run(self, tasks: Sequence[Task], sample_counts: list[int], advance: Advance) -> None:
        if self._workers and tasks:
            for number in self._workers.run(self._work, self._files, tasks):
                advance(sample_counts[number])
        else:
            for task in tasks:
                task(self._files, advance)

    def _results(self, jobs: list[SpanJob]) -> list[SpanResult]:
        """A span whose guess was wrong is done again, from where the one before it ended."""
        results: list[SpanResult] = []
        for job in jobs:
            result = job.finished()
            if result and results and result.first_state != results[-1].last_state:
                replace(job, known_state=results[-1].last_state).run(self._files, lambda _: None)
                result, self.redone_spans = job.finished(), self.redone_spans + 1
            if not result:
                raise OSError(
                    f"the files of group {job.group.id} have changed: run `process` again"
                )
            results.append(result)
        return results

    def _gather(self, spans: dict[str, list[SpanJob]]) -> Summary:
        work, results = self._work, {name: self._results(jobs) for name, jobs in spans.items()}
        groups, every = {}, [result for own in results.values() for result in own]
        with (work.out / "qc.jsonl").open("wb", 2**20) as records:
            for group in self._site.group:
                tally = join_spans(spans[group.id], results[group.id], records)
                is_line = Layout(group).stencil.line_direction is not None
                groups[group.id] = tally.summary(is_line, work.products)
        warnings = self._warnings + describe_damage(one for r in every for one in r.damage)
        if (shots := self._shots) is not None:
            triggers = (trigger for result in every for trigger in result.triggers)
            chosen = list(coincidences(self._site, triggers)) if shots == "detect" else shots
            warnings += write_gathers(self._site, work.out, chosen)
        summary = Summary(
            site=self._site.name,
            groups=groups,
            estimates={name: own[-1].estimates for name, own in results.items()},
            warnings=warnings,
            run=run_record(self._site, work.recorded_options() | {"shots": shots}, self._inputs),
        )
        replace_file(work.out / "summary.json", summary.encode())
        return summary

    def _require_safe(self) -> None:
        work, out = self._work, self._work.out
        written = [out / group.id / name for group in self._site.group for name in FILE_NAMES]
        written += [out / "summary.json", out / "qc.jsonl"]
        for what, folder in (("calibration", work.options.calibration), ("model", work.model)):
            if folder and folder.resolve() == out.resolve():
                raise InputError(f"the {what} would be overwritten: give another --out")
        if inputs := {path.resolve() for path in written} & {p.resolve() for p in work.paths}:
            raise InputError(f"the input {min(inputs)} would be overwritten: give another --out")
        make_folder(out)
