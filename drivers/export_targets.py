"""Where exported blocks go: one file, or a tree with a file for each channel and day."""

from pathlib import Path

from ..protocol.base.blocks import Block
from ..protocol.base.errors import InputError
from ..protocol.base.intervals import Intervals
from ..protocol.base.times import to_datetime
from ..protocol.base.units import DAY_NS, SECOND_NS
from ..protocol.formats.miniseed_reader import MiniseedReader
from ..protocol.formats.miniseed_writer import append_whole, row_records
from ..protocol.formats.seed_ids import seed_id
from ..protocol.storage.folder import make_folder


class SingleFile:
    """All channels in one draft file, which the caller renames when it is whole."""

    def __init__(self, draft: Path, version: int) -> None:
        self.paths, self._version = [draft], version
        self.discard()

    def write(self, block: Block) -> None:
        """Append each channel's records, under its SEED id."""
        for row, name in enumerate(map(seed_id, block.channels)):
            append_whole(self.paths[0], row_records(block, row, name, self._version))

    def discard(self) -> None:
        """Remove the draft, if it is still there."""
        self.paths[0].unlink(missing_ok=True)


class SdsTree:
    """SeisComP's layout. A day's file gains only the times that it lacked, so exports add up."""

    def __init__(self, root: Path, version: int) -> None:
        self._root, self._version = root, version
        self._held: dict[Path, Intervals] = {}

    @property
    def paths(self) -> list[Path]:
        """The day files that this export has touched."""
        return list(self._held)

    def write(self, block: Block) -> None:
        """Cut the block at midnight UTC, and append what each day's file lacks."""
        half_ns = round(SECOND_NS / block.rate_hz / 2)
        for day in range(block.start_ns // DAY_NS, block.end_ns // DAY_NS + 1):
            if not (part := block.between(day * DAY_NS, (day + 1) * DAY_NS)).count:
                continue
            for row, name in enumerate(map(seed_id, block.channels)):
                path = self._open(name, part.start_ns)
                for from_ns, until_ns in self._held[path].missing(part.start_ns, part.end_ns):
                    if (new := part.between(from_ns - half_ns, until_ns - half_ns)).count:
                        append_whole(path, row_records(new, row, name, self._version))

    def discard(self) -> None:
        """What has been written is whole, and stays."""

    def _open(self, name: str, time_ns: int) -> Path:
        network, station, _, channel = name.split(".")
        day = to_datetime(time_ns)
        folder = self._root / f"{day:%Y}" / network / station / f"{channel}.D"
        path = folder / f"{name}.D.{day:%Y.%j}"
        if path not in self._held:
            make_folder(folder)
            reader, self._held[path] = MiniseedReader(), Intervals()
            if path.exists() and path.stat().st_size and not reader.add(path):
                raise InputError(f"{path} is not miniSEED: move it, or give another --out")
            for run in reader.take_runs():
                self._held[path].add(run.start_ns, run.end_ns, SECOND_NS / run.rate_hz / 2)
        return path
