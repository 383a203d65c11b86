"""Keeping the alerts in step with the state of the site."""

import time
from collections import defaultdict
from contextlib import suppress

from msgspec.structs import replace

from ...protocol.messages.reports import Flag, Quality
from ...protocol.site.schema import Site
from ...protocol.storage.folder import WRITE_ERRORS
from ..state.flag_episodes import Episode
from ..state.site_state import SiteState
from .alert_store import AlertStore
from .diagnosis import Diagnostician, state_of
from .group_problems import group_problems
from .problems import Alert, Problem, State

_SETTLES_AFTER_S = 8.0  # nodes need time to dial a hub that has just started


class AlertMonitor:
    """`states` and `open_alerts` are replaced whole, so any thread may read them."""

    def __init__(self, site: Site, live: SiteState, store: AlertStore) -> None:
        self._site, self._live, self._store = site, live, store
        self._started_s = time.monotonic()
        self._diagnostician = Diagnostician(site, live)
        self._shown_ns: dict[tuple[str, str, str | None], int] = {}
        """For a group, a code and a sensor: the end of the last record seen with that flag."""
        self._source_ids = {source.id for source in site.source}
        self.states: dict[str, State] = {}
        self.open_alerts: list[Alert] = []
        self._note_shown()

    def update(self) -> None:
        """Opens, closes and saves alerts. Call it on the database's thread."""
        has_settled = time.monotonic() - self._started_s > _SETTLES_AFTER_S
        passed = self._take_episodes()
        self._note_shown()
        found = self._diagnostician.diagnose(self._store.standing, passed, has_settled=has_settled)
        self._store.update(found, self._is_retired)
        self.states, self.open_alerts = found.states, self._store.open_alerts()
        self.save()

    def save(self) -> None:
        """A full disk is passed over: the receiver raises that alarm, and a later save mends it."""
        with suppress(*WRITE_ERRORS):
            self._store.save()

    def state_now(self, group_id: str) -> State:
        """Fresher than `states`, which is as old as the last update."""
        return state_of(self._site, self._live.groups[group_id], self._live.is_cut_off(group_id))

    def _take_episodes(self) -> dict[str, list[Flag]]:
        """Of the flags that no update saw, old ones go to the history and the rest count now."""
        passed = defaultdict(list)
        for episode in self._live.episodes.take_ended():
            shown_ns = self._shown_ns.get((episode.group, episode.flag.code, episode.flag.sensor))
            if shown_ns is not None and episode.from_ns <= shown_ns <= episode.until_ns:
                continue
            if episode.is_recent:
                passed[episode.group].append(episode.flag)
            else:
                self._store.add_past(self._problem_of(episode), episode.from_ns, episode.until_ns)
        return passed

    def _problem_of(self, episode: Episode) -> Problem:
        """Groups come one by one in a backlog, so what a source may have caused is put to it."""
        ((problem,), _) = group_problems(episode.group, [episode.flag])
        source = self._diagnostician.source_of(episode.group)
        if episode.flag.sensor or not source or len(self._live.groups) == 1:
            return problem
        return replace(problem, kind="source", owner=source, affects=(episode.group,))

    def _note_shown(self) -> None:
        for name, now in self._live.groups.items():
            if now.group_state.flags and isinstance(record := now.group_state, Quality):
                self._shown_ns |= {(name, f.code, f.sensor): record.end_ns for f in record.flags}

    def _is_retired(self, problem: Problem) -> bool:
        links = self._live.links
        if problem.kind == "node":  # others have taken over all the groups
            return not links.node_named(problem.owner) and all(links.node_of.values())
        owners = self._live.groups if problem.kind == "group" else self._source_ids
        return problem.owner not in owners
