"""qc.jsonl. Live, a record holds the latest second surveyed; here it can wait for its own."""

from collections import deque
from typing import BinaryIO

import msgspec

from ...protocol.base.units import SECOND_NS
from ...protocol.messages.reports import Quality
from ..model.products import Products

_LONGEST_WAIT = 600  # records


class QualityLines:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._waiting: deque[Quality] = deque()
        self._surveyed: dict[int, msgspec.Struct] = {}

    def add(self, quality: Quality) -> None:
        self._waiting.append(quality)
        if len(self._waiting) > _LONGEST_WAIT:
            self._write_oldest()

    def complete(self, products: Products) -> None:
        for waves in products.waves:
            self._surveyed[waves.start_ns // SECOND_NS] = waves
        while any(one.start_ns // SECOND_NS in self._surveyed for one in self._waiting):
            self._write_oldest()

    def flush(self) -> None:
        while self._waiting:
            self._write_oldest()

    def _write_oldest(self) -> None:
        quality = self._waiting.popleft()
        waves = self._surveyed.pop(quality.start_ns // SECOND_NS, None)
        self._file.write(msgspec.json.encode(msgspec.structs.replace(quality, waves=waves)) + b"\n")
