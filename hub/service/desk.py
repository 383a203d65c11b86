"""The hub's slow work, on a thread of its own: alerts, shots, the overview and the past."""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import msgspec

from ...protocol.base.units import MAX_TIME_NS
from ...protocol.messages.findings import Findings
from ...protocol.messages.reports import Quality, given_standing
from ...protocol.messages.shots import WindowRequest
from ...protocol.site.schema import Group, Site
from ...protocol.storage.folder import WRITE_ERRORS, spare_bytes
from ..alerts.alerts import AlertBook
from ..alerts.places import Places
from ..alerts.problems import (
    Alert,
    Problem,
    State,
    Survey,
    flag_problems,
    severity,
    state_of,
    survey,
)
from ..shots.shot_book import ShotBook
from ..state.board import Board, GroupNow
from ..state.links import describe_node
from ..store.database import open_hub_database, write_fact
from ..store.history import History
from ..web import views
from ..web.views import Json

Result = TypeVar("Result")

TURN_S = 0.25
_SETTLES_AFTER_S = 8.0
_RESERVE_SHARE, _RESERVE_BYTES = 0.2, 20 * 10**9


class Desk:
    """Its books may be touched only through `ask`. Its other attributes are replaced whole."""

    def __init__(self, site: Site, board: Board, path: Path) -> None:
        self.site, self.board, self.path = site, board, path
        self.groups = {group.id: group for group in site.group}
        self.places = Places(site)
        self._database = open_hub_database(path)
        self.alerts, self.shots = AlertBook(self._database), ShotBook(site, self._database)
        self.history = History(self._database)
        self._thread = ThreadPoolExecutor(1, "desk")
        self._started_s = time.monotonic()
        self._source_ids = {source.id for source in site.source}
        self.standing: list[Alert] = []
        self.found = Survey()
        self.overview = b""
        self.requests: list[WindowRequest] = []
        self.turn_s = 0.0
        with suppress(*WRITE_ERRORS), self._database:
            write_fact(self._database, "site name", site.name)
        self.turn()

    async def ask(self, work: Callable[[], Result]) -> Result:
        return await asyncio.get_running_loop().run_in_executor(self._thread, work)

    async def run(self) -> None:
        while True:
            began_s = time.monotonic()
            await self.ask(self.turn)
            await asyncio.sleep(max(TURN_S, min(0.75, 5 * (time.monotonic() - began_s))))

    def turn(self) -> None:
        has_settled = time.monotonic() - self._started_s > _SETTLES_AFTER_S
        self.found = survey(self.site, self.board, has_settled=has_settled)
        self.alerts.update(self.found, self._is_retired)
        self.standing = self.alerts.standing()
        with suppress(*WRITE_ERRORS):  # the intake raises the alarm
            self.alerts.save()
            self.shots.detect()
            spare = spare_bytes(self.path.parent, _RESERVE_SHARE, _RESERVE_BYTES)
            self.history.thin(self.site.history, is_short_of_disk=spare < 0)
        self.requests = self.shots.requests(
            {
                name: MAX_TIME_NS if now.is_finished else now.data_end_ns or 0
                for name, now in self.board.groups.items()
                if self.board.links.node_of[name]
            }
        )
        view = views.overview(self.places, self.board.groups, self.found.states, self.standing)
        last = [views.shot_view(*one) for one in self.shots.newest(2**63 - 1, 1)]
        view |= {"type": "overview", "last_shot": last[0] if last else None}
        self.overview, self.turn_s = msgspec.json.encode(view), time.monotonic()

    def state(self, group_id: str) -> State:
        """Fresher than the last survey, but for what only that knows."""
        now, links = self.board.groups[group_id], self.board.links
        return state_of(self.site, now, links.is_lost(links.node_of[group_id]))

    def group_now(self, group: Group) -> Json:
        links, source_ids = self.board.links, {one.id for one in self.site.sources_of(group)}
        owners = {("group", group.id), ("node", links.node_of[group.id])}
        owners |= {("source", name) for name in source_ids}
        view = views.group_view(self.site, group, self.board.groups[group.id], self.state(group.id))
        view["alerts"] = [
            self.places.alert_view(one) for one in self.standing if one.key[:2] in owners
        ]
        if heard := links.node_named(links.node_of[group.id]):
            view["node"] = {"name": heard[0].name} | describe_node(*heard)
            view["sources"] = [one for one in heard[0].sources if one.id in source_ids]
        return view

    def group_then(self, group: Group, time_ns: int) -> Json:
        now, state, alerts = self._then(group, time_ns)
        shown = [self.places.alert_view(alert) for alert in sorted(alerts, key=severity)]
        return views.group_view(self.site, group, now, state) | {"alerts": shown, "age_s": None}

    def overview_then(self, time_ns: int) -> Json:
        past = {name: self._then(group, time_ns) for name, group in self.groups.items()}
        standings, states = (
            {n: one[0] for n, one in past.items()},
            {n: one[1] for n, one in past.items()},
        )
        alerts = sorted((alert for one in past.values() for alert in one[2]), key=severity)
        return views.overview(self.places, standings, states, alerts) | {"time_ns": time_ns}

    def close(self) -> None:
        self._thread.shutdown()
        with suppress(*WRITE_ERRORS):
            self.alerts.save()
        self._database.close()

    def _then(self, group: Group, time_ns: int) -> tuple[GroupNow, State, list[Alert]]:
        findings = self.history.at(Findings, group.id, time_ns) or Findings(group=group.id)
        if not (quality := self.history.at(Quality, group.id, time_ns)):
            return GroupNow(given_standing(group.vp, group.vs), findings), "waiting", []
        now = GroupNow(quality, findings, time.monotonic(), quality.end_ns)
        if self.history.is_silent(quality, time_ns):
            return now, "stale", []
        problems = flag_problems(group.id, quality.flags)
        alerts = [Alert(**msgspec.structs.asdict(one), id=None, opened_ns=None) for one in problems]
        return now, state_of(self.site, now), alerts

    def _is_retired(self, problem: Problem) -> bool:
        links = self.board.links
        if problem.kind == "node":  # others have taken over all the groups
            return not links.node_named(problem.owner) and all(links.node_of.values())
        return problem.owner not in (self.groups if problem.kind == "group" else self._source_ids)
