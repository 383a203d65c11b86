"""The pipeline over files, at full speed."""

import shutil
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Literal

from ...protocol.base.errors import InputError
from ...protocol.formats.coverage import rates_of, require_channels
from ...protocol.formats.data_files import DataFiles, describe_damage
from ...protocol.messages.shots import Shot, coincidences
from ...protocol.site.schema import Site
from ...protocol.storage.folder import exclusive, make_folder, replace_file
from ..output.product_files import FILE_NAMES
from ..output.shot_files import clear_gathers, write_gathers
from ..output.summary import Summary
from ..pipeline import GroupPipeline, Options, group_bandpass
from .span_job import UNFINISHED, GroupResult, Work, run_group

Shots = list[Shot] | Literal["detect"] | None
Workers = Callable[[Work, str, list[int]], Iterable[int]]


def open_files(site: Site, paths: list[Path], options: Options) -> tuple[DataFiles, list[str]]:
    """Checks all the input, so that a bad job leaves earlier results untouched. Gives warnings."""
    for group in site.group:
        GroupPipeline(site, group, options)
    files = DataFiles(paths, (channel for group in site.group for channel in group.channels))
    warnings = require_channels(site, files)
    for group in site.group:
        for rate_hz in rates_of(group, files):
            group_bandpass(site, group, rate_hz)
    return files, warnings


class FileJob:
    def __init__(self, work: Work) -> None:
        self._work, self._site = work.absolute(), work.site
        self._files, self._warnings = open_files(work.site, list(work.paths), work.options)
        self._sample_counts = [
            (1 + work.two_pass) * sum(run.count for run in self._files.runs_of(group.channels))
            for group in work.site.group
        ]
        self.sample_count = sum(self._sample_counts)
        self.resumed_groups = 0

    def run(self, shots: Shots, workers: Workers | None, advance: Callable[[int], None]) -> Summary:
        """Groups that an interrupted run of the same job finished are not done again."""
        work, job = self._work, self._work.digest()
        self._require_safe()
        with exclusive(work.out / UNFINISHED / ".process", "`process`"):
            for name in ("summary.json", "qc.jsonl"):  # an earlier run's must not pass for ours
                (work.out / name).unlink(missing_ok=True)
            clear_gathers(work.out)
            left = [
                n for n, group in enumerate(self._site.group) if not work.finished(group.id, job)
            ]
            self.resumed_groups = len(self._site.group) - len(left)
            advance(self.sample_count - sum(self._sample_counts[number] for number in left))
            if workers and left:
                for number in workers(work, job, left):
                    advance(self._sample_counts[number])
            else:
                for number in left:
                    run_group(work, job, number, self._files, advance)
            summary = self._gather(job, shots)
            shutil.rmtree(work.out / UNFINISHED)
        return summary

    def _gather(self, job: str, shots: Shots) -> Summary:
        work, results = self._work, dict[str, GroupResult]()
        with (work.out / "qc.jsonl").open("wb") as records:
            for group in self._site.group:
                if not (result := work.finished(group.id, job)):
                    raise OSError(
                        f"the files of group {group.id} have changed: run `process` again"
                    )
                results[group.id] = result
                with work.part(group.id, "jsonl").open("rb") as part:
                    shutil.copyfileobj(part, records)
        damage = (one for result in results.values() for one in result.damage)
        warnings = self._warnings + describe_damage(damage)
        if shots is not None:
            triggers = (trigger for result in results.values() for trigger in result.triggers)
            chosen = list(coincidences(self._site, triggers)) if shots == "detect" else shots
            warnings += write_gathers(self._site, work.out, chosen)
        summary = Summary(
            site=self._site.name,
            groups={name: result.summary for name, result in results.items()},
            findings={name: result.findings for name, result in results.items()},
            warnings=warnings,
        )
        replace_file(work.out / "summary.json", summary.encode())
        return summary

    def _require_safe(self) -> None:
        out, calibration = self._work.out, self._work.options.calibration
        written = [out / group.id / name for group in self._site.group for name in FILE_NAMES]
        written += [out / "summary.json", out / "qc.jsonl"]
        if calibration and calibration.resolve() == out.resolve():
            raise InputError("the calibration would be overwritten: give another --out")
        if inputs := {path.resolve() for path in written} & {p.resolve() for p in self._work.paths}:
            raise InputError(f"the input {min(inputs)} would be overwritten: give another --out")
        make_folder(out)
