"""Whether files and options make one gather, and the ground under it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..protocol.base.errors import InputError
from ..protocol.formats.gather_files import GatherFile
from ..protocol.formats.summary_file import SummaryVelocities, read_summary
from ..wavefield.arrays import Real
from ..wavefield.ground import Ground

SAME_PLACE_M = 0.05  # forgives the rounding of headers, yet is far under a trace spacing


@dataclass(frozen=True)
class Known:
    """What was measured of the source's force."""

    force: Path | None
    buried: Path | None
    tractions: tuple[Path, Path] | None
    density: float | None
    depth_m: float | None

    def __post_init__(self) -> None:
        if sum(map(bool, (self.force, self.buried, self.tractions))) > 1:
            raise InputError("give only one of --force, --buried and --tractions")
        if (self.force or self.tractions) and not (self.density or 0) > 0:
            raise InputError("--force and --tractions need --density")


def choose_ground(vp: float | None, vs: float | None, summary_path: Path | None) -> Ground:
    """--vp and --vs come first."""
    groups = read_summary(summary_path, SummaryVelocities).groups if summary_path else {}
    chosen = []
    for number, (name, given) in enumerate((("vp", vp), ("vs", vs))):
        values = (group.best_velocities[number].value for group in groups.values())
        known = [given] if given else [value for value in values if value]
        if not known:
            remedy = f"{summary_path} resolves none" if summary_path else "or --velocities"
            raise InputError(f"give --{name}, {'as ' * bool(summary_path)}{remedy}")
        chosen.append(float(np.median(known)))
    if not 0 < chosen[1] < chosen[0]:
        raise InputError(f"vs = {chosen[1]:g} must be below vp = {chosen[0]:g}: correct one")
    return Ground(*chosen)


def require_match(one: GatherFile, other: GatherFile, *, is_one_trace: bool = False) -> None:
    """Raise unless both have the same sampling and positions; for one trace, only the sampling."""
    traces = 1 if is_one_trace else len(one.samples)
    facts = {
        "count of traces": (traces, len(other.samples)),
        "count of samples": (one.samples.shape[1], other.samples.shape[1]),
        "sample interval": (one.interval_s, other.interval_s),
        "delay": (one.delay_s, other.delay_s),
    }
    for what, (wanted, found) in facts.items():
        if wanted != found:
            raise InputError(
                f"{other.path} does not match {one.path}: its {what} is {found}, not {wanted}"
            )
    if not is_one_trace:
        apart = np.hstack([one.sources_m - other.sources_m, one.receivers_m - other.receivers_m])
        for trace in np.flatnonzero(np.abs(apart).max(axis=1) > SAME_PLACE_M):
            raise InputError(
                f"{other.path} does not match {one.path}: trace {trace + 1} has other positions"
            )


def require_geometry(file: GatherFile, values_m: Real, what: str) -> None:
    """Raise if all traces have the same value, as they do where headers were left empty."""
    if not np.ptp(values_m, axis=0).any():
        raise InputError(
            f"{file.path} is missing its geometry: every trace has the same {what}. "
            "Put it in the headers, or give the right kind of gather"
        )


def require_one_place(file: GatherFile, places_m: Real, what: str) -> None:
    """Raise unless all traces share one position. `what` is "source" or "receiver"."""
    if np.ptp(places_m, axis=0).max() > SAME_PLACE_M:
        raise InputError(f"{file.path} has more than one {what} position: give one {what} gather")
