"""models.jsonl: every model of a run, a line each, so that a later run can apply them."""

import hashlib
import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import msgspec

from ...protocol.base.errors import InputError
from ...protocol.messages.estimates import Estimates
from ...protocol.messages.reports import Estimate, Flag, TimeNs
from ...protocol.site.schema import Group
from ...wavefield.ground_roll.subtraction import RollFilter
from .calibration_file import checked_responses, reported, site_digest
from .doubt import Doubt
from .layout import Layout
from .model import Change, Model
from .state import decode_state, encode_state

FILE_NAME = "models.jsonl"
_VERSION = 1
_MAX_LINE_BYTES = 2**24  # the largest group's calibration takes a hundredth of this


class _Version(msgspec.Struct):
    version: int


class _Line(_Version):
    site_digest: str
    from_ns: TimeNs
    estimates: Estimates
    inferred_vs: Estimate
    left_out: tuple[str, ...]
    flags: tuple[Flag, ...]
    verified: tuple[str, ...]
    checked_from_ns: TimeNs
    changed: tuple[str, ...]
    corrected: tuple[str, ...]
    ground_changed_s: float | None
    roll_filter: bytes | None = None
    doubts: tuple[Doubt, ...] = ()
    rough: tuple[str, ...] = ()


def layout_digest(group: Group) -> str:
    """Velocities hold only for the offsets and the slope with which they were measured."""
    places = [sensor.offset for sensor in group.sensor], group.slope.dip, group.slope.uphill
    return hashlib.sha256(repr((site_digest(group), places)).encode()).hexdigest()[:16]


def model_line(layout: Layout, model: Model) -> bytes:
    """One line of the file."""
    change = model.change or Change()
    line = _Line(
        _VERSION,
        layout_digest(layout.group),
        model.from_ns,
        reported(layout, model),
        model.inferred_vs,
        layout.names(model.left_out),
        model.flags,
        layout.names(model.verified),
        model.checked_from_ns,
        layout.names(change.sensors),
        layout.names(change.corrected),
        change.ground_s,
        encode_state(model.roll_filter) if model.roll_filter else None,
        model.doubts,
        layout.names(model.rough),
    )
    return msgspec.json.encode(line) + b"\n"


def read_models(folder: Path, layout: Layout) -> Iterator[Model]:
    """The models that were made for this layout. `folder` holds a folder for each group."""
    path, digest = folder / layout.group.id / FILE_NAME, layout_digest(layout.group)
    number = count = 0
    try:
        with path.open("rb") as file:
            for raw in iter(partial(file.readline, _MAX_LINE_BYTES), b""):
                number += 1
                line = _decoded(raw.removeprefix(b"\xef\xbb\xbf"), path) if raw.strip() else None
                if line and line.site_digest == digest:
                    count += 1
                    yield _model(layout, line, path)
    except OSError as error:
        raise InputError(
            f"cannot read {path}: {error.strerror}; give --model the --out of an earlier `process` "
            "of this group, or a copy of a live run's products folder. Release 0.1 wrote no "
            "models: run `process` again, or use its results with --calibration"
        ) from error
    except InputError:
        raise
    except (ValueError, TypeError, msgspec.DecodeError) as error:
        raise InputError(f"{path}, line {number}, is not a model: {error}") from error
    if not count:
        raise InputError(
            f"{path} holds no model for group {layout.group.id} as the site file now describes "
            "its sensors, offsets and slope: run `process` without --model"
        )


def _decoded(raw: bytes, path: Path) -> _Line:
    if (version := msgspec.json.decode(raw, type=_Version).version) != _VERSION:
        raise InputError(f"{path} has format version {version}: upgrade gradnode to open it")
    return msgspec.json.decode(raw, type=_Line)


def _model(layout: Layout, line: _Line, path: Path) -> Model:
    found = line.estimates
    if [one.id for one in found.sensors] != [one.id for one in layout.group.sensor]:
        raise ValueError("it does not list the group's sensors")
    vp, vs = found.measured_vp.value, found.measured_vs.value
    values = [one for one in (vp, vs, line.inferred_vs.value) if one is not None]
    if not all(0 < one < math.inf for one in values) or (vp and vs and vp <= vs):
        raise ValueError("its velocities must be positive, with vs under vp")
    change = Change(
        layout.numbers(line.changed), layout.numbers(line.corrected), line.ground_changed_s
    )
    roll_filter = decode_state(line.roll_filter, RollFilter) if line.roll_filter else None
    if roll_filter and not (roll_filter.sensors and {*roll_filter.sensors} <= {*layout.surface}):
        raise ValueError("its ground roll filter is not for the group's surface sensors")
    model = Model(
        line.from_ns,
        *checked_responses(layout, found.sensors, path),
        msgspec.structs.replace(found, sensors=()),
        inferred_vs=line.inferred_vs,
        left_out=layout.numbers(line.left_out),
        flags=line.flags,
        verified=layout.numbers(line.verified),
        checked_from_ns=line.checked_from_ns,
        roll_filter=roll_filter,
        change=None if change == Change() else change,
        doubts=line.doubts,
        rough=layout.numbers(line.rough),
    )
    return model.with_velocities(layout.group)
