"""A driver's log, with an index by time, a note of what was exported, and the driver's place."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from ..base.blocks import Block
from ..base.errors import InputError, MessageError
from ..base.units import MAX_TIME_NS
from ..messages.codec import DRIVER_ENTRIES, EndOfSource, decode_recorded, recorded
from .log import LOG_TABLES, Log

ALL_TIME_NS = (-MAX_TIME_NS, 2**63 - 1)  # from the earliest valid stamp to SQLite's largest integer
_PAGE = 500  # rows in one query or deletion, so that no transaction stays open for long


@dataclass(frozen=True)
class Discarded:
    """What has been deleted to make room."""

    blocks: int
    start_ns: int
    end_ns: int


class Recording(Log):
    """A log whose entries are blocks. It outlives delivery, until its room is needed."""

    _KIND = b"GNrc"
    _MIGRATIONS = (
        f"""{LOG_TABLES};
        CREATE TABLE spans (
            sequence INTEGER PRIMARY KEY,
            start_ns INTEGER NOT NULL,
            end_ns INTEGER NOT NULL,
            received_ns INTEGER NOT NULL
        );
        CREATE INDEX spans_by_time ON spans (start_ns, sequence, end_ns);
        CREATE TABLE exports (
            path TEXT NOT NULL,
            through INTEGER NOT NULL,
            from_ns INTEGER NOT NULL,
            until_ns INTEGER NOT NULL
        );
        CREATE TABLE discarded (
            was_exported INTEGER PRIMARY KEY,
            blocks INTEGER NOT NULL,
            start_ns INTEGER NOT NULL,
            end_ns INTEGER NOT NULL
        );
        CREATE TABLE places (kind TEXT PRIMARY KEY, place BLOB NOT NULL)
        """,
    )

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.damaged_entries = 0
        """Met in reading so far."""

    def place_of(self, kind: str) -> bytes:
        """What a driver of this kind needs to go on after the last recorded block."""
        row = self._database.execute("SELECT place FROM places WHERE kind = ?", (kind,)).fetchone()
        return bytes(row[0]) if row else b""

    @property
    def used_bytes(self) -> int:
        """The database's size, less the room that deleting has left in it."""
        return self._bytes("page_count") - self.reusable_bytes

    @property
    def reusable_bytes(self) -> int:
        """Deleting leaves the file as large as it was, with room inside."""
        return self._bytes("freelist_count")

    def record(self, blocks: Sequence[Block], kind: str, place: bytes, *, is_end: bool) -> None:
        """When this returns, all of it is on the disk; if it raises, nothing is."""
        entries = [DRIVER_ENTRIES.encode(recorded(block)) for block in blocks]
        entries += [DRIVER_ENTRIES.encode(EndOfSource())] * is_end
        first, now_ns = self.newest + 1, time.time_ns()
        spans = [(n, b.start_ns, b.end_ns, now_ns) for n, b in enumerate(blocks, first)]
        with self._database:
            self._database.executemany(
                "INSERT INTO entries VALUES (?, ?)", enumerate(entries, first)
            )
            self._database.executemany("INSERT INTO spans VALUES (?, ?, ?, ?)", spans)
            self._database.execute("REPLACE INTO places VALUES (?, ?)", (kind, place))
        self.newest += len(entries)

    def in_time_order(
        self, from_ns: int, until_ns: int, longest_ns: int | None = None
    ) -> Iterator[tuple[int, Block]]:
        """The blocks that touch a span, with their numbers. A driver may be recording meanwhile.

        With the length of the longest block, the search need not begin at the first.
        """
        query = """SELECT start_ns, sequence FROM spans INDEXED BY spans_by_time
            WHERE (start_ns, sequence) > (?, ?) AND start_ns < ? AND end_ns > ? AND sequence <= ?
            ORDER BY start_ns, sequence LIMIT ?"""
        last = (-(2**63) if longest_ns is None else from_ns - longest_ns, 0)
        while page := self._database.execute(
            query, (*last, until_ns, from_ns, self.newest, _PAGE)
        ).fetchall():
            last = page[-1]
            yield from ((n, block) for _, n in page if (block := self._block(n)))

    def as_received(self) -> Iterator[tuple[int, Block]]:
        """Every block in the order in which it came, with when that was."""
        query = """SELECT sequence, received_ns FROM spans WHERE sequence > ? AND sequence <= ?
            ORDER BY sequence LIMIT ?"""
        last = 0
        while page := self._database.execute(query, (last, self.newest, _PAGE)).fetchall():
            last = page[-1][0]
            yield from ((at_ns, block) for n, at_ns in page if (block := self._block(n)))

    def spans_ns(self) -> Iterator[tuple[int, int]]:
        """The start and the end of each block, in the order of their starts."""
        yield from self._database.execute("SELECT start_ns, end_ns FROM spans ORDER BY start_ns")

    def longest_block_ns(self) -> int:
        """Zero if there is none."""
        query = "SELECT max(end_ns - start_ns) FROM spans"
        return int(self._database.execute(query).fetchone()[0] or 0)

    def extent_ns(self) -> tuple[int, int] | None:
        """The earliest start and the latest end of the blocks held; None if there are none."""
        first, last = self._database.execute(
            "SELECT min(start_ns), max(end_ns) FROM spans"
        ).fetchone()
        return None if first is None else (first, last)

    def was_exported_to(self, path: Path) -> bool:
        """Whether an export to exactly this path has been noted."""
        query = "SELECT 1 FROM exports WHERE path = ?"
        return self._database.execute(query, (str(path),)).fetchone() is not None

    def note_export(self, path: Path, from_ns: int, until_ns: int, *, replaces: bool) -> None:
        """Mark the span's blocks as free to delete. `replaces` voids the path's older notes."""
        first_ns, last_ns = self.extent_ns() or (0, 0)
        from_ns, until_ns = max(from_ns, first_ns), min(until_ns, last_ns)  # keeps look-ups short
        with self._database:
            if replaces:
                self._database.execute("DELETE FROM exports WHERE path = ?", (str(path),))
            self._database.execute(
                "INSERT INTO exports VALUES (?, ?, ?, ?)",
                (str(path), self.newest, from_ns, until_ns),
            )

    def has_exported_blocks(self) -> bool:
        """Whether room can still be made without losing data."""
        return bool(self._oldest(1, exported=True))

    def discard_oldest(self, *, exported: bool) -> bool:
        """Delete a few of the oldest exported blocks, or once none is left, of the others."""
        (held,) = self._database.execute(
            "SELECT (SELECT max(sequence) FROM spans) - (SELECT min(sequence) FROM spans)"
        ).fetchone()
        rows = self._oldest(min(_PAGE, 1 + (held or 0) // 100), exported=exported)
        if rows:
            numbers, starts_ns, ends_ns = zip(*rows, strict=True)
            with self._database:
                for table in ("entries", "spans"):
                    self._database.executemany(
                        f"DELETE FROM {table} WHERE sequence = ?", zip(numbers)
                    )
                self._database.execute(
                    """INSERT INTO discarded VALUES (?, ?, ?, ?)
                    ON CONFLICT (was_exported) DO UPDATE SET blocks = blocks + excluded.blocks,
                    start_ns = min(start_ns, excluded.start_ns),
                    end_ns = max(end_ns, excluded.end_ns)""",
                    (exported, len(rows), min(starts_ns), max(ends_ns)),
                )
        return bool(rows)

    def discarded(self, *, exported: bool) -> Discarded | None:
        """The total deleted after an export, or without one; None if nothing was."""
        query = "SELECT blocks, start_ns, end_ns FROM discarded WHERE was_exported = ?"
        row = self._database.execute(query, (exported,)).fetchone()
        return Discarded(*row) if row else None

    def _oldest(self, count: int, *, exported: bool) -> list[tuple[int, int, int]]:
        if exported:  # each export's span is looked up in the index, so a day's rows are not read
            query = """SELECT DISTINCT sequence, start_ns, end_ns FROM exports CROSS JOIN spans
                INDEXED BY spans_by_time
                WHERE start_ns BETWEEN from_ns AND until_ns AND end_ns <= until_ns
                AND sequence <= through LIMIT ?"""
        else:
            query = "SELECT sequence, start_ns, end_ns FROM spans ORDER BY sequence LIMIT ?"
        return self._database.execute(query, (count,)).fetchall()

    def _bytes(self, pragma: str) -> int:
        (pages,) = self._database.execute(f"PRAGMA {pragma}").fetchone()
        return int(pages * self._database.execute("PRAGMA page_size").fetchone()[0])

    def _block(self, sequence: int) -> Block | None:
        query = "SELECT entry FROM entries WHERE sequence = ?"
        row = self._database.execute(query, (sequence,)).fetchone()
        try:
            return decode_recorded(row[0]) if row else None
        except MessageError:
            self.damaged_entries += 1
            return None


def find_recordings(path: Path) -> list[Path]:
    """In a data folder, in its folder of recordings, or the one that the path itself is."""
    if path.is_dir():
        folder = path / "recordings" if (path / "recordings").is_dir() else path
        return [one for one in sorted(folder.glob("*.sqlite")) if find_recordings(one)]
    try:
        with path.open("rb") as file:
            header = file.read(72)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from error
    return [path] if header.startswith(b"SQLite format 3") else []


def recordings_among(paths: list[Path]) -> list[Path]:
    """None, if the paths are data files."""
    found = [find_recordings(path) for path in paths]
    for path, recordings in zip(paths, found, strict=True):
        if not recordings and path.is_dir():
            raise InputError(f"{path} holds no recording: name a data folder, or the data files")
        if not recordings and any(found):
            raise InputError(f"{path} is not a recording: give recordings or data files, not both")
    return list(dict.fromkeys(one.resolve() for recordings in found for one in recordings))
