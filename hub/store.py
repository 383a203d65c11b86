"""The hub's database: every QC record once, and how far each node's log has been read."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from ..protocol.messages import NODE_ENTRIES
from ..protocol.reports import Finished, Quality, Report
from ..protocol.storage import open_database

_MIGRATIONS = [
    """
    CREATE TABLE cursors (log_id TEXT PRIMARY KEY, sequence INTEGER NOT NULL);
    CREATE TABLE quality (
        id INTEGER PRIMARY KEY,
        group_id TEXT NOT NULL,
        start_ns INTEGER NOT NULL,
        segment INTEGER NOT NULL,
        record BLOB NOT NULL,
        UNIQUE (group_id, start_ns, segment)
    );
    CREATE TABLE latest (
        group_id TEXT PRIMARY KEY,
        quality_id INTEGER,
        received_ns INTEGER NOT NULL,
        finished INTEGER NOT NULL
    )
    """
]


class Store:
    def __init__(self, path: Path) -> None:
        self._database = open_database(path, b"GNhb", _MIGRATIONS)

    def cursor(self, log_id: str) -> int:
        query = "SELECT sequence FROM cursors WHERE log_id = ?"
        row = self._database.execute(query, (log_id,)).fetchone()
        return int(row[0]) if row else 0

    def add(
        self, log_id: str, last: int, reports: Iterable[tuple[Report, bytes]], received_ns: int
    ) -> list[Report]:
        """Store reports and move the cursor, as one transaction. Returns those not yet known."""
        with self._database:
            self._database.execute("REPLACE INTO cursors VALUES (?, ?)", (log_id, last))
            return [report for report, raw in reports if self._add(report, raw, received_ns)]

    def latest(self) -> Iterator[tuple[Report, int]]:
        """The reports that say how each group stands, with when they came."""
        rows = self._database.execute(
            "SELECT latest.group_id, record, received_ns, finished "
            "FROM latest LEFT JOIN quality ON quality.id = quality_id"
        )
        for group_id, record, received_ns, finished in rows:
            if record:
                yield NODE_ENTRIES.decode(record), received_ns
            if finished:
                yield Finished(group_id), received_ns

    def close(self) -> None:
        self._database.close()

    def _add(self, report: Report, raw: bytes, received_ns: int) -> bool:
        if isinstance(report, Quality):
            # A node that restarts sends its last few seconds again.
            added = self._database.execute(
                "INSERT OR IGNORE INTO quality VALUES (NULL, ?, ?, ?, ?)",
                (report.group, report.start_ns, report.segment, raw),
            )
            if not added.rowcount:
                return False
            self._database.execute(
                "REPLACE INTO latest VALUES (?, ?, ?, 0)",
                (report.group, added.lastrowid, received_ns),
            )
        elif isinstance(report, Finished):
            self._database.execute(
                "INSERT INTO latest VALUES (?, NULL, ?, 1) "
                "ON CONFLICT (group_id) DO UPDATE SET finished = 1",
                (report.group, received_ns),
            )
        return True
