"""Alerts: they open with a problem, take a note, and close when it has gone."""

import sqlite3
import time
from collections.abc import Callable, Iterable

from msgspec.structs import asdict, astuple, replace

from .diagnosis import Diagnosis
from .problems import Alert, Problem, worst_first

MAX_NOTE_LENGTH = 500  # characters: a few sentences, which still fit a table's row
_CLOSES_AFTER_S = 2.0  # two QC records, so that a flickering problem stays one alert
_COLUMNS = ", ".join(Alert.__struct_fields__)


class AlertStore:
    """Alerts live in memory, so a full disk cannot hide one; `save` catches up when it can."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        self._open = {alert.key: alert for alert in self._select("closed_ns IS NULL", ())}
        self._seen_s = dict.fromkeys(self._open, time.monotonic())
        self._unsaved: dict[int | None, Alert] = {}
        (self._last_id,) = database.execute("SELECT coalesce(max(id), 0) FROM alerts").fetchone()

    def open_alerts(self) -> list[Alert]:
        """The worst first, and the acknowledged last."""
        return sorted(self._open.values(), key=worst_first)

    def update(self, found: Diagnosis, is_retired: Callable[[Problem], bool]) -> None:
        """`is_retired` says that an owner will never report again."""
        now_s = time.monotonic()
        for problem in found.problems:
            self._seen_s[problem.key] = now_s
            old = self._open.get(problem.key)
            if old and old.level != problem.level:  # a warning's acknowledgement is not a fault's
                self._close(old)
            if problem.key not in self._open:
                self._last_id, self._seen_s[problem.key] = self._last_id + 1, now_s
                self._keep(Alert(**asdict(problem), id=self._last_id, opened_ns=time.time_ns()))
            elif old and old.message != problem.message:
                self._open[problem.key] = replace(old, message=problem.message)
        for key, alert in list(self._open.items()):
            is_over = key[:2] in found.heard or is_retired(alert)
            if is_over and now_s - self._seen_s[key] > _CLOSES_AFTER_S:
                self._close(alert)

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
            marks = ", ".join("?" * len(Alert.__struct_fields__))
            with self._database:
                self._database.executemany(
                    f"REPLACE INTO alerts ({_COLUMNS}) VALUES ({marks})",
                    map(astuple, self._unsaved.values()),
                )
            self._unsaved = {}

    def past(self, before_id: int, from_ns: int, until_ns: int, count: int) -> list[Alert]:
        """Those that stood at some time in the span, the newest first."""
        condition = (
            "id < ? AND opened_ns <= ? AND coalesce(closed_ns, ?) >= ? ORDER BY id DESC LIMIT ?"
        )
        return self._select(condition, (before_id, until_ns, from_ns, from_ns, count))

    def _close(self, alert: Alert) -> None:
        del self._open[alert.key], self._seen_s[alert.key]
        self._keep(replace(alert, closed_ns=time.time_ns()))

    def _keep(self, alert: Alert) -> None:
        self._unsaved[alert.id] = alert
        if alert.closed_ns is None:
            self._open[alert.key] = alert

    def _select(self, condition: str, values: Iterable[int]) -> list[Alert]:
        query = f"SELECT {_COLUMNS} FROM alerts WHERE {condition}"
        return [Alert(*row) for row in self._database.execute(query, tuple(values))]
