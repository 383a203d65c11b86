"""Storing what nodes send: every record once, and how far each node's log has been read."""

import time
from collections.abc import Iterable, Iterator
from pathlib import Path

import zstandard

from ...protocol.base.units import SECOND_NS
from ...protocol.messages.codec import NODE_ASIDES, NODE_ENTRIES, Report
from ...protocol.messages.estimates import Estimates
from ...protocol.messages.reports import Quality, Spoiled, Trigger
from ...protocol.messages.shots import ShotWindow
from .database import EVERY_MINUTE, EVERY_SECOND, FOR_GOOD, STORED_NAMES, open_hub_database, unpack


class RecordStore:
    """Call the adding methods inside `with store.transaction`."""

    def __init__(self, path: Path) -> None:
        self.transaction = self._database = open_hub_database(path)
        self._compressor = zstandard.ZstdCompressor(level=1)
        self._before: dict[tuple[str, str], tuple[int, object]] = {}

    def cursor(self, log_id: str) -> int:
        """The number of the last entry stored from that log; 0 for a new log."""
        query = "SELECT sequence FROM cursors WHERE log_id = ?"
        row = self._database.execute(query, (log_id,)).fetchone()
        return int(row[0]) if row else 0

    def add(
        self, log_id: str, last: int, reports: Iterable[tuple[int, Report, bytes]]
    ) -> list[tuple[int, Report]]:
        """Store numbered reports and move the cursor. Returns those not yet known."""
        self._database.execute("REPLACE INTO cursors VALUES (?, ?)", (log_id, last))
        return [(number, report) for number, report, raw in reports if self._add(report, raw)]

    def add_window(self, window: ShotWindow) -> None:
        """The first answer for a shot, a span and a group is the one that is kept."""
        record = self._compressor.compress(NODE_ASIDES.encode(window))
        self._database.execute(
            "INSERT OR IGNORE INTO windows VALUES (NULL, ?, ?, ?, ?, ?, ?)",
            (window.shot_id, window.from_ns, window.group, EVERY_MINUTE, time.time_ns(), record),
        )

    def latest(self) -> Iterator[tuple[Report, int]]:
        """The reports that say how each group stands, with when they came."""
        query = "SELECT record, received_ns FROM latest ORDER BY rowid"
        for record, received_ns in self._database.execute(query):
            yield NODE_ENTRIES.decode(unpack(record)), received_ns

    def close(self) -> None:
        """Whatever was added outside a finished transaction is lost."""
        self._database.close()

    def _add(self, report: Report, raw: bytes) -> bool:
        if isinstance(report, Trigger):
            query = "INSERT OR IGNORE INTO triggers VALUES (NULL, ?, ?)"
            self._database.execute(query, (report.time_ns, report.group))
            return False
        kind, now_ns = STORED_NAMES[type(report)], time.time_ns()
        record = self._compressor.compress(raw)
        if isinstance(report, Quality | Estimates):
            start_ns, segment, faults = (
                (report.start_ns, report.segment, {(f.code, f.sensor) for f in report.flags})
                if isinstance(report, Quality)
                else (report.time_ns, 0, None)
            )
            tier = self._tier((kind, report.group), start_ns, faults)
            added = self._database.execute(
                f"INSERT OR IGNORE INTO {kind} VALUES (NULL, ?, ?, ?, ?, ?, ?)",
                (report.group, start_ns, segment, tier, now_ns, record),
            )
            if isinstance(report, Quality) and not added.rowcount:
                return False  # a node that restarts sends its last few seconds again
        for mark in report.spoiled if isinstance(report, Quality) else ():
            self._add_mark(report.group, mark)
        query = "REPLACE INTO latest VALUES (?, ?, ?, ?)"
        self._database.execute(query, (report.group, kind, now_ns, record))
        return True

    def _add_mark(self, group_id: str, mark: Spoiled) -> None:
        """A fault that lasts is one row, which grows."""
        values = group_id, mark.code, mark.start_ns, mark.end_ns
        query = """UPDATE spoiled SET end_ns = max(end_ns, ?4)
            WHERE group_id = ?1 AND code = ?2 AND end_ns >= ?3 AND start_ns <= ?3"""
        if not self._database.execute(query, values).rowcount:
            self._database.execute("INSERT INTO spoiled VALUES (?, ?, ?, ?)", values)

    def _tier(self, key: tuple[str, str], time_ns: int, faults: object) -> int:
        """The first of each ten minutes is kept for good, and so is each change of flags."""
        minute = time_ns // (60 * SECOND_NS)
        old_minute, old_faults = self._before.get(key, (minute - 10, None))
        self._before[key] = minute, faults
        if minute // 10 != old_minute // 10 or faults != old_faults:
            return FOR_GOOD
        return EVERY_SECOND if minute == old_minute else EVERY_MINUTE
