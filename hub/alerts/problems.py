"""What is wrong at this moment, and how badly."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal

from msgspec import Struct

from ...protocol.base.times import format_duration
from ...protocol.formats.coverage import some_of
from ...protocol.messages.reports import Flag
from ...protocol.messages.status import Alarm
from ...protocol.site.schema import Site
from ..state.board import Board, GroupNow
from ..state.links import NODE_LOST_AFTER_S

Kind = Literal["group", "source", "node", "hub"]
Level = Literal["warning", "fault"]
State = Literal["waiting", "ok", "warning", "fault", "stale", "finished"]

_FAULT_FLAGS = ("dead", "gap", "band", "timing", "swapped", "reversed")
_WORST_FIRST = (
    *("disk_full", "node_lost", "driver_lost", "no_input", "no_data", "unknown_channels"),
    *("stale", "waiting", *_FAULT_FLAGS, "disk_low", "clipped", "gain", "noisy"),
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


@dataclass
class Survey:
    states: dict[str, State] = field(default_factory=dict)
    problems: list[Problem] = field(default_factory=list)
    heard: set[tuple[str, str]] = field(default_factory=set)
    """The kinds and owners that report now. Only they can show that a problem is over."""


def state_of(site: Site, now: GroupNow, is_cut_off: bool = False) -> State:
    if now.is_finished:
        return "finished"
    if now.heard_s is None:
        return "waiting"
    if is_cut_off or time.monotonic() - now.heard_s >= site.limits.silence:
        return "stale"
    if any(flag.code in _FAULT_FLAGS for flag in now.standing.flags):
        return "fault"
    return "warning" if now.standing.flags or (now.status and now.status.alarms) else "ok"


def flag_problems(group_id: str, flags: Sequence[Flag]) -> Iterator[Problem]:
    for flag in flags:
        level: Level = "fault" if flag.code in _FAULT_FLAGS else "warning"
        yield Problem("group", group_id, flag.sensor, flag.code, level, flag.message)


def survey(site: Site, board: Board, *, has_settled: bool) -> Survey:
    """A lost node or source is one problem, however many groups fall silent with it."""
    found = Survey(heard={("hub", "")})
    lost_nodes, dead_sources = _survey_links(board, found)
    waiting = []
    for group in site.group:
        now, is_cut_off = board.groups[group.id], board.links.node_of[group.id] in lost_nodes
        state = found.states[group.id] = state_of(site, now, is_cut_off)
        is_explained = is_cut_off or bool(
            dead_sources and (group.sources is None or not dead_sources.isdisjoint(group.sources))
        )
        if state == "waiting":
            waiting += [group.id] * (not is_explained)
        elif state != "stale":
            found.heard.add(("group", group.id))
            found.problems += flag_problems(group.id, now.standing.flags)
            alarms = now.status.alarms if now.status else ()
            found.problems += (_problem("group", group.id, alarm) for alarm in alarms)
        elif has_settled and not is_explained:
            silence = format_duration(time.monotonic() - (now.heard_s or 0))
            alarm = Alarm("stale", f"No data for {silence}: check its cables, power and node")
            found.problems.append(_problem("group", group.id, alarm))
    if waiting and has_settled:
        alarm = Alarm(
            "waiting", f"No data yet from {some_of(waiting)}: start their driver and node"
        )
        found.problems.append(_problem("hub", "", alarm))
    return found


def severity(alert: Alert) -> tuple[bool, bool, int, str]:
    """Sorts the worst first, and what has been acknowledged last."""
    rank = _WORST_FIRST.index(alert.code) if alert.code in _WORST_FIRST else len(_WORST_FIRST)
    return alert.acknowledged_ns is not None, alert.level != "fault", rank, alert.owner


def _survey_links(board: Board, found: Survey) -> tuple[set[str], set[str]]:
    """Returns the nodes that are lost, and the sources that give no data."""
    lost_nodes, dead_sources = set(), set()
    for node, age_s in board.links.nodes():
        alarms = node.alarms
        if age_s >= NODE_LOST_AFTER_S:
            groups = some_of([group.id for group in node.groups])
            message = (
                f"Silent for {format_duration(age_s)}, with {groups}: check its power and network"
            )
            alarms = (Alarm("node_lost", message),)
            lost_nodes.add(node.name)
        else:
            found.heard.add(("node", node.name))
        found.problems += (_problem("node", node.name, alarm) for alarm in alarms)
    for source in board.links.sources().values():
        found.heard.add(("source", source.id))
        found.problems += (_problem("source", source.id, alarm) for alarm in source.alarms)
        if any(alarm.code in CUTS_OFF_DATA for alarm in source.alarms):
            dead_sources.add(source.id)
    if error := board.links.write_error:
        message = f"The hub cannot store QC ({error}): free its disk. Nodes keep it meanwhile"
        found.problems.append(_problem("hub", "", Alarm("disk_full", message)))
    return lost_nodes, dead_sources


def _problem(kind: Kind, owner: str, alarm: Alarm) -> Problem:
    return Problem(kind, owner, None, alarm.code, alarm.level, alarm.message)
