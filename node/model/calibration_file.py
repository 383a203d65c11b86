"""Calibrations as they are reported, exported, and read back to be frozen."""

import hashlib
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import msgspec
import numpy as np

from ...protocol.base.errors import InputError
from ...protocol.messages.estimates import Estimates, SensorCalibration
from ...protocol.site.schema import Group
from ...protocol.storage.folder import replace_file
from ...wavefield.arrays import Real
from ...wavefield.calibration.planting import Planting
from ...wavefield.calibration.responses import Responses
from .layout import Layout
from .model import Model

FILE_NAME = "calibration.json"
_VERSION = 1
_MAX_BYTES = 2**20  # the largest group takes a tenth of this
_LARGEST_CONDITION = 1e7  # of a matrix: beyond it, single precision cannot undo it
_LONGEST_DELAY_S = 10.0  # no band's filter is long enough to undo more

_plantings = WeakKeyDictionary[Responses, list[Planting]]()  # responses belong to one layout


class _File(msgspec.Struct):
    version: int
    group: str
    site_digest: str
    sensors: tuple[SensorCalibration, ...]


def site_digest(group: Group) -> str:
    """A calibration comes on top of the site file, so it holds only while that says the same."""
    description = repr(
        [sensor.model_dump(exclude={"offset", "depth_sigma"}) for sensor in group.sensor]
    )
    return hashlib.sha256(description.encode()).hexdigest()[:16]


def plantings(layout: Layout, responses: Responses) -> list[Planting]:
    """How each sensor stands and is wired, against what the site file says of it."""
    if responses not in _plantings:
        matrices = responses.matrix @ layout.nominal.undoing
        _plantings[responses] = [Planting.of(matrix) for matrix in matrices]
    return _plantings[responses]


def described(layout: Layout, responses: Responses, sigmas: Real) -> tuple[SensorCalibration, ...]:
    """The responses as they are reported: rounded, and on top of the site file."""

    def rounded(values: Real, digits: int) -> Any:
        return tuple((values.round(digits) + 0.0).tolist())

    matrices: Any = ((responses.matrix @ layout.nominal.undoing).round(7) + 0.0).tolist()
    return tuple(
        SensorCalibration(
            sensor.id,
            tuple(map(tuple, matrices[n])),  # type: ignore[arg-type]
            rounded(responses.delay_s[n], 9),
            rounded(responses.natural_frequency_hz[n], 5) if sensor.natural_frequency else None,
            rounded(responses.damping[n], 5) if sensor.natural_frequency else None,
            None if np.isnan(sigmas[n]) else float(f"{sigmas[n]:.2g}"),
            rounded(planting.gains, 4),
            round(planting.azimuth_deg, 2) + 0.0,
            round(planting.tilt_deg, 2),
        )
        for n, (sensor, planting) in enumerate(
            zip(layout.group.sensor, plantings(layout, responses), strict=True)
        )
    )


def reported(layout: Layout, model: Model) -> Estimates:
    """A model's estimates with its calibration, for the summary and the hub."""
    sensors = described(layout, model.responses, model.sigmas)
    return msgspec.structs.replace(model.estimates, sensors=sensors)


def responses_of(layout: Layout, sensors: tuple[SensorCalibration, ...]) -> tuple[Responses, Real]:
    """The inverse of `described`."""
    nominal = layout.nominal
    responses = Responses(
        np.array([one.matrix for one in sensors]) @ nominal.matrix,
        np.array([one.delay_s for one in sensors]),
        np.array(
            [
                one.natural_frequency or own
                for one, own in zip(sensors, nominal.natural_frequency_hz, strict=True)
            ]
        ),
        np.array([one.damping or own for one, own in zip(sensors, nominal.damping, strict=True)]),
    )
    return responses, np.array([one.sigma for one in sensors], dtype=np.float64)


def write_calibration(folder: Path, group: Group, sensors: tuple[SensorCalibration, ...]) -> None:
    """Replace the calibration in a group's folder."""
    content = msgspec.json.encode(_File(_VERSION, group.id, site_digest(group), sensors))
    replace_file(folder / FILE_NAME, msgspec.json.format(content) + b"\n")


def read_calibration(folder: Path, layout: Layout) -> Responses:
    """`folder` holds a folder for each group, as `process` and live nodes write them."""
    group = layout.group
    path = folder / group.id / FILE_NAME
    try:
        with path.open("rb") as file:
            saved = msgspec.json.decode(
                file.read(_MAX_BYTES).removeprefix(b"\xef\xbb\xbf"), type=_File
            )
    except OSError as error:
        raise InputError(
            f"cannot read {path}: {error.strerror}; give --calibration the --out of an earlier "
            "`process`, or a copy of a live run's products folder"
        ) from error
    except (ValueError, msgspec.DecodeError) as error:
        raise InputError(f"{path} is not a calibration of up to 1 MiB: {error}") from error
    if saved.version != _VERSION:
        raise InputError(f"{path} has format version {saved.version}: upgrade gradnode to open it")
    if saved.site_digest != site_digest(group) or [s.id for s in saved.sensors] != [
        s.id for s in group.sensor
    ]:
        raise InputError(
            f"{path} was made when the site file described group {group.id}'s sensors "
            "otherwise: calibrate again"
        )
    return checked_responses(layout, saved.sensors, path)[0]


def checked_responses(
    layout: Layout, sensors: tuple[SensorCalibration, ...], path: Path
) -> tuple[Responses, Real]:
    """As `responses_of`, for what was read from a file that someone may have edited."""
    responses, sigmas = responses_of(layout, sensors)
    if (
        not np.linalg.cond(responses.matrix).max() <= _LARGEST_CONDITION
        or np.abs(responses.delay_s).max() > _LONGEST_DELAY_S
    ):
        raise InputError(
            f"{path} holds a matrix that cannot be undone, "
            f"or a delay of over {_LONGEST_DELAY_S:g} s"
        )
    return responses, sigmas
