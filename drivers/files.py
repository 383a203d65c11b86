"""miniSEED files, played at a chosen speed."""

import logging
import math
import time
from itertools import islice
from pathlib import Path

from ..protocol.blocks import SECOND_NS, Block
from ..protocol.coverage import rates_of, require_channels
from ..protocol.miniseed_reader import MiniseedFiles
from ..protocol.site import FileSource, Site

_BLOCK_S = 0.5
_BLOCK_SAMPLES = 2**20
_READ_BYTES = 2**21
_LONGEST_PAUSE_S = 3.0
_logger = logging.getLogger(__name__)


class FileDriver:
    """The blocks are the same on every run, so a restart skips those already recorded."""

    def __init__(self, site: Site, source: FileSource, recorded_blocks: int) -> None:
        self._files = MiniseedFiles([Path(path) for path in source.paths])
        require_channels(site, self._files)
        groups = site.groups_of(source)
        channels = [channel for group in groups for channel in group.channels]
        fastest_hz = max((rate for g in groups for rate in rates_of(g, self._files)), default=1)
        block_s = min(_BLOCK_S, _BLOCK_SAMPLES / (fastest_hz * max(1, len(channels))))
        self._blocks = islice(self._files.blocks(channels, block_s), recorded_blocks, None)
        self._speed = math.inf if source.speed == "max" else source.speed
        self._next = next(self._blocks, None)
        self._due_s = time.monotonic()

    @property
    def ended(self) -> bool:
        return self._next is None

    def read(self, timeout_s: float) -> list[Block]:
        time.sleep(min(timeout_s, max(0.0, self._due_s - time.monotonic())))
        blocks, size = [], 0
        while (block := self._next) and self._due_s <= time.monotonic() and size < _READ_BYTES:
            blocks.append(block)
            size += block.samples.nbytes
            self._next = next(self._blocks, None)
            if self._next:
                pause_s = (self._next.start_ns - block.start_ns) / SECOND_NS / self._speed
                self._due_s += min(pause_s, max(_LONGEST_PAUSE_S, _BLOCK_S / self._speed))
            else:
                for path, skipped in self._files.skipped_bytes().items():
                    _logger.warning("%s: skipped %d damaged bytes", path, skipped)
        return blocks

    def close(self) -> None:
        self._next = None
