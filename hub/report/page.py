"""A report as one HTML file, with no script and no link to anything else."""

from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from ...protocol.base.times import format_duration, format_time
from .charts import group_charts
from .contents import Contents

_MOST_ROWS = 2000  # of a table: a browser still opens the page at once
_MOST_CHARTED_GROUPS = 200  # a group's charts can take 80 kB, and the page is sent by mail


def report_page(contents: Contents) -> str:
    """The template escapes every value, so names, notes and messages stay text."""
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(duration=format_duration, exact_time=format_time, time=_time)
    summaries = contents.summaries
    return environment.get_template("report.html").render(
        contents=contents,
        times_ns=[time_ns for one in summaries for time_ns in one.span_ns or ()],
        is_thinned=any(one.is_thinned for one in summaries),
        faults=[(one.group_id, fault) for one in summaries for fault in one.flag_intervals],
        charts={one.group_id: group_charts(one) for one in summaries[:_MOST_CHARTED_GROUPS]},
        most_rows=_MOST_ROWS,
    )


def _time(time_ns: int | None) -> str:
    return "" if time_ns is None else format_time(time_ns)[:19].replace("T", " ")
