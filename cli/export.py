"""`gradnode export`: write the recordings, and say what they cover."""

from collections import defaultdict
from functools import partial
from pathlib import Path

from rich.progress import MofNCompleteColumn, Progress, SpinnerColumn

from ..drivers.export import Request, export
from ..protocol.base.errors import InputError
from ..protocol.base.times import format_time
from ..protocol.formats.coverage import some_of
from ..protocol.formats.seed_ids import seed_id
from .terminal import make_console, make_table

_MOST_LINES = 20  # of gaps, so that they do not push the table off the screen


def run_export(data_dir: Path, request: Request) -> None:
    """Show progress, then a row for each set of channels that cover the same times."""
    if request.span_ns[0] >= request.span_ns[1]:
        raise InputError("--start must be before --end")
    columns = SpinnerColumn(), "Exporting blocks", MofNCompleteColumn()
    with Progress(*columns, console=make_console(stderr=True), transient=True) as progress:
        result = export(
            data_dir, request, partial(progress.advance, progress.add_task("", total=None))
        )
    alike: dict[tuple[int, int, int, tuple[tuple[int, int], ...]], list[str]] = defaultdict(list)
    for name, covered in result.covered.items():
        gaps = tuple(covered.missing(*covered.extent_ns))
        alike[*covered.extent_ns, result.samples[name], gaps].append(name)
    table = make_table("Channels", "From", "Until", "Samples each", "Gaps", "Available")
    remarks = []
    for (from_ns, until_ns, count, gaps), names in alike.items():
        share = 1 - sum(end - start for start, end in gaps) / (until_ns - from_ns)
        available = f"{int(share * 10_000) / 100:.2f} %"  # never rounded up to 100
        times = format_time(from_ns), format_time(until_ns)
        table.add_row(some_of(names), *times, str(count), str(len(gaps)), available)
        remarks += [
            f"Gap of {(end - start) / 1e9:g} s at {format_time(start)} in {some_of(names)}"
            for start, end in gaps[:_MOST_LINES]
        ]
    console = make_console()
    console.print(table, "")
    for remark in remarks[:_MOST_LINES]:
        console.print(remark)
    for name in result.covered:
        if seed_id(name) != name:
            console.print(f"{name} is written as {seed_id(name)}")
    if result.repeated_blocks:
        console.print(f"{result.repeated_blocks} blocks came twice, and are written once")
    for warning in result.warnings:
        console.print(f"Warning: {warning}", soft_wrap=True)
    console.print(f"Wrote {result.samples.total()} samples to {request.out}")
