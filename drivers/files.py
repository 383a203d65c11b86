"""Data files or recordings, played at a chosen speed."""

import heapq
import logging
import math
import time
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from pathlib import Path

from ..protocol.base.blocks import Block
from ..protocol.base.units import SECOND_NS
from ..protocol.formats.coverage import rates_of, require_channels, some_of
from ..protocol.formats.data_files import DataFiles, describe_damage
from ..protocol.site.schema import FileSource, Site
from ..protocol.storage.recording import Recording, recordings_among
from .interface import Driver

_BLOCK_S = 0.5  # short, so that a replay flows as live data does
_BLOCK_SAMPLES = 2**20  # over all channels; it keeps a block under the limit of a message
_READ_BYTES = 2**21  # in one turn, so that at full speed the driver still serves its nodes
_LONGEST_PAUSE_S = 3.0  # a gap in the files is not waited out
_CLOCK_ERROR_NS = 60 * SECOND_NS  # a stamp further out than this is a wrong clock, not a late block
_logger = logging.getLogger(__name__)


class FileDriver(Driver):
    """The blocks are the same on every run, so a restart skips those already recorded."""

    def __init__(self, site: Site, source: FileSource, place: bytes) -> None:
        super().__init__(some_of([Path(path).name for path in source.paths]))
        paths = [Path(path) for path in source.paths]
        recordings = recordings_among(paths)
        blocks = _replayed(recordings) if recordings else _from_files(site, source, paths)
        self._given = int(place or 0)
        self._blocks = islice(blocks, self._given, None)
        self._speed = math.inf if source.speed == "max" else source.speed
        self._next = next(self._blocks, None)
        self.ended = self._next is None
        self._due_s = time.monotonic()
        self._reached_ns = self._next.start_ns if self._next else 0

    def read(self, timeout_s: float) -> list[Block]:
        """The blocks that are due at the chosen speed."""
        time.sleep(min(timeout_s, max(0.0, self._due_s - time.monotonic())))
        blocks, size = [], 0
        while (block := self._next) and self._due_s <= time.monotonic() and size < _READ_BYTES:
            blocks.append(block)
            size += block.samples.nbytes
            self._next = next(self._blocks, None)
            if self._next:
                self._due_s += self._pause_s(self._next.start_ns)
        self._given += len(blocks)
        self.ended = self._next is None
        return blocks

    def place(self) -> bytes:
        """The count of blocks given so far."""
        return b"%d" % self._given

    def close(self) -> None:
        """Give no more blocks."""
        self._next = None

    def _pause_s(self, start_ns: int) -> float:
        ahead_ns = start_ns - self._reached_ns
        if -_CLOCK_ERROR_NS < ahead_ns < 0:
            return 0.0
        self._reached_ns = start_ns
        longest_s = max(_LONGEST_PAUSE_S, _BLOCK_S / self._speed)
        return min(max(0, ahead_ns) / SECOND_NS / self._speed, longest_s)


def _from_files(site: Site, source: FileSource, paths: list[Path]) -> Iterator[Block]:
    names = source.wire_names(site.channels_of(source))
    files = DataFiles(paths, names)
    if not source.rename:
        require_channels(site, files)
    groups = site.groups_of(source)
    fastest_hz = max((rate for g in groups for rate in rates_of(g, files)), default=1)
    yield from files.blocks(names, min(_BLOCK_S, _BLOCK_SAMPLES / fastest_hz / (len(names) or 1)))
    for warning in describe_damage(files.damage()):
        _logger.warning("%s", warning)


def _replayed(paths: list[Path]) -> Iterator[Block]:
    """Each in the order in which it came. A stamp far in the future must not hold one up."""

    def turn_ns(item: tuple[int, Block]) -> int:
        return min(item[1].start_ns, item[0] + _CLOCK_ERROR_NS)

    return (block for _, block in heapq.merge(*map(_as_received, paths), key=turn_ns))


def _as_received(path: Path) -> Iterator[tuple[int, Block]]:
    with closing(Recording(path)) as recording:
        yield from recording.as_received()
        if recording.damaged_entries:
            _logger.warning("%s: skipped %d damaged blocks", path, recording.damaged_entries)
