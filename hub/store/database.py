"""The hub's tables, and how reports lie in them. Each thread opens its own connection."""

import sqlite3
from pathlib import Path

import zstandard

from ...protocol.messages.estimates import Estimates
from ...protocol.messages.reports import Finished, Quality
from ...protocol.storage.folder import open_database

EVERY_SECOND, EVERY_MINUTE, FOR_GOOD = range(3)
"""How long a record is kept: its `tier`."""
STORED_NAMES: dict[type, str] = {Quality: "quality", Estimates: "findings", Finished: "finished"}
"""Of each report: its table, and its `kind` in `latest`. They are part of the stored format."""

_REPORT_COLUMNS = """
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    group_id TEXT NOT NULL,
    start_ns INTEGER NOT NULL,
    segment INTEGER NOT NULL,
    tier INTEGER NOT NULL,
    received_ns INTEGER NOT NULL,
    record BLOB NOT NULL,
    UNIQUE (group_id, start_ns, segment)
"""
_MIGRATIONS = [
    f"""
    CREATE TABLE facts (name TEXT PRIMARY KEY, value NOT NULL);
    CREATE TABLE cursors (log_id TEXT PRIMARY KEY, sequence INTEGER NOT NULL);
    CREATE TABLE quality ({_REPORT_COLUMNS});
    CREATE TABLE findings ({_REPORT_COLUMNS});
    CREATE TABLE latest (
        group_id TEXT NOT NULL,
        kind TEXT NOT NULL,
        received_ns INTEGER NOT NULL,
        record BLOB NOT NULL,
        PRIMARY KEY (group_id, kind)
    );
    CREATE TABLE triggers (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        time_ns INTEGER NOT NULL,
        group_id TEXT NOT NULL,
        UNIQUE (time_ns, group_id)
    );
    CREATE TABLE shots (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        time_ns INTEGER NOT NULL UNIQUE,
        origin TEXT NOT NULL,
        name TEXT NOT NULL,
        east REAL,
        north REAL,
        up REAL
    );
    CREATE TABLE windows (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        shot_id INTEGER NOT NULL,
        from_ns INTEGER NOT NULL,
        group_id TEXT NOT NULL,
        tier INTEGER NOT NULL,
        received_ns INTEGER NOT NULL,
        record BLOB NOT NULL,
        UNIQUE (shot_id, from_ns, group_id)
    );
    CREATE TABLE alerts (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        kind TEXT NOT NULL,
        owner TEXT NOT NULL,
        sensor TEXT,
        code TEXT NOT NULL,
        level TEXT NOT NULL,
        message TEXT NOT NULL,
        opened_ns INTEGER NOT NULL,
        closed_ns INTEGER,
        acknowledged_ns INTEGER,
        note TEXT NOT NULL
    );
    CREATE INDEX open_alerts ON alerts (id) WHERE closed_ns IS NULL
    """,
    """
    ALTER TABLE alerts ADD COLUMN count INTEGER NOT NULL DEFAULT 1;
    ALTER TABLE alerts ADD COLUMN affects TEXT NOT NULL DEFAULT '[]';
    ALTER TABLE alerts ADD COLUMN parts TEXT NOT NULL DEFAULT '[]';
    CREATE TABLE spoiled (
        group_id TEXT NOT NULL,
        code TEXT NOT NULL,
        start_ns INTEGER NOT NULL,
        end_ns INTEGER NOT NULL
    );
    CREATE INDEX spoiled_until ON spoiled (group_id, end_ns)
    """,
]


def open_hub_database(path: Path) -> sqlite3.Connection:
    """Creates the tables, or brings those of an earlier release up to date."""
    return open_database(path, b"GNhb", _MIGRATIONS)


def read_fact(database: sqlite3.Connection, name: str) -> str | None:
    """A named value that outlasts a restart, such as how far thinning has come."""
    row = database.execute("SELECT value FROM facts WHERE name = ?", (name,)).fetchone()
    return str(row[0]) if row else None


def write_fact(database: sqlite3.Connection, name: str, value: str | int) -> None:
    """Stored as text, in the caller's transaction."""
    database.execute("REPLACE INTO facts VALUES (?, ?)", (name, str(value)))


def unpack(record: bytes) -> bytes:
    """A stored message, as it came over the link."""
    return zstandard.decompress(record)
