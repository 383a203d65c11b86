"""Reading the stored past, and thinning it."""

import sqlite3
import time
from collections.abc import Iterator
from typing import Any, TypeVar

from ...protocol.base.units import DAY_NS, MAX_TIME_NS, SECOND_NS
from ...protocol.messages.codec import NODE_ENTRIES
from ...protocol.messages.estimates import Estimates, best_velocities
from ...protocol.messages.reports import Quality
from ...protocol.site.schema import HistoryRules
from .database import EVERY_MINUTE, EVERY_SECOND, STORED_NAMES, read_fact, unpack, write_fact

Record = TypeVar("Record", Quality, Estimates)

TREND_POINTS = 240  # about what a chart's width can show
_THINNED_PER_TURN = 5000  # rows: a backlog must not hold up the alerts
_RECORDS_PER_PAGE = 100  # each query is short, and so is its hold on the journal
_SHORTEST_FULL_DAYS = 10 / (24 * 60)  # ten minutes: enough to look into a fresh fault
_SPARSEST_RECORDS_NS = 601 * SECOND_NS  # thinning leaves one record in ten minutes


class History:
    """QC records and estimates, looked up by group and data time."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    def at(self, kind: type[Record], group_id: str, time_ns: int) -> Record | None:
        """The last record that began by then."""
        row = self._database.execute(
            f"""SELECT record FROM {STORED_NAMES[kind]} WHERE group_id = ? AND start_ns <= ?
            ORDER BY start_ns DESC, segment DESC LIMIT 1""",
            (group_id, time_ns),
        ).fetchone()
        return _decode(kind, row[0]) if row else None

    def between(
        self, kind: type[Record], group_id: str, from_ns: int, until_ns: int
    ) -> Iterator[Record]:
        """In pages, so that a long read does not keep the hub from tidying its journal."""
        query = f"""SELECT start_ns, segment, record FROM {STORED_NAMES[kind]}
            WHERE group_id = ? AND (start_ns, segment) > (?, ?) AND start_ns < ?
            ORDER BY start_ns, segment LIMIT {_RECORDS_PER_PAGE}"""
        last: tuple[int, int] = (from_ns, -1)
        page: list[tuple[int, int, bytes]]
        while page := self._database.execute(query, (group_id, *last, until_ns)).fetchall():
            last = page[-1][:2]
            yield from (_decode(kind, record) for _, _, record in page)

    def is_silent(self, last: Quality, time_ns: int) -> bool:
        """Whether the group gave no data at that time. Thinning must not pass for silence."""
        if time_ns <= last.end_ns + SECOND_NS:
            return False
        after = next(self.between(Quality, last.group, last.end_ns, MAX_TIME_NS), None)
        if after is None or time_ns - last.end_ns > _SPARSEST_RECORDS_NS:
            return True
        span_s = (after.end_ns - last.end_ns) / SECOND_NS
        return after.processed_s - last.processed_s < span_s / 2

    def trend(self, group_id: str, from_ns: int, until_ns: int) -> list[dict[str, Any]]:
        """Velocities and arrivals, at evenly spread times for which there is a record."""
        query = "SELECT min(start_ns) FROM quality WHERE group_id = ? AND start_ns >= ?"
        (first_ns,) = self._database.execute(query, (group_id, from_ns)).fetchone()
        points: dict[int, dict[str, Any]] = {}
        for number in range(TREND_POINTS if first_ns is not None else 0):
            time_ns = first_ns + (until_ns - first_ns) * number // (TREND_POINTS - 1)
            quality = self.at(Quality, group_id, time_ns)
            if quality and quality.start_ns >= from_ns and quality.start_ns not in points:
                vp, vs = best_velocities(quality, self.at(Estimates, group_id, quality.end_ns))
                point = {"time_ns": quality.end_ns, "vp": vp, "vs": vs, "arrival": quality.arrival}
                points[quality.start_ns] = point
        return list(points.values())

    def thin(self, rules: HistoryRules, *, is_short_of_disk: bool) -> None:
        """By the time since a record came, so that a replay of old data is not thinned at once."""
        ages_days = {EVERY_SECOND: rules.full_hours / 24, EVERY_MINUTE: rules.minute_days}
        if is_short_of_disk:  # recordings may share the disk, and matter more
            ages_days[EVERY_SECOND] = min(ages_days[EVERY_SECOND], _SHORTEST_FULL_DAYS)
        for table in ("quality", "findings", "windows"):
            for tier, days in ages_days.items():
                fact, oldest_ns = f"{table} thinned {tier}", time.time_ns() - round(days * DAY_NS)
                first = stop = int(read_fact(self._database, fact) or 0)
                query = f"SELECT id, received_ns FROM {table} WHERE id > ? ORDER BY id LIMIT ?"
                for number, received_ns in self._database.execute(
                    query, (first, _THINNED_PER_TURN)
                ):
                    if received_ns >= oldest_ns:
                        break
                    stop = number
                if stop > first:
                    with self._database:
                        query = f"DELETE FROM {table} WHERE id > ? AND id <= ? AND tier = ?"
                        self._database.execute(query, (first, stop, tier))
                        write_fact(self._database, fact, stop)


def _decode(kind: type[Record], record: bytes) -> Record:
    report = NODE_ENTRIES.decode(unpack(record))
    assert isinstance(report, kind)
    return report
