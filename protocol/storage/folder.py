"""Where roles keep things under a data folder, and how they open them safely."""

import fcntl
import hashlib
import os
import shutil
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from ..base.errors import InputError

WRITE_ERRORS = (OSError, sqlite3.OperationalError)
"""What a full or failing disk raises."""


def recording_path(data_dir: Path, source_id: str) -> Path:
    """The log of all that one source's driver has received."""
    return data_dir / "recordings" / f"{source_id}.sqlite"


def outbox_path(data_dir: Path, node_name: str) -> Path:
    """The log of a node's reports, which wait there for the hub."""
    return data_dir / "nodes" / f"{node_name}.sqlite"


def products_path(data_dir: Path, group_id: str) -> Path:
    """The folder of one group's product files."""
    return data_dir / "products" / group_id


def hub_path(data_dir: Path) -> Path:
    """The hub's database."""
    return data_dir / "hub" / "hub.sqlite"


def node_name(group_ids: Sequence[str]) -> str:
    """The same for the same groups, so that a restarted node finds its outbox."""
    if not group_ids:
        return "all-groups"
    digest = hashlib.sha256("\n".join(sorted(group_ids)).encode()).hexdigest()
    return f"{min(group_ids)}-{digest[:8]}"


def make_folder(path: Path) -> None:
    """With its parents, unless it exists. A failure is an `InputError`."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot make the folder {path}: {error.strerror}; choose another place"
        ) from error


def spare_bytes(folder: Path, reserve_share: float, reserve_bytes: int) -> int:
    """The free space above a reserve: a share of a small disk, or a fixed size on a large one."""
    usage = shutil.disk_usage(folder)
    return usage.free - min(round(reserve_share * usage.total), reserve_bytes)


@contextmanager
def exclusive(path: Path, holder: str) -> Iterator[None]:
    """Keep a second process from writing `path`. The lock dies with its process."""
    make_folder(path.parent)
    with path.with_name(f"{path.name}.lock").open("a") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError as error:
            raise InputError(
                f"{holder} already runs on {path}: stop it, or give another --data-dir"
            ) from error
        yield


def replace_file(path: Path, content: bytes) -> None:
    """Leave the old content or the new one, whenever the power fails."""
    draft = path.with_name(f"{path.name}.new")
    with draft.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)


def open_database(path: Path, kind: bytes, migrations: Sequence[str]) -> sqlite3.Connection:
    """Open or create a database of a four-letter kind. Its version is its count of migrations."""
    make_folder(path.parent)
    application_id = int.from_bytes(kind)
    try:
        database = sqlite3.connect(path, timeout=30, check_same_thread=False)
        (found_id,) = database.execute("PRAGMA application_id").fetchone()
        (version,) = database.execute("PRAGMA user_version").fetchone()
        (tables,) = database.execute("SELECT count(*) FROM sqlite_master").fetchone()
        if tables and found_id != application_id:
            raise InputError(f"{path} is not gradnode's: move it, or give another --data-dir")
        if version > len(migrations):
            raise InputError(f"{path} has format version {version}: upgrade gradnode to open it")
        database.execute("PRAGMA journal_mode = WAL")
        # A receiver must never hold a sequence number that a power cut then takes back.
        database.execute("PRAGMA synchronous = FULL")
        database.execute("PRAGMA journal_size_limit = 8388608")
        for number, script in enumerate(migrations[version:], start=version + 1):
            database.executescript(
                f"BEGIN; {script}; PRAGMA application_id = {application_id};"
                f"PRAGMA user_version = {number}; COMMIT"
            )
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorcode & 0xFF in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
            raise OSError(f"cannot open {path}: {error}; is the disk full?") from error
        raise InputError(
            f"cannot open {path}: {error}; move it, or give another --data-dir"
        ) from error
    return database
