"""How each group stands now, in memory, for the API and the live feed."""

import threading
import time
from collections import deque
from dataclasses import dataclass
from typing import Any

from ..protocol.blocks import DAY_NS, SECOND_NS
from ..protocol.findings import Findings
from ..protocol.messages import Report
from ..protocol.reports import Preview, Quality, Standing, given_standing, kept_previews
from ..protocol.site import Site
from .links import STALE_AFTER_S, Links

_WATCHED_FOR_S = 3.0


@dataclass
class _Entry:
    standing: Standing
    findings: Findings
    previews: deque[tuple[int, Preview]]
    heard_s: float | None = None
    data_end_ns: int | None = None
    finished: bool = False


class Board:
    """The link's thread writes it, and the web server reads it."""

    def __init__(self, site: Site) -> None:
        self._lock = threading.Lock()
        self._serial = 0
        self._watched_s: dict[str, float] = {}
        self.links = Links(site)
        self._groups = {
            group.id: _Entry(
                given_standing(group.vp, group.vs),
                Findings(group=group.id),
                deque(maxlen=kept_previews(site.band_of(group))),
            )
            for group in site.group
        }

    def __contains__(self, group_id: str) -> bool:
        return group_id in self._groups

    def update(self, report: Report, age_s: float = 0.0) -> None:
        with self._lock:
            entry = self._groups[report.group]
            if isinstance(report, Quality):
                entry.standing, entry.finished = report, False
                entry.data_end_ns = _latest(entry.data_end_ns, report.end_ns)
                entry.heard_s = time.monotonic() - age_s
            elif isinstance(report, Findings):
                entry.findings = report
            else:
                entry.standing, entry.finished = report.standing, True

    def groups(self) -> dict[str, dict[str, Any]]:
        now_s = time.monotonic()
        with self._lock:
            return {name: _describe(entry, now_s) for name, entry in self._groups.items()}

    def add_preview(self, preview: Preview) -> None:
        with self._lock:
            if preview.group in self._watched_s:
                self._serial += 1
                self._groups[preview.group].previews.append((self._serial, preview))

    def watched(self) -> dict[str, bool]:
        """The groups whose previews someone reads, and whether any is at hand."""
        with self._lock:
            for name, read_s in list(self._watched_s.items()):
                if time.monotonic() - read_s > _WATCHED_FOR_S:
                    del self._watched_s[name]
                    self._groups[name].previews.clear()
            return {name: bool(self._groups[name].previews) for name in self._watched_s}

    def previews(self, group_id: str, after_serial: int) -> list[tuple[int, Preview]]:
        with self._lock:
            self._watched_s[group_id] = time.monotonic()
            return [item for item in self._groups[group_id].previews if item[0] > after_serial]


def age_s(received_ns: int) -> float:
    """Of a report from an earlier run. It counts as stale even if the clock has been set back."""
    return max((time.time_ns() - received_ns) / SECOND_NS, STALE_AFTER_S)


def _latest(old_ns: int | None, new_ns: int) -> int:
    """After a jump of over a day, the time that is nearer to the hub's own is believed."""
    if old_ns is None or abs(new_ns - old_ns) < DAY_NS:
        return new_ns
    return min(old_ns, new_ns, key=lambda time_ns: abs(time_ns - time.time_ns()))


def _describe(entry: _Entry, now_s: float) -> dict[str, Any]:
    standing = entry.standing
    age = None if entry.heard_s is None else now_s - entry.heard_s
    if entry.finished:
        state = "finished"
    elif age is None:
        state = "waiting"
    elif age >= STALE_AFTER_S:
        state = "stale"
    else:
        state = "fault" if standing.flags else "ok"
    return (
        {name: getattr(standing, name) for name in Standing.__struct_fields__}
        | entry.findings.public()
        | {
            "state": state,
            "age_s": None if age is None else round(age, 1),
            "data_end_ns": entry.data_end_ns,
        }
    )
