"""What a problem and an alert hold, and which of two is worse."""

from collections.abc import Sequence
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from ...protocol.messages.flags import FLAG_CODES, Severity, severity_of

Kind = Literal["group", "source", "node", "hub"]
State = Literal["waiting", "ok", "warning", "fault", "stale", "finished"]
Key = tuple[str, str, str | None, str]

CUTS_OFF_DATA = ("driver_lost", "no_input", "no_data", "unknown_channels")
"""The alarms of a source that explain why its groups are silent."""
_SAME_AS = {"gaps": "availability"}  # two measures of one loss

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
    affects: tuple[str, ...] = ()
    """The sensors of a group's problem, and the groups of any other. None means all."""
    parts: tuple[str, ...] = ()
    """What it is made of, down to components. A new part is a new fault."""
    replaces: tuple[Key, ...] = ()
    """The problems that have been merged into it."""

    @property
    def key(self) -> Key:
        """What makes it the same problem while its message or level changes."""
        is_silence = self.kind == "source" and self.code in CUTS_OFF_DATA
        code = CUTS_OFF_DATA[0] if is_silence else _SAME_AS.get(self.code, self.code)
        return self.kind, self.owner, self.sensor, code

    @property
    def groups(self) -> tuple[str, ...]:
        """Those that it is known to concern."""
        return (self.owner,) if self.kind == "group" else self.affects


class Alert(Problem, frozen=True):
    """A problem from its opening on. One that is read from the past has no id."""

    id: int | None = None
    opened_ns: int | None = None
    closed_ns: int | None = None
    acknowledged_ns: int | None = None
    note: str = ""
    count: int = 1
    """How often it has come."""


def combined(problem: Problem, others: Sequence[Problem]) -> Problem:
    """The problem, standing for these as well."""
    every = problem, *others
    return replace(
        problem,
        affects=tuple(dict.fromkeys(name for one in every for name in one.affects)),
        parts=tuple(dict.fromkeys(part for one in every for part in one.parts)),
        replaces=tuple({key for one in every for key in (one.key, *one.replaces)} - {problem.key}),
    )


def worst_first(alert: Alert) -> tuple[bool, bool, int, str]:
    """Sorts the worst first, and what has been acknowledged last."""
    rank = _WORST_FIRST.index(alert.code) if alert.code in _WORST_FIRST else len(_WORST_FIRST)
    return alert.acknowledged_ns is not None, alert.level != "fault", rank, alert.owner
