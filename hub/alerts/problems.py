"""What a problem and an alert hold, and which of two is worse."""

from collections.abc import Iterator, Sequence
from typing import Literal

from msgspec import Struct

from ...protocol.messages.flags import FLAG_CODES, Severity, severity_of
from ...protocol.messages.reports import Flag

Kind = Literal["group", "source", "node", "hub"]
State = Literal["waiting", "ok", "warning", "fault", "stale", "finished"]

CUTS_OFF_DATA = ("driver_lost", "no_input", "no_data", "unknown_channels")
"""The alarms of a source that explain why its groups are silent."""

# Lost data come before any flag. A low disk comes between the faults and the warnings.
_WORST_FIRST = (
    *("disk_full", "node_lost", *CUTS_OFF_DATA, "stale", "waiting"),
    *(code for code in FLAG_CODES if severity_of(code) == "fault"),
    "disk_low",
    *(code for code in FLAG_CODES if severity_of(code) != "fault"),
)


class Problem(Struct, frozen=True):
    """Something wrong with its `owner`: a group, a source, a node, or the hub itself."""

    kind: Kind
    owner: str
    sensor: str | None
    code: str
    level: Severity
    message: str

    @property
    def key(self) -> tuple[str, str, str | None, str]:
        """What makes it the same problem while its message or level changes."""
        return self.kind, self.owner, self.sensor, self.code


class Alert(Problem, frozen=True):
    """A problem from its opening on. One that is read from the past has no id."""

    id: int | None
    opened_ns: int | None
    closed_ns: int | None = None
    acknowledged_ns: int | None = None
    note: str = ""


def flag_problems(group_id: str, flags: Sequence[Flag]) -> Iterator[Problem]:
    """One for each flag, at the severity that the table of flag codes gives it."""
    for flag in flags:
        level = severity_of(flag.code)
        yield Problem("group", group_id, flag.sensor, flag.code, level, flag.message)


def worst_first(alert: Alert) -> tuple[bool, bool, int, str]:
    """Sorts the worst first, and what has been acknowledged last."""
    rank = _WORST_FIRST.index(alert.code) if alert.code in _WORST_FIRST else len(_WORST_FIRST)
    return alert.acknowledged_ns is not None, alert.level != "fault", rank, alert.owner
