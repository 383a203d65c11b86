"""`gradnode ground`: progress while it runs, and its main numbers when it ends."""

from collections.abc import Callable
from pathlib import Path

from rich.console import Console
from rich.progress import Progress

from ..node.ground.findings import Findings
from ..node.ground.job import Request, survey_ground
from ..node.ground.picks import read_picks
from ..node.ground.pictures import PICTURES, draw_pictures
from ..node.ground.results import TABLES, VS30_DEPTH_M, write_json, write_tables
from ..node.output.run_record import describe_files, run_record
from ..protocol.base.errors import InputError
from ..protocol.base.tables import read_file
from ..protocol.formats.shot_log import read_shot_log
from ..protocol.site.site_file import read_site
from ..protocol.storage.folder import make_folder
from .terminal import make_console, make_table

_MOST_ROWS = 30  # of H/V peaks on the screen; hv-peaks.csv has all


def run_ground(
    site_path: Path,
    paths: list[Path],
    out: Path,
    shot_log: Path | None,
    picks: Path | None,
    band_hz: tuple[float, float] | None,
) -> None:
    """Bad input leaves the results of an earlier run as they are."""
    site = read_site(site_path, allows_vertical_only=True)
    shots = read_shot_log(read_file(shot_log), str(shot_log)) if shot_log else []
    request = Request(site, paths, band_hz or site.band, shots, read_picks(picks) if picks else [])
    tables = [path for path in (shot_log, picks) if path]
    keeps_picks = bool(picks and picks.resolve() == (out / "dispersion.csv").resolve())
    written = [out / name for name in ("ground.json", *PICTURES, *TABLES[keeps_picks:])]
    if both := {p.resolve() for p in written} & {p.resolve() for p in (site_path, *paths, *tables)}:
        raise InputError(f"the input {min(both)} would be overwritten: give another --out")
    with Progress(console=make_console(stderr=True), refresh_per_second=2) as progress:

        def begin(step: str, parts: int) -> Callable[[], object]:
            task = progress.add_task(step, total=parts, visible=parts > 0)
            return lambda: progress.advance(task)

        found = survey_ground(request, begin)
        advance = begin("Drawing", 1)
        make_folder(out)
        for path in written:  # an earlier run's must not pass for ours
            path.unlink(missing_ok=True)
        write_tables(out, found, keeps_picks)
        draw_pictures(out, found)
        options = {"band": request.band_hz, "picks_are_given": bool(picks)}
        run = run_record(site, options, describe_files([*found.inputs, *tables]))
        write_json(out / "ground.json", found, site.name, run)
        advance()
    console = make_console()
    _print_findings(console, found)
    names = ", ".join(path.name for path in written if path.exists())
    console.print(f"Wrote {names} to {out}")


def _print_findings(console: Console, found: Findings) -> None:
    for wave, number, curve in found.modes:
        first, last = curve[0], curve[-1]
        console.print(
            f"{wave.title()}, {f'higher mode {number}' if number else 'fundamental'}: "
            f"{first.value:.0f} m/s at {first.frequency_hz:.3g} Hz to "
            f"{last.value:.0f} m/s at {last.frequency_hz:.3g} Hz"
        )
    if profile := found.profile:
        table = make_table("Down to", "Mean Vs m/s", "Range", "")
        depths_m = [
            depth_m for depth_m in (2, 5, 10, 20) if profile.thinnest_m <= depth_m < profile.reach_m
        ]
        for depth_m in (*depths_m, VS30_DEPTH_M):
            value, low, high = profile.average_to(depth_m)
            doubt = "extrapolated" if depth_m > profile.reach_m else ""
            table.add_row(f"{depth_m:g} m", f"{value:.0f}", f"{low:.0f} to {high:.0f}", doubt)
        console.print(
            "",
            table,
            f"The data resolve depths of {profile.thinnest_m:.2g} to {profile.reach_m:.3g} m.\n",
        )
    peaks = [(number, one.peak) for number, one in found.ratios.items() if one.peak]
    if peaks:
        table = make_table("Sensor", "H/V peak Hz", "Height", "SESAME")
        for number, peak in peaks[:_MOST_ROWS]:
            frequency = f"{peak.frequency_hz:.3g} ± {peak.frequency_sigma_hz:.2g}"
            table.add_row(
                *found.stations.names([number]), frequency, f"{peak.amplitude:.1f}", peak.verdict
            )
        console.print(table, "")
    for name, why in found.left_out.items():
        console.print(f"Left out of the curves at {name}, {why}")
    titles = {"rayleigh": "Rayleigh curve", "love": "Love curve", "hv": "H/V"}
    for key, why in found.not_given.items():
        console.print(f"No {titles.get(key, key)}: {why}", soft_wrap=True)
    for warning in found.warnings:
        console.print(f"Warning: {warning}", soft_wrap=True)
