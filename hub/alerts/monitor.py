"""Keeping the alerts in step with the state of the site."""

import time
from contextlib import suppress

from ...protocol.site.schema import Site
from ...protocol.storage.folder import WRITE_ERRORS
from ..state.site_state import SiteState
from .alert_store import AlertStore
from .diagnosis import diagnose, state_of
from .problems import Alert, Problem, State

_SETTLES_AFTER_S = 8.0  # nodes need time to dial a hub that has just started


class AlertMonitor:
    """`states` and `open_alerts` are replaced whole, so any thread may read them."""

    def __init__(self, site: Site, live: SiteState, store: AlertStore) -> None:
        self._site, self._live, self._store = site, live, store
        self._started_s = time.monotonic()
        self._source_ids = {source.id for source in site.source}
        self.states: dict[str, State] = {}
        self.open_alerts: list[Alert] = []

    def update(self) -> None:
        """Opens, closes and saves alerts. Call it on the database's thread."""
        has_settled = time.monotonic() - self._started_s > _SETTLES_AFTER_S
        found = diagnose(self._site, self._live, has_settled=has_settled)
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

    def _is_retired(self, problem: Problem) -> bool:
        links = self._live.links
        if problem.kind == "node":  # others have taken over all the groups
            return not links.node_named(problem.owner) and all(links.node_of.values())
        owners = self._live.groups if problem.kind == "group" else self._source_ids
        return problem.owner not in owners
