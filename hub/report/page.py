"""A report as one HTML file, with no script and no link to anything else."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from html import escape

from ...protocol.base.times import format_duration, format_time
from ...protocol.base.units import SECOND_NS
from ...protocol.messages.reports import Estimate
from ...protocol.messages.shots import Shot
from ..alerts.problems import Alert
from .qc_summary import CHANNEL_HEADINGS, QcSummary

_MOST_ROWS = 2000
_MOST_CHARTED_GROUPS = 200
_STYLE = """
:root { color-scheme: light dark; --accent: #1d4ed8; --line: #8886 }
@media (prefers-color-scheme: dark) { :root { --accent: #85b5ff } }
body { font: 15px/1.4 system-ui, sans-serif; max-width: 70rem; margin: auto; padding: 1rem }
div { overflow-x: auto } table { border-collapse: collapse; width: 100% }
th, td { text-align: left; padding: .25rem .6rem; border-bottom: 1px solid var(--line) }
figure { display: inline-block; width: 22rem; max-width: 100%; margin: 0 .5rem .5rem 0 }
svg { font-size: 12px } text { fill: currentColor } rect { fill: none; stroke: var(--line) }
circle { fill: var(--accent) } line { stroke: var(--accent); opacity: .4; stroke-width: 2 }
"""


@dataclass(frozen=True)
class Contents:
    site_name: str
    summaries: list[QcSummary]
    alerts: list[Alert]
    shots: list[tuple[int, Shot]]
    warnings: list[str]


def report_page(contents: Contents) -> str:
    summaries, name = contents.summaries, escape(contents.site_name)
    times = [time_ns for summary in summaries for time_ns in summary.span_ns or ()]
    remarks = list(contents.warnings)
    if any(summary.judged_s < 0.99 * summary.processed_s - 2 for summary in summaries):
        remarks.append("These records have been thinned, so channel counts cover only a sample.")
    flag_intervals = [
        (
            d.group_id,
            e.flag.sensor or "all",
            e.flag.message,
            _time(e.from_ns),
            _time(e.until_ns) or "the end",
        )
        for d in summaries
        for e in d.flag_intervals
    ]
    alerts = [
        (
            a.level,
            f"{a.owner or 'hub'} {a.sensor or ''}",
            a.message,
            _time(a.opened_ns),
            _time(a.closed_ns),
            a.note,
        )
        for a in contents.alerts
    ]
    shots = [(n, s.name, format_time(s.time_ns), s.origin) for n, s in contents.shots]
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{name}: report</title><style>{_STYLE}</style><h1>{name}</h1>",
        f"<p>From {_time(min(times))} to {_time(max(times))}. All times are UTC.</p>",
        *(f"<p><strong>{escape(remark)}</strong></p>" for remark in remarks),
        _table(
            "Groups",
            ("Group", "Data", "Poorest channel", "Vp m/s", "Vs m/s", "Faults"),
            map(_group_row, summaries),
        ),
        _table("Faults", ("Group", "Sensor", "What", "From", "Until"), flag_intervals)
        or "<h2>Faults</h2><p>None.</p>",
        _table("Alerts", ("Level", "Where", "What", "Opened", "Closed", "Note"), alerts),
        _table("Shots", ("Number", "Name", "Time", "Origin"), shots),
        *(chart for summary in summaries[:_MOST_CHARTED_GROUPS] for chart in _charts(summary)),
    ]
    return "\n".join(parts) + "</html>\n"


def _group_row(summary: QcSummary) -> Sequence[object]:
    shares = [
        str(row[CHANNEL_HEADINGS.index("availability_percent")]) for row in summary.channel_rows()
    ]
    _, vp, vs = summary.velocities[-1] if summary.velocities else (0, Estimate(), Estimate())
    available = f"{min(shares, key=float)} % available" if shares else "no data"
    data = format_duration(summary.processed_s)
    return (
        summary.group_id,
        data,
        available,
        vp.describe(),
        vs.describe(),
        len(summary.flag_intervals),
    )


def _table(title: str, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = ["".join(f"<td>{escape(str(cell))}" for cell in row) for row in rows]
    if not lines:
        return ""
    more = f"<p>And {len(lines) - _MOST_ROWS} more.</p>" if len(lines) > _MOST_ROWS else ""
    body = "".join(
        f"<tr>{line}\n" for line in ["<th>" + "<th>".join(headings), *lines[:_MOST_ROWS]]
    )
    return f"<h2>{title}</h2><div><table>{body}</table></div>{more}"


def _charts(summary: QcSummary) -> Iterator[str]:
    start_ns, figures = summary.span_ns[0] if summary.span_ns else 0, []
    for place, wave in ((0, "Vp"), (1, "Vs")):
        points = [
            ((time_ns - start_ns) / SECOND_NS / 60, one.value, one.sigma or 0.0)
            for time_ns, *pair in summary.velocities
            if (one := pair[place]).value and one.status != "given"
        ]
        figures.append(_chart(f"{wave} ± one sigma, in m/s, against minutes", points))
    curve = [(frequency_hz, velocity, 0.0) for frequency_hz, velocity in summary.rayleigh]
    figures.append(_chart("Rayleigh phase velocity, in m/s, against Hz", curve))
    if any(figures):
        yield f"<h2>Group {escape(summary.group_id)}</h2>{''.join(figures)}"


def _chart(caption: str, points: list[tuple[float, float, float]]) -> str:
    if not points:
        return ""
    points = points[:: len(points) // 300 + 1]
    right = max(x for x, _, _ in points) * 1.05 or 1.0
    low = min(0.99 * (y - sigma) for _, y, sigma in points)
    high = max(1.01 * (y + sigma) for _, y, sigma in points)
    marks = []
    for x, y, sigma in points:
        across = 50 + 295 * x / right
        bottom, middle, top = (160 - 150 * (y + n * sigma - low) / (high - low) for n in (-1, 0, 1))
        marks.append(
            f'<line x1="{across:.1f}" x2="{across:.1f}" y1="{bottom:.1f}" y2="{top:.1f}"/>'
        )
        marks.append(f'<circle cx="{across:.1f}" cy="{middle:.1f}" r="2.5"/>')
    for share in (0, 0.5, 1):
        level, label = 164 - 150 * share, low + share * (high - low)
        marks.append(f'<text x="45" y="{level}" text-anchor="end">{label:.0f}</text>')
        marks.append(
            f'<text x="{50 + 295 * share}" y="176" text-anchor="middle">{share * right:.3g}</text>'
        )
    frame = '<rect x="50" y="10" width="295" height="150"/>'
    picture = f'<svg viewBox="0 0 365 182" role="img">{frame}{"".join(marks)}</svg>'
    return f"<figure><figcaption>{caption}</figcaption>{picture}</figure>"


def _time(time_ns: int | None) -> str:
    return "" if time_ns is None else format_time(time_ns)[:19].replace("T", " ")
