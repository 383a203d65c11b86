"""How each group stands now, in memory. The receiver's thread writes it, and any may read it."""

import time
from dataclasses import dataclass, replace

from ...protocol.base.units import DAY_NS
from ...protocol.messages.codec import Report
from ...protocol.messages.estimates import Estimates
from ...protocol.messages.reports import Finished, GroupState, Quality, Spectra, given_state
from ...protocol.messages.status import GroupStatus
from ...protocol.site.schema import Site
from .flag_episodes import FlagEpisodes
from .links import Links
from .previews import PreviewBuffer


@dataclass(frozen=True)
class GroupSnapshot:
    """The last that is known of a group. It is frozen, so threads can share it."""

    group_state: GroupState
    estimates: Estimates
    heard_s: float | None = None
    """When its last QC record came, by the monotonic clock."""
    data_end_ns: int | None = None
    is_finished: bool = False
    status: GroupStatus | None = None
    spectra: Spectra | None = None


class SiteState:
    """The groups, links and previews, starting from what the site file gives."""

    def __init__(self, site: Site) -> None:
        self.links, self.previews = Links(site), PreviewBuffer(site)
        self.episodes = FlagEpisodes()
        self.groups = {
            group.id: GroupSnapshot(given_state(group.vp, group.vs), Estimates(group=group.id))
            for group in site.group
        }
        """Its values are replaced whole, and its keys never change."""

    def update(self, report: Report | Spectra, age_s: float = 0.0) -> None:
        """`age_s` is how long ago the report was made, so that an old one counts as stale."""
        now = self.groups[report.group]
        if isinstance(report, Quality):
            end_ns, heard_s = _latest(now.data_end_ns, report.end_ns), time.monotonic() - age_s
            now = GroupSnapshot(
                report, now.estimates, heard_s, end_ns, False, now.status, now.spectra
            )
        elif isinstance(report, Estimates):
            now = replace(now, estimates=report)
        elif isinstance(report, Finished):
            now = replace(now, group_state=report.group_state, is_finished=True)
        elif isinstance(report, Spectra):
            now = replace(now, spectra=report)
        self.groups[report.group] = now

    def update_status(self, status: GroupStatus) -> None:
        """A status does not make a group fresh: only a QC record does."""
        self.groups[status.id] = replace(self.groups[status.id], status=status)

    def is_cut_off(self, group_id: str) -> bool:
        """Whether the node that carries the group has gone silent."""
        return self.links.is_lost(self.links.node_of[group_id])


def _latest(old_ns: int | None, new_ns: int) -> int:
    """After a jump of over a day, the time that is nearer to the hub's own is believed."""
    if old_ns is None or abs(new_ns - old_ns) < DAY_NS:
        return new_ns
    return min(old_ns, new_ns, key=lambda time_ns: abs(time_ns - time.time_ns()))
