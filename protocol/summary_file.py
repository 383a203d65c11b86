"""Reading back the summary.json that `process` wrote."""

from pathlib import Path

import msgspec

from .errors import InputError
from .findings import prefer_measured
from .reports import Estimate, Flag

_MAX_BYTES = 2**28


class _Velocities(msgspec.Struct):
    vp: Estimate
    vs: Estimate


class _Group(_Velocities):
    measured: _Velocities | None = None
    rayleigh: list[tuple[float, float]] = []
    flags: list[Flag] = []

    @property
    def best_velocities(self) -> tuple[Estimate, Estimate]:
        measured = self.measured or self
        return prefer_measured(measured.vp, self.vp), prefer_measured(measured.vs, self.vs)


class StoredSummary(msgspec.Struct):
    groups: dict[str, _Group]
    site: str = "Site"
    warnings: list[str] = []


def read_summary(path: Path) -> StoredSummary:
    try:
        with path.open("rb") as file:
            return msgspec.json.decode(file.read(_MAX_BYTES), type=StoredSummary)
    except (OSError, msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(f"cannot read {path} as a summary.json of `process`: {error}") from error
