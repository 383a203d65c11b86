"""The numbered, append-only log behind a link."""

from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

from .folder import open_database

LOG_TABLES = """
    CREATE TABLE identity (log_id TEXT NOT NULL);
    INSERT INTO identity VALUES (lower(hex(randomblob(16))));
    CREATE TABLE entries (sequence INTEGER PRIMARY KEY AUTOINCREMENT, entry BLOB NOT NULL)
"""


class Log:
    """Entries are numbered from 1, and no number is used twice."""

    _KIND = b"GNlg"
    _MIGRATIONS: tuple[str, ...] = (LOG_TABLES,)

    def __init__(self, path: Path) -> None:
        self.path = path
        self._database = open_database(path, self._KIND, self._MIGRATIONS)
        self.log_id: str = self._database.execute("SELECT log_id FROM identity").fetchone()[0]
        """Tells this log from a new one in its place, whose numbers start again."""
        row = self._database.execute("SELECT seq FROM sqlite_sequence").fetchone()
        self.newest: int = row[0] if row else 0

    def append(self, entries: Iterable[bytes]) -> None:
        """When this returns, all of them are on the disk; if it raises, none is."""
        rows = [(entry,) for entry in entries]
        if rows:
            with self._database:
                self._database.executemany("INSERT INTO entries (entry) VALUES (?)", rows)
            self.newest += len(rows)

    def read(self, after: int, max_bytes: int) -> tuple[int, list[bytes]]:
        """The number of the first entry kept after `after`, and entries from there on.

        A single entry may be larger than `max_bytes`.
        """
        first, entries = after + 1, list[bytes]()
        query = "SELECT sequence, entry FROM entries WHERE sequence > ? ORDER BY sequence"
        with closing(self._database.execute(query, (after,))) as rows:
            for sequence, entry in rows:
                max_bytes -= len(entry)
                if not entries:
                    first = sequence
                elif max_bytes < 0 or sequence != first + len(entries):
                    break
                entries.append(entry)
        return first, entries

    def discard_through(self, sequence: int) -> None:
        """Delete the entries up to and including this number."""
        with self._database:
            self._database.execute("DELETE FROM entries WHERE sequence <= ?", (sequence,))

    def close(self) -> None:
        """Release the database. All that was appended is already on the disk."""
        self._database.close()
