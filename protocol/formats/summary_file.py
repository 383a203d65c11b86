"""Reading back the summary.json that `process` wrote."""

from pathlib import Path
from typing import TypeVar

import msgspec

from ..base.errors import InputError
from ..messages.estimates import prefer_measured
from ..messages.reports import Estimate, Flag

_MAX_BYTES = 2**28  # bounds the memory that a wrong file can take


class _Velocities(msgspec.Struct):
    vp: Estimate
    vs: Estimate


class _Group(_Velocities):
    measured: _Velocities | None = None

    @property
    def best_velocities(self) -> tuple[Estimate, Estimate]:
        measured = self.measured or self
        return prefer_measured(measured.vp, self.vp), prefer_measured(measured.vs, self.vs)


class _WholeGroup(_Group, kw_only=True):
    measured: _Velocities
    rayleigh: list[tuple[float, float]]
    flags: list[Flag]


class SummaryVelocities(msgspec.Struct):
    """Only the groups' velocities, so that a summary which lacks the rest still serves."""

    groups: dict[str, _Group]


class WholeSummary(msgspec.Struct):
    """Nothing has a default, so that a report cannot pass missing flags off as none."""

    site: str
    groups: dict[str, _WholeGroup]
    warnings: list[str]


Part = TypeVar("Part", SummaryVelocities, WholeSummary)


def read_summary(path: Path, part: type[Part]) -> Part:
    """The keys that `part` describes, validated. Others are ignored."""
    try:
        with path.open("rb") as file:
            return msgspec.json.decode(file.read(_MAX_BYTES), type=part)
    except (OSError, msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(f"cannot read {path} as a summary.json of `process`: {error}") from error
