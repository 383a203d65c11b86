"""`gradnode report`: from a hub's database or the output of `process`, to HTML and CSV."""

from pathlib import Path

import msgspec

from ...protocol.base.spreadsheet import write_csv
from ...protocol.base.times import format_time
from ...protocol.storage.folder import make_folder, replace_file
from .contents import read_contents
from .page import report_page
from .qc_summary import CHANNEL_HEADINGS

_VELOCITY_HEADINGS = (
    *("group", "time", "vp_m_per_s", "vp_sigma", "vp_status"),
    *("vs_m_per_s", "vs_sigma", "vs_status"),
)


def write_report(folder: Path, out: Path, day: str | None) -> list[Path]:
    """Returns the files that it wrote."""
    contents = read_contents(folder, day)
    page = out if out.suffix.lower() in (".html", ".htm") else out / "report.html"
    make_folder(page.parent)
    tables = [page.with_name(f"{page.stem}-{name}.csv") for name in ("qc", "velocities")]
    write_csv(
        tables[0], CHANNEL_HEADINGS, (row for qc in contents.summaries for row in qc.channel_rows())
    )
    velocities = (
        (
            summary.group_id,
            format_time(time_ns),
            *msgspec.structs.astuple(vp),
            *msgspec.structs.astuple(vs),
        )
        for summary in contents.summaries
        for time_ns, vp, vs in summary.velocities
    )
    write_csv(tables[1], _VELOCITY_HEADINGS, velocities)
    replace_file(page, report_page(contents).encode())
    return [page, *tables]
