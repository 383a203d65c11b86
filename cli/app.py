"""The commands and their arguments. Each imports its work only when it runs."""

import gc
import io
import sqlite3
import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from ..protocol.base.errors import InputError
from ..protocol.base.release import RELEASE
from . import gather
from .tuning import tune_process

app = typer.Typer(
    help="Field software for dense three-component geophone groups.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.add_typer(gather.app, name="gather")

SiteFile = Annotated[Path, Argument(metavar="SITE", help="The site file.")]
DataFiles = Annotated[
    list[Path], Argument(metavar="FILE...", help="miniSEED, SAC, SEG-2, GCF or RG16 files.")
]
FilesOrFolder = Annotated[
    list[Path], Argument(metavar="FILE...", help="Data files, or another run's data folder.")
]
DataDir = Annotated[Path, Option(help="Folder for recordings, products and the hub's database.")]
Filter = Annotated[str, Option("--filter", help="auto, steered, or taylor0 to taylor3.")]
AsRecorded = Annotated[
    bool, Option("--as-recorded", help="Flag faults, but correct or leave out no sensor.")
]
Calibration = Annotated[
    Path | None,
    Option(metavar="DIR", help="Freeze the calibration to that of an earlier run's products."),
]


def _print_release(is_asked: bool) -> None:
    if is_asked:
        print(f"gradnode {RELEASE}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[
        bool, Option("--version", help="Print the release.", callback=_print_release, is_eager=True)
    ] = False,
) -> None:
    """Holds the options that come before any command."""


@app.command()
def demo(
    port: Annotated[int, Option(min=1, max=65535, help="Port of the dashboard.")] = 8750,
    browser: Annotated[bool, Option(help="Open the dashboard in a browser.")] = True,
    duration: Annotated[float, Option(min=0, help="Seconds to run.")] = 1800,
) -> None:
    """Run a simulated site through real drivers, a node and the hub."""
    from .demo import run_demo

    run_demo(port, browser, duration)


@app.command()
def init(
    start: Annotated[
        str, Argument(metavar="LAYOUT|CSV", help="grid, cross, triangle, line, or a survey.")
    ],
    out: Annotated[Path, Option(help="The site file to make.")] = Path("site.toml"),
    layout: Annotated[str | None, Option(help="For a survey whose rows are whole groups.")] = None,
    groups: Annotated[int, Option(min=1, max=10_000, help="How many, on a line eastward.")] = 1,
    interval: Annotated[float, Option(help="Metres between groups.")] = 25,
    spacing: Annotated[float, Option(min=0.02, help="Metres between sensors.")] = 1,
    depth: Annotated[float, Option(min=0, help="Of a buried sensor; 0 for none.")] = 1,
    band: Annotated[tuple[float, float], Option(metavar="LOW HIGH", help="In Hz.")] = (5, 100),
) -> None:
    """Make a site file from a layout's name, or from a surveyor's CSV."""
    from .init import run_init

    run_init(
        start,
        out,
        layout,
        count=groups,
        interval_m=interval,
        spacing_m=spacing,
        depth_m=depth,
        band_hz=band,
    )


@app.command()
def check(site: SiteFile) -> None:
    """Validate a site file, and say what each group's layout can resolve."""
    from .check import run_check

    run_check(site)


@app.command()
def process(
    site: SiteFile,
    files: DataFiles,
    out: Annotated[Path, Option(help="Folder for the products, qc.jsonl and summary.json.")],
    filter_name: Filter = "auto",
    block: Annotated[float, Option(help="Seconds per block. Results do not depend on it.")] = 10,
    as_recorded: AsRecorded = False,
    calibration: Calibration = None,
    two_pass: Annotated[
        bool, Option("--two-pass", help="Learn from the whole record first, then make products.")
    ] = False,
    model: Annotated[
        Path | None,
        Option(metavar="DIR", help="Apply what the run that wrote DIR learned, and learn nothing."),
    ] = None,
    products: Annotated[
        str | None, Option(metavar="A,B", help="Write only these products, such as up,p.")
    ] = None,
    shots: Annotated[
        str | None, Option(metavar="LOG.csv|detect", help="Also cut a SEG-Y gather for each shot.")
    ] = None,
    jobs: Annotated[int, Option(min=0, max=256, help="Processes; 0 for one on each core.")] = 1,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Do the work on this Dask cluster.")
    ] = None,
) -> None:
    """Run the node's pipeline over files, at full speed. It resumes after an interruption."""
    gc.disable()  # until all is imported, which makes no garbage
    from ..node.batch.work import Work
    from ..node.model.options import Options
    from ..protocol.site.site_file import read_site
    from .process import choose_workers, run_process

    options = Options(filter_name, as_recorded, calibration)
    work = Work(read_site(site), tuple(files), options, out, block, two_pass, model)
    if products is not None:
        work = work.with_products(products)
    run_process(work, shots, choose_workers(jobs, scheduler))


@app.command()
def ground(
    site: SiteFile,
    files: FilesOrFolder,
    out: Annotated[Path, Option(help="Folder for ground.json, its pictures and its tables.")],
    shots: Annotated[
        Path | None, Option(metavar="LOG.csv", help="Each shot's time, east and north.")
    ] = None,
    picks: Annotated[
        Path | None,
        Option(metavar="CSV", help="Invert these picks: dispersion.csv, as you corrected it."),
    ] = None,
    band: Annotated[
        tuple[float, float] | None, Option(metavar="LOW HIGH", help="In Hz; else the site's.")
    ] = None,
) -> None:
    """Find the site's dispersion curves, its Vs profile and each sensor's H/V."""
    from .ground import run_ground

    run_ground(site, files, out, shots, picks, band)


@app.command()
def replay(
    site: SiteFile,
    files: FilesOrFolder,
    data_dir: DataDir,
    speed: Annotated[str, Option(metavar="N|max", help="Times real time.")] = "1",
    filter_name: Filter = "auto",
    as_recorded: AsRecorded = False,
    calibration: Calibration = None,
) -> None:
    """Play files or a recording through the live system. The hub stays up at the end."""
    from ..node.model.options import Options
    from .replay import run_replay

    run_replay(site, files, data_dir, speed, Options(filter_name, as_recorded, calibration))


@app.command()
def up(
    site: SiteFile,
    data_dir: DataDir,
    filter_name: Filter = "auto",
    as_recorded: AsRecorded = False,
    calibration: Calibration = None,
    nodes: Annotated[int, Option(min=1, max=256, help="Node processes to share the groups.")] = 1,
) -> None:
    """Run all drivers, a node and the hub on this machine, supervised."""
    from ..node.model.options import Options
    from .up import supervise

    supervise(site, data_dir, Options(filter_name, as_recorded, calibration), nodes=nodes)


@app.command()
def driver(
    site: SiteFile,
    source: Annotated[str, Argument(metavar="SOURCE", help="The id of a source in the site file.")],
    data_dir: DataDir,
) -> None:
    """Record one source, and serve it to nodes."""
    from .role import begin_role

    description, stop = begin_role(site, f"driver {source}")
    from ..drivers.service import run_driver

    run_driver(description, description.source_named(source), data_dir, stop)


@app.command()
def node(
    site: SiteFile,
    data_dir: DataDir,
    groups: Annotated[
        list[str] | None, Argument(metavar="[GROUP...]", help="Group ids; all if none is named.")
    ] = None,
    filter_name: Filter = "auto",
    as_recorded: AsRecorded = False,
    calibration: Calibration = None,
) -> None:
    """Compute QC and products for groups, and report to the hub."""
    from .role import begin_role

    description, stop = begin_role(site, "node")
    from ..node.live.service import run_node
    from ..node.model.options import Options

    run_node(
        description, groups or [], Options(filter_name, as_recorded, calibration), data_dir, stop
    )


@app.command()
def hub(site: SiteFile, data_dir: DataDir) -> None:
    """Store the nodes' QC, and serve the dashboard."""
    from .role import begin_role

    description, stop = begin_role(site, "hub")
    from ..hub.service.service import run_hub

    run_hub(description, data_dir, stop)


@app.command()
def status(
    where: Annotated[
        str, Argument(metavar="[SITE|HOST:PORT]", help="A site file, or the hub's address.")
    ] = "127.0.0.1:8750",
    token: Annotated[
        str | None, Option(envvar="GRADNODE_TOKEN", help="For a bare address.")
    ] = None,
) -> None:
    """Ask the hub whether to shoot, and what to fix."""
    from .status import run_status

    run_status(where, token)


@app.command()
def report(
    folder: Annotated[
        Path, Argument(metavar="D", help="A hub's data folder, or one of `process`.")
    ],
    out: Annotated[Path, Option(help="The HTML file. CSV tables go beside it.")] = Path(
        "report.html"
    ),
    day: Annotated[
        str | None, Option(metavar="DATE", help="A day of UTC; of a hub, the latest by default.")
    ] = None,
) -> None:
    """Write a report that needs no network, with tables of QC and velocities."""
    from ..hub.report.report import write_report

    print("Wrote", ", ".join(map(str, write_report(folder, out, day))))


@app.command()
def export(
    data_dir: Annotated[Path, Argument(metavar="D", help="A data folder, or one recording.")],
    out: Annotated[Path, Option(help="The miniSEED file, or with --sds the tree's root.")],
    start: Annotated[str | None, Option(metavar="TIME", help="Like 2026-06-01T12:30, UTC.")] = None,
    end: Annotated[str | None, Option(metavar="TIME", help="The first time left out.")] = None,
    sds: Annotated[bool, Option("--sds", help="A file for each channel and day.")] = False,
    miniseed: Annotated[int, Option(min=2, max=3, help="Version 3 keeps nanoseconds.")] = 2,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the file.")] = False,
) -> None:
    """Write the raw samples that the drivers recorded. They may go on recording."""
    from ..drivers.export import Request
    from ..protocol.base.times import parse_time
    from ..protocol.storage.recording import ALL_TIME_NS
    from .export import run_export

    span_ns = (
        parse_time(start) if start else ALL_TIME_NS[0],
        parse_time(end) if end else ALL_TIME_NS[1],
    )
    run_export(data_dir, Request(out, span_ns, sds, miniseed, overwrite))


@app.command()
def simulate(
    site: SiteFile,
    source: Annotated[str, Argument(metavar="SOURCE", help="The source whose digitizer to play.")],
    fault: Annotated[
        list[str] | None,
        Option(
            metavar="KIND[:VALUE][@FROM[-UNTIL]]",
            help="Such as reversed:G01/S3@20, unplug@30-40, corrupt:1e-4 or clock-step:-2@60.",
        ),
    ] = None,
    rate: Annotated[float | None, Option(min=2, max=100_000, help="Samples a second.")] = None,
    duration: Annotated[float | None, Option(min=0, help="Seconds of data.")] = None,
    speed: Annotated[float, Option(min=0.01, max=1000, help="Times real time.")] = 1,
    soil: Annotated[
        str | None,
        Option(metavar="NAME", help="sand, wet, clay or crust. Without it, a half-space."),
    ] = None,
) -> None:
    """Play a digitizer on a pseudo-terminal or a socket, to rehearse with no hardware."""
    from .role import begin_role

    description, stop = begin_role(site, f"simulator {source}")
    from .simulate import run_simulate

    run_simulate(description, source, fault or [], rate, speed, duration, soil, stop)


@app.command()
def keys(
    file: Annotated[Path, Argument(metavar="[FILE]", help="Where to put them.")] = Path(
        "site.keys"
    ),
) -> None:
    """Make the keys and the token for a site of several machines."""
    from ..protocol.site.keys import write_new_keys

    token = write_new_keys(file).token
    print(f"Wrote {file}. Copy it beside the site file on every machine, and add there:\n")
    print(f'[security]\nkeys = "{file.name}"\n\nThe token for the dashboard is {token}')


def main() -> None:
    """Run the command. Bad input ends it with status 2, and a failure of the machine with 1."""
    tune_process()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a serial console may know only ASCII
    try:
        app(prog_name="gradnode")
    except InputError as error:
        print(f"gradnode: {error}", file=sys.stderr)
        sys.exit(2)
    except (PermissionError, NotADirectoryError, IsADirectoryError) as error:
        print(
            f"gradnode: {error.filename}: {error.strerror}; choose another place", file=sys.stderr
        )
        sys.exit(2)
    except (OSError, sqlite3.DatabaseError) as error:
        print(f"gradnode: {error}", file=sys.stderr)
        sys.exit(1)
