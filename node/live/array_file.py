"""The large arrays of a group's checkpoints, each written once, which spares a node's card."""

import hashlib
import struct
from pathlib import Path

from ...protocol.formats.miniseed_writer import append_whole, synced_size

_LARGEST_INLINE_BYTES = 256  # a reference to the file would hardly be shorter
_SPARE_RATIO = 8  # the file begins anew once it is so many times what is still needed of it
_REFERENCE = struct.Struct("<QQ16s")
_INLINE, _FILED = b"\0", b"\1"


class ArrayFile:
    """`learning-<generation>.bin`. A checkpoint refers to places in it, with a hash of each."""

    def __init__(self, folder: Path, generation: int = 0) -> None:
        self._folder, self.generation = folder, generation
        self._stored: dict[bytes, bytes] = {}
        """By their hash, the references to the arrays of the last checkpoint."""
        self._used: dict[bytes, bytes] = {}
        self._new: list[bytes] = []
        self._end = 0

    def begin(self) -> None:
        """Before `keep` is given the arrays of a checkpoint."""
        needed = sum(_REFERENCE.unpack(reference)[1] for reference in self._stored.values())
        self._end = self._path.stat().st_size if self._path.exists() else 0
        if self._end > _SPARE_RATIO * needed:
            self.generation, self._stored, self._end = self.generation + 1, {}, 0
            self._path.unlink(missing_ok=True)  # a crash may have left a part of it
        self._used, self._new = {}, []

    def keep(self, raw: bytes) -> bytes:
        """What stands for an array's bytes in the checkpoint."""
        if len(raw) <= _LARGEST_INLINE_BYTES:
            return _INLINE + raw
        digest = _digest(raw)
        if not (reference := self._used.get(digest) or self._stored.get(digest)):
            reference = _REFERENCE.pack(self._end, len(raw), digest)
            self._new.append(raw)
            self._end += len(raw)
        self._used[digest] = reference
        return _FILED + reference

    def commit(self) -> None:
        """Put the new arrays on the disk. Only then may the checkpoint be written."""
        new, self._new = self._new, []
        if new:
            append_whole(self._path, new)
            synced_size(self._path)
        self._stored = self._used

    def tidy(self) -> None:
        """Once the checkpoint is written, remove the files that it does not need."""
        for path in self._folder.glob("learning-*.bin"):
            if path != self._path:
                path.unlink()

    def fetch(self, kept: bytes) -> bytes:
        """The inverse of `keep`. Raises `ValueError` if the file does not hold the array."""
        if kept[:1] == _INLINE or len(kept) != 1 + _REFERENCE.size:
            return kept[1:]
        offset, size, digest = _REFERENCE.unpack(kept[1:])
        if not self._path.exists() or offset + size > self._path.stat().st_size:
            raise ValueError(f"{self._path.name} is missing or cut short")
        with self._path.open("rb") as file:
            file.seek(offset)
            if _digest(raw := file.read(size)) != digest:
                raise ValueError(f"{self._path.name} is damaged")
        self._stored[digest] = kept[1:]
        return raw

    @property
    def _path(self) -> Path:
        return self._folder / f"learning-{self.generation}.bin"


def _digest(raw: bytes) -> bytes:
    return hashlib.sha256(raw).digest()[:16]
