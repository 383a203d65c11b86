"""`gradnode process`: a progress bar while it runs, and a table when it ends."""

import gc
import os
import time
from collections import defaultdict
from pathlib import Path

from rich.console import Console
from rich.progress import Progress

from ..node.batch.job import FileJob, Shots
from ..node.batch.work import Work
from ..node.batch.workers import Cluster, Cores, Workers
from ..node.output.summary import Summary
from ..protocol.base.errors import InputError
from ..protocol.base.tables import read_file
from ..protocol.formats.shot_log import read_shot_log
from .terminal import make_console, make_table

_BLOCK_LIMITS_S = (0.001, 3600.0)  # from a sample or so to what memory can hold
_REDRAW_S = 0.5  # often enough to look alive, and seldom enough to cost nothing


def choose_workers(jobs: int, scheduler: str | None) -> Workers | None:
    """None if this process is to do all the work."""
    if scheduler and jobs != 1:
        raise InputError("give --jobs or --scheduler, not both")
    if scheduler:
        return Cluster(scheduler)
    return Cores(jobs or len(os.sched_getaffinity(0))) if jobs != 1 else None


def run_process(work: Work, shot_log: str | None, workers: Workers | None) -> None:
    """`shot_log` is a file's name, or "detect"."""
    shortest_s, longest_s = _BLOCK_LIMITS_S
    if not shortest_s <= work.block_s <= longest_s:
        raise InputError(f"--block {work.block_s:g} must be from {shortest_s:g} to {longest_s:g} s")
    shots: Shots = "detect" if shot_log else None
    if shot_log and shot_log != "detect":
        shots = read_shot_log(read_file(Path(shot_log)), shot_log)
    gc.freeze()  # else every full collection, and the exit, walks all that was imported
    gc.enable()
    job = FileJob(work, shots, workers)
    # With no thread of its own, so that workers can be forked.
    with Progress(console=make_console(stderr=True), auto_refresh=False) as progress:
        task, drawn_s = progress.add_task("Processing", total=job.sample_count), time.monotonic()

        def advance(samples: int) -> None:
            nonlocal drawn_s
            is_due = time.monotonic() > drawn_s + _REDRAW_S
            drawn_s = time.monotonic() if is_due else drawn_s
            progress.update(task, advance=samples, refresh=is_due)

        summary = job.run(advance)
        progress.update(task, completed=job.sample_count)
    console = make_console()
    _print_summary(console, summary)
    if job.resumed_groups:
        console.print(f"Kept {job.resumed_groups} groups from an interrupted run")
    if job.spans > len(work.site.group):
        console.print(f"Worked on the records in {job.spans} spans")
    if job.redone_spans:
        console.print(
            f"{job.redone_spans} of them had to wait for the one before, on which a flag or a "
            "clock depended. The results are the same"
        )
    console.print(f"Wrote the products, qc.jsonl and summary.json to {work.out}")
    if shot_log:
        count = len(list(work.out.glob("shots/*/")))
        console.print(f"Wrote the gathers of {count} shots to {work.out / 'shots'}")


def _print_summary(console: Console, summary: Summary) -> None:
    table = make_table("Group", "Data", "Vp m/s", "Vs m/s", "Filter", "Products", "Flags")
    flags = make_table("Group", "Sensor", "Flag", "What to do")
    remarks: dict[str, list[str]] = defaultdict(list)
    for name, group in summary.groups.items():
        table.add_row(
            name,
            f"{group.processed_s:g} s",
            group.vp.describe(),
            group.vs.describe(),
            group.filter or "none",
            " ".join(group.products) or "none",
            str(len(group.flags)),
        )
        for flag in group.flags:
            flags.add_row(name, flag.sensor or "all", flag.code, flag.message)
        for reason in dict.fromkeys(group.not_written.values()):
            products = [product for product, why in group.not_written.items() if why == reason]
            remarks[f"no {', '.join(products)}: {reason}"].append(name)
        for note in group.notes:
            remarks[note].append(name)
    console.print(table, "")
    if flags.row_count:
        console.print(flags, "")
    for remark, names in remarks.items():
        console.print(f"{', '.join(names)}: {remark}")
    for warning in summary.warnings:
        console.print(f"Warning: {warning}")
