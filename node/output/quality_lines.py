"""qc.jsonl. Live, a record holds the latest second surveyed; here it can wait for its own."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import BinaryIO

import msgspec

from ...protocol.base.units import SECOND_NS
from ...protocol.messages.reports import Quality, Waves

_LONGEST_WAIT_S = 600  # longer than the filter's latency for any band from 0.01 Hz up
_PROCESSED = b'"processed_s":'


class QualityLines:
    """Writes a group's QC records in order."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._waiting: deque[Quality] = deque()

    def add(self, quality: Quality) -> None:
        """It waits for the waves of its own second."""
        self._waiting.append(quality)
        if len(self._waiting) > _LONGEST_WAIT_S:
            self._write_oldest(None)

    def complete(self, waves: Waves) -> None:
        """Write the record of that second, and those before it, which will get no waves."""
        seconds = [one.start_ns // SECOND_NS for one in self._waiting]
        if waves.start_ns // SECOND_NS in seconds:
            for _ in range(seconds.index(waves.start_ns // SECOND_NS)):
                self._write_oldest(None)
            self._write_oldest(waves)

    def flush(self) -> None:
        """Write all that wait."""
        while self._waiting:
            self._write_oldest(None)

    def _write_oldest(self, waves: Waves | None) -> None:
        quality = msgspec.structs.replace(self._waiting.popleft(), waves=waves)
        self._file.write(msgspec.json.encode(quality) + b"\n")


def recounted(lines: Iterable[bytes], earlier_s: float) -> Iterator[bytes]:
    """The lines of a later span, with the seconds before it added to their `processed_s`."""
    for line in lines:
        first = line.index(_PROCESSED) + len(_PROCESSED)
        stop = line.index(b",", first)
        yield line[:first] + msgspec.json.encode(round(float(line[first:stop]) + earlier_s, 6))
        yield line[stop:]
