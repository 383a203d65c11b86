"""How each group stands now, in memory. The link's thread writes it, and any may read it."""

import threading
import time
from collections import deque
from dataclasses import dataclass, replace

from ...protocol.base.units import DAY_NS
from ...protocol.messages.codec import Report
from ...protocol.messages.findings import Findings
from ...protocol.messages.reports import (
    Finished,
    Preview,
    Quality,
    Spectra,
    Standing,
    given_standing,
    kept_previews,
)
from ...protocol.messages.status import GroupStatus
from ...protocol.site.schema import Site
from .links import Links

_WATCHED_FOR_S = 3.0


@dataclass(frozen=True)
class GroupNow:
    standing: Standing
    findings: Findings
    heard_s: float | None = None
    """When its last QC record came, by the monotonic clock."""
    data_end_ns: int | None = None
    is_finished: bool = False
    status: GroupStatus | None = None
    spectra: Spectra | None = None


class Board:
    def __init__(self, site: Site) -> None:
        self.links = Links(site)
        self.groups = {
            group.id: GroupNow(given_standing(group.vp, group.vs), Findings(group=group.id))
            for group in site.group
        }
        """Its values are replaced whole, and its keys never change."""
        self._kept = {group.id: kept_previews(site.band_of(group)) for group in site.group}
        self._lock = threading.Lock()
        self._serial = 0
        self._watched: dict[str, tuple[float, deque[tuple[int, Preview]]]] = {}

    def update(self, report: Report | Spectra, age_s: float = 0.0) -> None:
        now = self.groups[report.group]
        if isinstance(report, Quality):
            end_ns, heard_s = _latest(now.data_end_ns, report.end_ns), time.monotonic() - age_s
            now = GroupNow(report, now.findings, heard_s, end_ns, False, now.status, now.spectra)
        elif isinstance(report, Findings):
            now = replace(now, findings=report)
        elif isinstance(report, Finished):
            now = replace(now, standing=report.standing, is_finished=True)
        elif isinstance(report, Spectra):
            now = replace(now, spectra=report)
        self.groups[report.group] = now

    def update_status(self, status: GroupStatus) -> None:
        self.groups[status.id] = replace(self.groups[status.id], status=status)

    def add_preview(self, preview: Preview) -> None:
        with self._lock:
            if preview.group in self._watched:
                self._serial += 1
                self._watched[preview.group][1].append((self._serial, preview))

    def watched(self) -> dict[str, bool]:
        """The groups whose previews someone reads, and whether any is at hand."""
        with self._lock:
            recent_s = time.monotonic() - _WATCHED_FOR_S
            self._watched = {name: one for name, one in self._watched.items() if one[0] > recent_s}
            return {name: bool(previews) for name, (_, previews) in self._watched.items()}

    def previews(self, group_id: str, after_serial: int) -> list[tuple[int, Preview]]:
        with self._lock:
            _, kept = self._watched.get(group_id) or (0, deque(maxlen=self._kept[group_id]))
            self._watched[group_id] = time.monotonic(), kept
            return [item for item in kept if item[0] > after_serial]


def _latest(old_ns: int | None, new_ns: int) -> int:
    """After a jump of over a day, the time that is nearer to the hub's own is believed."""
    if old_ns is None or abs(new_ns - old_ns) < DAY_NS:
        return new_ns
    return min(old_ns, new_ns, key=lambda time_ns: abs(time_ns - time.time_ns()))
