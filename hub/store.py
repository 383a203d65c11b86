"""The hub's database: every QC record once, and how far each node's log has been read."""

import time
from collections.abc import Iterable, Iterator
from pathlib import Path

from ..protocol.findings import Findings
from ..protocol.link import Delivery
from ..protocol.messages import NODE_ENTRIES, Report
from ..protocol.reports import Finished, Quality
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
    CREATE TABLE findings (group_id TEXT PRIMARY KEY, record BLOB NOT NULL);
    CREATE TABLE latest (
        group_id TEXT PRIMARY KEY,
        quality_id INTEGER,
        received_ns INTEGER NOT NULL,
        finished BLOB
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
        self, delivery: Delivery, reports: Iterable[tuple[int, Report, bytes]]
    ) -> list[tuple[int, Report]]:
        """Store reports and move the cursor, as one transaction. Returns those not yet known."""
        received_ns = time.time_ns()
        with self._database:
            self._database.execute(
                "REPLACE INTO cursors VALUES (?, ?)", (delivery.log_id, delivery.last)
            )
            return [
                (n, report) for n, report, raw in reports if self._add(report, raw, received_ns)
            ]

    def latest(self) -> Iterator[tuple[Report, int]]:
        """The reports that say how each group stands, with when they came."""
        for (record,) in self._database.execute("SELECT record FROM findings"):
            yield NODE_ENTRIES.decode(record), 0
        rows = self._database.execute(
            "SELECT record, received_ns, finished "
            "FROM latest LEFT JOIN quality ON quality.id = quality_id"
        )
        for record, received_ns, finished in rows:
            if record:
                yield NODE_ENTRIES.decode(record), received_ns
            if finished:
                yield NODE_ENTRIES.decode(finished), received_ns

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
                "REPLACE INTO latest VALUES (?, ?, ?, NULL)",
                (report.group, added.lastrowid, received_ns),
            )
        elif isinstance(report, Findings):
            self._database.execute("REPLACE INTO findings VALUES (?, ?)", (report.group, raw))
        elif isinstance(report, Finished):
            self._database.execute(
                "INSERT INTO latest VALUES (?, NULL, ?, ?) "
                "ON CONFLICT (group_id) DO UPDATE SET finished = excluded.finished",
                (report.group, received_ns, raw),
            )
        return True
