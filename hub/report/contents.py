"""What a report holds, read from a hub's database or from the output of `process`."""

from contextlib import closing
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import msgspec

from ...protocol.base.errors import InputError
from ...protocol.base.times import format_time, parse_time
from ...protocol.base.units import DAY_NS, MAX_TIME_NS
from ...protocol.formats.summary_file import WholeSummary, read_summary
from ...protocol.messages.estimates import Estimates, best_velocities
from ...protocol.messages.reports import Quality
from ...protocol.messages.shots import Shot
from ...protocol.storage.folder import hub_path
from ..alerts.alert_store import AlertStore
from ..alerts.problems import Alert
from ..shots.shot_store import shots_between
from ..store.database import open_hub_database, read_fact
from ..store.history import History
from .qc_summary import FlagInterval, QcSummary

_MAX_LINE_BYTES = 2**20  # far over any QC record; a damaged file must not fill the memory
_MOST_ALERTS = 100_000  # bounds the memory; the page lists only some, and counts the rest


@dataclass(frozen=True)
class Contents:
    """Only a hub has alerts and shots, and only `process` has warnings."""

    site_name: str
    summaries: list[QcSummary]
    alerts: list[Alert]
    shots: list[tuple[int, Shot]]
    warnings: list[str]


def read_contents(folder: Path, day: str | None) -> Contents:
    """With no `day`: the UTC day of a hub's last record, or all of a run of `process`."""
    span_ns = _day_span_ns(day) if day else None
    if hub_path(folder).is_file():
        contents = _from_hub(hub_path(folder), span_ns)
    elif (folder / "summary.json").is_file():
        contents = _from_process(folder, span_ns)
    else:
        raise InputError(f"{folder} is neither a hub's --data-dir nor an --out of `process`")
    if not any(summary.span_ns for summary in contents.summaries):
        raise InputError(f"{folder} holds no QC records{f' of {day}' if day else ''}")
    return contents


def _day_span_ns(day: str) -> tuple[int, int]:
    try:
        from_ns = parse_time(date.fromisoformat(day).isoformat())
    except ValueError as error:
        raise InputError(f"--day {day!r:.40} is not a date like 2026-06-01") from error
    return from_ns, from_ns + DAY_NS


def _from_hub(path: Path, span_ns: tuple[int, int] | None) -> Contents:
    with closing(open_hub_database(path)) as database:
        history = History(database)
        if span_ns is None:
            last = database.execute(
                "SELECT start_ns FROM quality ORDER BY id DESC LIMIT 1"
            ).fetchone()
            span_ns = _day_span_ns(format_time(last[0] if last else 0)[:10])
        summaries = []
        for (name,) in database.execute(
            "SELECT DISTINCT group_id FROM latest ORDER BY 1"
        ).fetchall():
            summaries.append(summary := QcSummary(name))
            estimates = history.between(Estimates, name, *span_ns)
            known, ahead = history.at(Estimates, name, span_ns[0]), next(estimates, None)
            for quality in history.between(Quality, name, *span_ns):
                while ahead and ahead.time_ns <= quality.end_ns:
                    known, ahead = ahead, next(estimates, None)
                summary.add(quality)
                summary.add_velocities(quality.end_ns, *best_velocities(quality, known))
            summary.rayleigh = [point[:2] for point in known.rayleigh_curve] if known else []
        alerts = AlertStore(database).past(MAX_TIME_NS, *span_ns, _MOST_ALERTS)[::-1]
        shots = shots_between(database, span_ns[0], span_ns[1] - 1)
        return Contents(read_fact(database, "site name") or "Site", summaries, alerts, shots, [])


def _from_process(folder: Path, span_ns: tuple[int, int] | None) -> Contents:
    run, path = read_summary(folder / "summary.json", WholeSummary), folder / "qc.jsonl"
    summaries = {name: QcSummary(name) for name in run.groups}
    try:
        with path.open("rb") as file:
            while line := file.readline(_MAX_LINE_BYTES):
                quality = msgspec.json.decode(line, type=Quality)
                if not span_ns or span_ns[0] <= quality.start_ns < span_ns[1]:
                    summary = summaries.setdefault(quality.group, QcSummary(quality.group))
                    summary.add(quality)
                    summary.add_velocities(quality.end_ns, quality.vp, quality.vs)
    except (OSError, msgspec.DecodeError, UnicodeDecodeError) as error:
        raise InputError(f"cannot read {path}: {error}; run `process` again") from error
    for name, group in run.groups.items():
        summary = summaries[name]
        if summary.span_ns and not span_ns:  # what the last samples taught is only in the summary
            end_ns = summary.span_ns[1]
            summary.add_velocities(end_ns, *group.best_velocities)
            summary.rayleigh = group.rayleigh
            seen = {(one.flag.code, one.flag.sensor) for one in summary.flag_intervals}
            summary.flag_intervals += [
                FlagInterval(f, end_ns) for f in group.flags if (f.code, f.sensor) not in seen
            ]
    return Contents(run.site, list(summaries.values()), [], [], run.warnings)
