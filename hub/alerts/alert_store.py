"""Alerts: they open with a problem, take a note, and close when it has gone."""

import json
import sqlite3
import time
from collections.abc import Callable, Container, Iterable, Sequence
from typing import Any

from msgspec.structs import asdict, replace

from ...protocol.base.units import SECOND_NS
from .diagnosis import Diagnosis
from .problems import Alert, Key, Problem, combined, worst_first

MAX_NOTE_LENGTH = 500  # characters: a few sentences, which still fit a table's row
_CLOSES_AFTER_S = 2.0  # two QC records, so that a flickering problem stays one alert
_RETURNS_WITHIN_NS = 600 * SECOND_NS  # a problem that is back so soon was never mended
_RECENT_ALERTS = 10_000  # closed ones that are remembered for their return
_STORED = [name for name in Alert.__struct_fields__ if name != "replaces"]
_LISTS = ("affects", "parts")


class AlertStore:
    """Alerts live in memory, so a full disk cannot hide one; `save` catches up when it can."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        self._open = {alert.key: alert for alert in self._select("closed_ns IS NULL", ())}
        self._seen_s = dict.fromkeys(self._open, time.monotonic())
        recent = self._select("closed_ns IS NOT NULL ORDER BY id DESC LIMIT ?", (_RECENT_ALERTS,))
        self._closed = {alert.key: alert for alert in reversed(recent)}
        self._unsaved: dict[int | None, Alert] = {}
        (self._last_id,) = database.execute("SELECT coalesce(max(id), 0) FROM alerts").fetchone()

    def open_alerts(self) -> list[Alert]:
        """The worst first, and the acknowledged last."""
        return sorted(self._open.values(), key=worst_first)

    @property
    def standing(self) -> Container[Key]:
        """The keys of the open alerts."""
        return self._open.keys()

    def update(self, found: Diagnosis, is_retired: Callable[[Problem], bool]) -> None:
        """`is_retired` says that an owner will never report again."""
        for problem in found.problems:
            self._take(problem)
        now_s = time.monotonic()
        self._seen_s |= dict.fromkeys(found.kept & self._open.keys(), now_s)
        self._seen_s |= {problem.key: now_s for problem in found.problems}
        for key, alert in list(self._open.items()):
            is_over = key[:2] in found.heard or is_retired(alert)
            if is_over and now_s - self._seen_s[key] > _CLOSES_AFTER_S:
                self._close(alert)

    def add_past(self, problem: Problem, from_ns: int, until_ns: int) -> None:
        """A problem that came and went while the hub was away, by the data's time."""
        old = self._closed.get(problem.key)
        if not (old and old.opened_ns and old.closed_ns and _is_near(old, from_ns, until_ns)):
            self._keep(self._new(problem, from_ns, closed_ns=until_ns))
            return
        whole = combined(old, [problem])
        self._keep(
            replace(
                old,
                affects=whole.affects,
                parts=whole.parts,
                opened_ns=min(old.opened_ns, from_ns),
                closed_ns=max(old.closed_ns, until_ns),
                count=old.count + (from_ns > old.closed_ns or until_ns < old.opened_ns),
            )
        )

    def acknowledge(self, alert_id: int, note: str) -> Alert | None:
        """A closed one takes a note too."""
        known = [
            *self._open.values(),
            *self._unsaved.values(),
            *self._select("id = ?", (alert_id,)),
        ]
        if alert := next((alert for alert in known if alert.id == alert_id), None):
            self._keep(alert := replace(alert, acknowledged_ns=time.time_ns(), note=note))
        return alert

    def save(self) -> None:
        """Writes the changes in one transaction. If it raises, they wait for the next call."""
        if self._unsaved:
            marks = ", ".join("?" * len(_STORED))
            with self._database:
                self._database.executemany(
                    f"REPLACE INTO alerts ({', '.join(_STORED)}) VALUES ({marks})",
                    map(_row, self._unsaved.values()),
                )
            self._unsaved = {}

    def past(self, before_id: int, from_ns: int, until_ns: int, count: int) -> list[Alert]:
        """Those that stood at some time in the span, the newest first."""
        condition = (
            "id < ? AND opened_ns <= ? AND coalesce(closed_ns, ?) >= ? ORDER BY id DESC LIMIT ?"
        )
        return self._select(condition, (before_id, until_ns, from_ns, from_ns, count))

    def _take(self, problem: Problem) -> None:
        old = self._open.get(problem.key)
        if old and old.level != problem.level:  # a warning's acknowledgement is not a fault's
            self._close(old)
            old = None
        for part in [self._open[key] for key in problem.replaces if key in self._open]:
            if old:
                self._close(part)
            else:  # the first sign of what has turned out to be a wider fault
                del self._open[part.key], self._seen_s[part.key]
                old = replace(part, affects=())
        old = old or self._returned(problem) or self._new(problem, time.time_ns())
        whole = combined(old, [problem])
        is_version_1 = old.key == problem.key and old.kind == "group" and not old.parts
        has_spread = whole.parts != old.parts and not is_version_1  # which stored no parts
        alert = replace(
            old,
            **asdict(problem) | {"affects": whole.affects, "parts": whole.parts, "replaces": ()},
            acknowledged_ns=None if has_spread else old.acknowledged_ns,
        )
        # A message's numbers change every second, and that alone is not worth a write.
        held = self._open.get(alert.key)
        if not held or replace(held, message=alert.message) != alert:
            self._keep(alert)
        self._open[alert.key] = alert

    def _returned(self, problem: Problem) -> Alert | None:
        """What was accepted and then went away is news again when it is back."""
        old, now_ns = self._closed.get(problem.key), time.time_ns()
        if not (old and old.level == problem.level and _is_near(old, now_ns, now_ns)):
            return None
        if (old.parts or problem.parts) and set(old.parts).isdisjoint(problem.parts):
            return None
        del self._closed[problem.key]
        return replace(old, closed_ns=None, acknowledged_ns=None, count=old.count + 1)

    def _new(self, problem: Problem, opened_ns: int, closed_ns: int | None = None) -> Alert:
        self._last_id += 1
        return Alert(**asdict(problem), id=self._last_id, opened_ns=opened_ns, closed_ns=closed_ns)

    def _close(self, alert: Alert) -> None:
        del self._open[alert.key], self._seen_s[alert.key]
        self._keep(replace(alert, closed_ns=time.time_ns()))

    def _keep(self, alert: Alert) -> None:
        self._unsaved[alert.id] = alert
        if alert.closed_ns is None:
            self._open[alert.key] = alert
        elif (alert.id or 0) >= (self._closed.get(alert.key, alert).id or 0):
            self._closed.pop(alert.key, None)
            self._closed[alert.key] = alert
            if len(self._closed) > _RECENT_ALERTS:
                del self._closed[next(iter(self._closed))]

    def _select(self, condition: str, values: Iterable[int]) -> list[Alert]:
        query = f"SELECT {', '.join(_STORED)} FROM alerts WHERE {condition}"
        return list(map(_alert, self._database.execute(query, tuple(values))))


def _is_near(closed: Alert, from_ns: int, until_ns: int) -> bool:
    apart_ns = max(from_ns - (closed.closed_ns or 0), (closed.opened_ns or 0) - until_ns)
    return apart_ns < _RETURNS_WITHIN_NS


def _alert(row: Sequence[Any]) -> Alert:
    named = zip(_STORED, row, strict=True)
    values: dict[str, Any] = {n: tuple(json.loads(one)) if n in _LISTS else one for n, one in named}
    return Alert(**values)


def _row(alert: Alert) -> list[object]:
    return [json.dumps(getattr(alert, n)) if n in _LISTS else getattr(alert, n) for n in _STORED]
