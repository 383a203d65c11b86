"""What a problem and an alert hold, and which of two is worse."""

from collections.abc import Iterator, Sequence
from typing import Literal

from msgspec import Struct

from ...protocol.messages.reports import Flag

Kind = Literal["group", "source", "node", "hub"]
Level = Literal["warning", "fault"]
State = Literal["waiting", "ok", "warning", "fault", "stale", "finished"]

FAULT_FLAGS = ("dead", "gap", "band", "timing", "swapped", "reversed")
_WORST_FIRST = (
    *("disk_full", "node_lost", "driver_lost", "no_input", "no_data", "unknown_channels"),
    *("stale", "waiting", *FAULT_FLAGS, "disk_low", "clipped", "gain", "noisy"),
)
CUTS_OFF_DATA = ("driver_lost", "no_input", "no_data", "unknown_channels")


class Problem(Struct, frozen=True):
    kind: Kind
    owner: str
    sensor: str | None
    code: str
    level: Level
    message: str

    @property
    def key(self) -> tuple[str, str, str | None, str]:
        return self.kind, self.owner, self.sensor, self.code


class Alert(Problem, frozen=True):
    """A problem from its opening on. One that is read from the past has no id."""

    id: int | None
    opened_ns: int | None
    closed_ns: int | None = None
    acknowledged_ns: int | None = None
    note: str = ""


def flag_problems(group_id: str, flags: Sequence[Flag]) -> Iterator[Problem]:
    for flag in flags:
        level: Level = "fault" if flag.code in FAULT_FLAGS else "warning"
        yield Problem("group", group_id, flag.sensor, flag.code, level, flag.message)


def worst_first(alert: Alert) -> tuple[bool, bool, int, str]:
    """Sorts the worst first, and what has been acknowledged last."""
    rank = _WORST_FIRST.index(alert.code) if alert.code in _WORST_FIRST else len(_WORST_FIRST)
    return alert.acknowledged_ns is not None, alert.level != "fault", rank, alert.owner
