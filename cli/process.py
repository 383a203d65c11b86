"""`gradnode process`: a progress bar while it runs, and a table when it ends."""

from collections import defaultdict
from functools import partial
from pathlib import Path
from typing import Literal

from rich.console import Console
from rich.progress import Progress

from ..node.batch import FileJob
from ..node.pipeline import Options
from ..node.summary import Summary
from ..protocol.errors import InputError
from ..protocol.shot_log import read_shot_log
from ..protocol.shots import Shot
from ..protocol.site_file import read_site
from ..protocol.tables import read_file
from .terminal import make_console, make_table

_BLOCK_LIMITS_S = (0.001, 3600.0)


def run_process(
    site_path: Path,
    paths: list[Path],
    out: Path,
    options: Options,
    block_s: float,
    two_pass: bool,
    shot_log: str | None,
) -> None:
    shortest_s, longest_s = _BLOCK_LIMITS_S
    if not shortest_s <= block_s <= longest_s:
        raise InputError(f"--block {block_s:g} must be from {shortest_s:g} to {longest_s:g} s")
    shots: list[Shot] | Literal["detect"] | None = "detect" if shot_log else None
    if shot_log and shot_log != "detect":
        shots = read_shot_log(read_file(Path(shot_log)), shot_log)
    job = FileJob(read_site(site_path), paths, options)
    total = job.sample_count * (2 if two_pass else 1)
    with Progress(console=make_console(stderr=True)) as progress:
        task = progress.add_task("Processing", total=total)
        summary = job.run(out, block_s, two_pass, shots, partial(progress.advance, task))
        progress.update(task, completed=total)
    console = make_console()
    _print_summary(console, summary)
    console.print(f"Wrote the products, qc.jsonl and summary.json to {out}")
    if shot_log:
        console.print(
            f"Wrote the gathers of {len(list(out.glob('shots/*/')))} shots to {out / 'shots'}"
        )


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
