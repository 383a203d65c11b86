"""The gathers of `process`: a folder of SEG-Y files for each shot, and a table of them."""

from collections.abc import Collection
from pathlib import Path

from ...protocol.base.errors import InputError
from ...protocol.base.spreadsheet import write_csv
from ...protocol.base.times import format_time
from ...protocol.formats.gathers import assemble, write_gather
from ...protocol.messages.shots import Shot
from ...protocol.site.schema import Site
from ...protocol.storage.folder import make_folder
from ..products.kinds import PRODUCTS
from .provenance import read_lines
from .shot_windows import GATHER_TRACES, cut_window

_RATED = ("total", "up", "sum", "steep")
_RATIOS = [f"{one}_z_snr_db" for one in _RATED]
_HEADINGS = ("number", "name", "time", "origin", "group", *_RATIOS, "spoiled_by")


def clear_gathers(out: Path) -> None:
    """Remove those of an earlier run, and nothing else."""
    (out / "shots" / "shots.csv").unlink(missing_ok=True)
    for folder in out.glob("shots/[0-9][0-9][0-9][0-9]*/"):
        for name in GATHER_TRACES:
            (folder / f"{name}.sgy").unlink(missing_ok=True)
        if not any(folder.iterdir()):
            folder.rmdir()


def require_gathered(names: Collection[str]) -> None:
    """Raise `InputError` unless one of these products can be cut into gathers."""
    gathered = [product.name for product in PRODUCTS if product.is_gathered]
    if set(names).isdisjoint(gathered):
        raise InputError(f"--shots needs one of {', '.join(gathered)} among the --products")


def write_gathers(site: Site, out: Path, shots: list[Shot]) -> list[str]:
    """From the products under `out`. Returns warnings."""
    rows, empty = [], []
    spoiled = {g.id: [one for one in read_lines(out / g.id) if one.spoiled_by] for g in site.group}
    for number, shot in enumerate(sorted(shots, key=lambda shot: shot.time_ns), start=1):
        span_ns = shot.span_ns(site)
        windows = [cut_window(out / g, own, g, number, span_ns) for g, own in spoiled.items()]
        gathers = {name: assemble(site, shot, windows, name) for name in GATHER_TRACES}
        if not any(gathers.values()):
            empty.append(format_time(shot.time_ns))
            continue
        folder = out / "shots" / f"{number:04}"
        make_folder(folder)
        for gather in filter(None, gathers.values()):
            write_gather(folder / f"{gather.trace}.sgy", gather, site.name, number)
        ratios = (
            gather.signal_to_noise_db() if gather else [None] * len(site.group)
            for gather in (gathers[f"{one}-z"] for one in _RATED)
        )
        rows += [
            (
                number,
                shot.name,
                format_time(shot.time_ns),
                shot.origin,
                one.group,
                *own,
                " ".join(one.spoiled_by),
            )
            for one, *own in zip(windows, *ratios, strict=True)
        ]
    make_folder(out / "shots")
    write_csv(out / "shots" / "shots.csv", _HEADINGS, rows)
    if empty:
        return [f"no data at {len(empty)} of the shots, first {empty[0]}: are their times in UTC?"]
    return [] if shots else ["no shot was found: lower `ratio` under [shots], or give a shot log"]
