"""checkpoint.json: the point from which a live group goes on after a restart."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import msgspec

from ...protocol.base.errors import InputError
from ...protocol.storage.folder import replace_file
from ..model.calibration_file import site_digest
from ..model.layout import Layout
from ..model.refill import Refill
from ..model.state import decode_state, encode_state
from ..pipeline import PipelineState
from .array_file import ArrayFile
from .first_checkpoint import migrated_state

_VERSION = 2
_MAX_BYTES = 2**26  # the largest group's takes a hundredth of this
_logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """How far a group has come."""

    cursors: dict[str, int]
    """For each driver's log, the last entry that a restart does not need."""
    ended_sources: set[str]
    file_sizes: dict[str, int]
    pipeline: PipelineState | None


class _Version(msgspec.Struct):
    version: int


class _File(_Version):
    site_digest: str
    cursors: dict[str, int]
    ended_sources: set[str]
    file_sizes: dict[str, int]
    pipeline: msgspec.Raw
    """Version 1 has an object here, and version 2 msgpack in base64."""
    generation: int = 0


class CheckpointFile:
    """In a group's folder of products."""

    def __init__(self, folder: Path, layout: Layout, band_hz: tuple[float, float]) -> None:
        self._path, self._layout, self._band_hz = folder / "checkpoint.json", layout, band_hz
        self._arrays, self._digest = ArrayFile(folder), site_digest(layout.group)
        self._written = b""

    def draft(self, checkpoint: Checkpoint) -> Callable[[], None]:
        """What writes it. The old checkpoint or the new one is whole, whenever the power fails."""
        self._arrays.begin()
        state = checkpoint.pipeline and encode_state(checkpoint.pipeline, self._arrays.keep)
        saved = _File(
            _VERSION,
            self._digest,
            checkpoint.cursors,
            checkpoint.ended_sources,
            checkpoint.file_sizes,
            msgspec.Raw(msgspec.json.encode(state)),
            self._arrays.generation,
        )
        return partial(self._write, msgspec.json.encode(saved))

    def read(self) -> Checkpoint | None:
        """None if there is none."""
        if not self._path.exists():
            return None
        try:
            with self._path.open("rb") as file:
                content = file.read(_MAX_BYTES)
            version = msgspec.json.decode(content, type=_Version).version
            if version not in (1, _VERSION):
                raise ValueError(f"it has format version {version}")
            saved = msgspec.json.decode(content, type=_File)
            state = self._state(saved)
        except (ValueError, TypeError, msgspec.DecodeError) as error:
            raise InputError(
                f"cannot read {self._path}: {error}. Move its folder away, "
                "and the node will make the products again from the recording"
            ) from error
        return Checkpoint(saved.cursors, saved.ended_sources, saved.file_sizes, state)

    def _write(self, content: bytes) -> None:
        if content != self._written:  # spare an idle node's card
            self._arrays.commit()
            replace_file(self._path, content)
            self._written = content
            self._arrays.tidy()

    def _state(self, saved: _File) -> PipelineState | None:
        is_same_group = saved.site_digest == self._digest
        self._arrays.generation, state = saved.generation, None
        if saved.version == 1:
            state = migrated_state(saved.pipeline, self._layout, self._band_hz, is_same_group)
        elif packed := msgspec.json.decode(saved.pipeline, type=bytes | None):
            state = decode_state(packed, PipelineState, self._arrays.fetch)
        if state is None or is_same_group:
            return state
        _logger.warning(
            "group %s has other sensors now; its flags and calibration start anew",
            self._layout.group.id,
        )
        refill = Refill(state.refill.first_step)
        return PipelineState(state.grid, state.next_step, refill, state.processed_ns)
