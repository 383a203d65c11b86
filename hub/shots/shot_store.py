"""The hub's shots, and which of their windows it still has to fetch."""

import sqlite3
import time
from collections.abc import Iterable
from typing import Any

from ...protocol.base.units import SECOND_NS
from ...protocol.messages.reports import Trigger
from ...protocol.messages.shots import Shot, WindowRequest, coincidences
from ...protocol.site.schema import Site
from ..store.database import read_fact, write_fact

_REQUEST_LAPSES_S = 600.0  # outlasts a node's restart; viewing the shot renews it
_MOST_REQUESTED_SHOTS = 1000  # a long shot log must not slow every turn
_SHOTS_AT_ONCE = 4  # few, so that the newest shot does not queue behind old ones
_TRIGGERS_PER_TURN = 5000  # a backlog of them must not hold up the alerts
_SELECT = "SELECT id, time_ns, origin, name, east, north, up FROM shots"


class ShotStore:
    """Shots are kept in the database; which of them lack windows, only in memory."""

    def __init__(self, site: Site, database: sqlite3.Connection) -> None:
        self._site, self._database = site, database
        self._requested: dict[int, float] = {}
        for shot_id, _ in reversed(self.newest(_SHOTS_AT_ONCE)):
            self.request_windows(shot_id)

    def newest(self, count: int, before_ns: int = 2**63 - 1) -> list[tuple[int, Shot]]:
        """With their ids, the latest first."""
        query = f"{_SELECT} WHERE time_ns < ? ORDER BY time_ns DESC LIMIT ?"
        return list(map(_shot, self._database.execute(query, (before_ns, count))))

    def find(self, shot_id: int) -> Shot | None:
        """None if no shot has this id."""
        row = self._database.execute(f"{_SELECT} WHERE id = ?", (shot_id,)).fetchone()
        return _shot(row)[1] if row else None

    def add_time_breaks(self, shots: Iterable[Shot]) -> list[int]:
        """A time-break replaces the shot that its waves triggered, or its own copy."""
        with self._database:
            return [self._put(shot, self._same_as(shot)) for shot in shots]

    def detect(self) -> None:
        """Triggers come in any order, so each new one is judged with all those around it."""
        done = int(read_fact(self._database, "triggers judged") or 0)
        query = "SELECT id, time_ns FROM triggers WHERE id > ? ORDER BY id LIMIT ?"
        if not (new := self._database.execute(query, (done, _TRIGGERS_PER_TURN)).fetchall()):
            return
        rules = self._site.shots
        spread_ns = round(rules.spread * SECOND_NS)
        with self._database:
            judged_until_ns = None
            for time_ns in sorted(time_ns for _, time_ns in new) if rules.detect else ():
                if judged_until_ns is None or time_ns > judged_until_ns:
                    judged_until_ns = time_ns + spread_ns
                    self._detect_between(time_ns - spread_ns, judged_until_ns + spread_ns)
            write_fact(self._database, "triggers judged", new[-1][0])

    def request_windows(self, shot_id: int) -> None:
        """Puts the shot first in line for the windows that it lacks."""
        self._requested.pop(shot_id, None)
        self._requested[shot_id] = time.monotonic()
        if len(self._requested) > _MOST_REQUESTED_SHOTS:
            del self._requested[next(iter(self._requested))]

    def pending_requests(self, reached_ns: dict[str, int]) -> list[WindowRequest]:
        """For the shots last requested. `reached_ns` says how far each group's data have come."""
        requests: list[WindowRequest] = []
        for shot_id, since_s in reversed(list(self._requested.items())):
            shot = self.find(shot_id)
            missing = self.missing(shot_id, shot) if shot else []
            if not (shot and missing) or time.monotonic() - since_s > _REQUEST_LAPSES_S:
                del self._requested[shot_id]
                continue
            from_ns, until_ns = shot.span_ns(self._site)
            if ready := tuple(name for name in missing if reached_ns.get(name, 0) >= until_ns):
                requests.append(WindowRequest(shot_id, ready, from_ns, until_ns))
            if len(requests) == _SHOTS_AT_ONCE:
                break
        return requests

    def missing(self, shot_id: int, shot: Shot) -> list[str]:
        """The groups that have not answered for this shot's present span."""
        query = "SELECT group_id FROM windows WHERE shot_id = ? AND from_ns = ?"
        rows = self._database.execute(query, (shot_id, shot.span_ns(self._site)[0]))
        held = {name for (name,) in rows}
        return [group.id for group in self._site.group if group.id not in held]

    def _detect_between(self, from_ns: int, until_ns: int) -> None:
        query = "SELECT group_id, time_ns FROM triggers WHERE time_ns BETWEEN ? AND ?"
        triggers = [Trigger(*row) for row in self._database.execute(query, (from_ns, until_ns))]
        length_ns = round(self._site.shots.length * SECOND_NS)
        for shot in coincidences(self._site, triggers):
            near = shots_between(
                self._database, shot.time_ns - length_ns + 1, shot.time_ns + length_ns - 1
            )
            if not near:
                self._put(shot, None)
            elif (
                len(near) == 1
                and near[0][1].origin == "detected"
                and shot.time_ns < near[0][1].time_ns
            ):
                self._put(shot, near[0][0])

    def _same_as(self, shot: Shot) -> int | None:
        near = shots_between(self._database, *shot.span_ns(self._site))
        copies = [shot_id for shot_id, known in near if known.time_ns == shot.time_ns]
        detected = [shot_id for shot_id, known in near if known.origin == "detected"]
        return next(iter(copies + detected), None)

    def _put(self, shot: Shot, shot_id: int | None) -> int:
        values = shot_id, shot.time_ns, shot.origin, shot.name, *(shot.position or [None] * 3)
        cursor = self._database.execute("REPLACE INTO shots VALUES (?, ?, ?, ?, ?, ?, ?)", values)
        assert cursor.lastrowid is not None
        self.request_windows(cursor.lastrowid)
        return cursor.lastrowid


def shots_between(
    database: sqlite3.Connection, from_ns: int, last_ns: int
) -> list[tuple[int, Shot]]:
    """With their ids, in time order. Both ends are included."""
    query = f"{_SELECT} WHERE time_ns BETWEEN ? AND ? ORDER BY time_ns"
    return list(map(_shot, database.execute(query, (from_ns, last_ns))))


def _shot(row: tuple[Any, ...]) -> tuple[int, Shot]:
    shot_id, time_ns, origin, name, east, north, up = row
    return shot_id, Shot(time_ns, origin, name, None if east is None else (east, north, up))
