"""Recordings as miniSEED, sample for sample."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..protocol.base.blocks import Block, Samples, duration_ns
from ..protocol.base.errors import InputError
from ..protocol.base.intervals import Intervals
from ..protocol.base.times import format_time
from ..protocol.base.units import SECOND_NS
from ..protocol.formats.miniseed_writer import synced_size
from ..protocol.storage.folder import WRITE_ERRORS, make_folder
from ..protocol.storage.recording import Recording, find_recordings
from .export_targets import SdsTree, SingleFile

_BUFFER_SAMPLES = 2**15  # of each channel for one write, so that few records are left part empty
_STAMP_TOLERANCE_NS = 500  # blocks join only within half of miniSEED 2's finest step, 1 us


@dataclass
class Exported:
    """What was written: the times and the count of samples, by channel."""

    covered: dict[str, Intervals] = field(default_factory=lambda: defaultdict(Intervals))
    samples: Counter[str] = field(default_factory=Counter)
    repeated_blocks: int = 0
    warnings: list[str] = field(default_factory=list)


@dataclass(eq=False)
class _Stretch:
    start_ns: int
    rate_hz: float
    sequence: int
    count: int = 0
    written: int = 0
    parts: list[Samples] = field(default_factory=list)
    kind: str = ""
    timing_quality: int | None = None
    """Of the parts that wait."""

    @property
    def due_ns(self) -> int:
        return self.start_ns + duration_ns(self.count, self.rate_hz)


@dataclass(frozen=True)
class Request:
    """What to export, and where. `is_tree` asks for SDS, and `version` is miniSEED's."""

    out: Path
    span_ns: tuple[int, int]
    is_tree: bool = False
    version: int = 2
    overwrite: bool = False


def export(data_dir: Path, request: Request, advance: Callable[[], None]) -> Exported:
    """Write all recordings under a data folder. `advance` is called for each block read."""
    paths = find_recordings(data_dir)
    if not paths:
        raise InputError(f"{data_dir} holds no recording: name the folder given as --data-dir")
    out, result = request.out.resolve(), Exported()
    with ExitStack() as stack:
        recordings = [stack.enter_context(closing(Recording(path))) for path in paths]
        if not request.is_tree:
            _require_replaceable(out, recordings, request.overwrite)
        make_folder(out if request.is_tree else out.parent)
        draft = out.with_name(f"{out.name}.new")
        sink = (
            SdsTree(out, request.version) if request.is_tree else SingleFile(draft, request.version)
        )
        stack.callback(sink.discard)
        for recording in recordings:
            for block in _joined(recording, request.span_ns, result, advance):
                sink.write(block)
            result.warnings += _remarks(recording)
        if not result.samples:
            raise InputError(f"{data_dir} holds no samples in that span: {_extent(recordings)}")
        for path in sink.paths:
            synced_size(path)
        if not request.is_tree:
            draft.replace(out)
        try:
            for recording in recordings:
                recording.note_export(out, *request.span_ns, replaces=not request.is_tree)
        except WRITE_ERRORS as error:
            result.warnings.append(f"the export could not be noted under {data_dir}: {error}")
    return result


def _require_replaceable(out: Path, recordings: list[Recording], overwrite: bool) -> None:
    """Only our own earlier export is replaced unasked, and only while it can be made again."""
    if out.is_dir():
        raise InputError(f"{out} is a folder: name a file, or add --sds")
    if out.exists() and (not out.is_file() or find_recordings(out)):
        raise InputError(f"{out} is not a file that an export may replace: give another --out")
    if overwrite or not out.exists() or not out.stat().st_size:
        return
    if not any(one.was_exported_to(out) for one in recordings) or any(
        one.discarded(exported=kind) for one in recordings for kind in (True, False)
    ):
        raise InputError(f"{out} may hold the only copy of its data: name another, or --overwrite")


def _extent(recordings: list[Recording]) -> str:
    times = [time_ns for one in recordings for time_ns in one.extent_ns() or ()]
    if not times:
        return "nothing has been recorded"
    return f"it runs from {format_time(min(times))} to {format_time(max(times))}"


def _remarks(recording: Recording) -> Iterator[str]:
    if recording.damaged_entries:
        yield f"{recording.path}: skipped {recording.damaged_entries} damaged blocks"
    for exported, how in ((True, "after an export"), (False, "WITHOUT having been exported")):
        if gone := recording.discarded(exported=exported):
            yield (
                f"{recording.path}: {gone.blocks} blocks from {format_time(gone.start_ns)} to "
                f"{format_time(gone.end_ns)} were deleted to make room, {how}"
            )


def _joined(
    recording: Recording, span_ns: tuple[int, int], result: Exported, advance: Callable[[], None]
) -> Iterator[Block]:
    """Long blocks. A block that came twice is given once; other overlaps are all kept."""
    growing: dict[tuple[str, ...], list[_Stretch]] = defaultdict(list)
    seen_at_ns, seen = None, set[tuple[object, ...]]()
    for sequence, whole in recording.in_time_order(*span_ns):
        advance()
        if whole.start_ns != seen_at_ns:
            seen_at_ns, seen = whole.start_ns, set()
        identity = whole.channels, whole.rate_hz, hashlib.sha256(whole.samples.tobytes()).digest()
        if identity in seen:
            result.repeated_blocks += 1
            continue
        seen.add(identity)
        if not (block := whole.between(*span_ns)).count:
            continue
        for name in block.channels:
            result.samples[name] += block.count
            result.covered[name].add(block.start_ns, block.end_ns, SECOND_NS / block.rate_hz / 2)
        stretches = growing[block.channels]
        for ended in [
            one for one in stretches if one.due_ns < block.start_ns - _STAMP_TOLERANCE_NS
        ]:
            stretches.remove(ended)
            yield from _drain(block.channels, ended)
        stretch = _stretch_for(stretches, block, sequence)
        is_full = stretch.count - stretch.written >= _BUFFER_SAMPLES
        if is_full or stretch.timing_quality != block.timing_quality:
            yield from _drain(block.channels, stretch)
        stretch.parts.append(block.samples)
        stretch.count, stretch.sequence = stretch.count + block.count, sequence
        stretch.timing_quality = block.timing_quality
    for channels, stretches in growing.items():
        for stretch in stretches:
            yield from _drain(channels, stretch)


def _stretch_for(stretches: list[_Stretch], block: Block, sequence: int) -> _Stretch:
    """Where a clock stepped back, two fit: take the one that the block followed on the wire."""
    fitting = [
        one
        for one in stretches
        if (one.rate_hz, one.kind) == (block.rate_hz, block.samples.dtype.str)
        and abs(one.due_ns - block.start_ns) <= _STAMP_TOLERANCE_NS
    ]
    if not fitting:
        fitting = [_Stretch(block.start_ns, block.rate_hz, sequence, kind=block.samples.dtype.str)]
        stretches += fitting
    return min(fitting, key=lambda one: (one.sequence > sequence, abs(sequence - one.sequence)))


def _drain(channels: tuple[str, ...], stretch: _Stretch) -> Iterator[Block]:
    if stretch.parts:
        start_ns = stretch.start_ns + duration_ns(stretch.written, stretch.rate_hz)
        samples = np.hstack(stretch.parts)
        yield Block(channels, start_ns, stretch.rate_hz, samples, stretch.timing_quality)
        stretch.parts, stretch.written = [], stretch.count
