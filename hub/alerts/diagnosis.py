"""What is wrong on the site at this moment, from the state of its groups, nodes and sources."""

import time
from dataclasses import dataclass, field

from ...protocol.base.times import format_duration
from ...protocol.formats.coverage import some_of
from ...protocol.messages.flags import severity_of
from ...protocol.messages.status import Alarm
from ...protocol.site.schema import Site
from ..state.links import NODE_LOST_AFTER_S
from ..state.site_state import GroupSnapshot, SiteState
from .problems import CUTS_OFF_DATA, Kind, Problem, State, flag_problems


@dataclass
class Diagnosis:
    """Each group's state and every problem, at one moment."""

    states: dict[str, State] = field(default_factory=dict)
    problems: list[Problem] = field(default_factory=list)
    heard: set[tuple[str, str]] = field(default_factory=set)
    """The kinds and owners that report now. Only they can show that a problem is over."""


def state_of(site: Site, now: GroupSnapshot, is_cut_off: bool = False) -> State:
    """Silence counts before flags, so that old news is never shown as sound."""
    if now.is_finished:
        return "finished"
    if now.heard_s is None:
        return "waiting"
    if is_cut_off or time.monotonic() - now.heard_s >= site.limits.silence:
        return "stale"
    if any(severity_of(flag.code) == "fault" for flag in now.group_state.flags):
        return "fault"
    return "warning" if now.group_state.flags or (now.status and now.status.alarms) else "ok"


def diagnose(site: Site, live: SiteState, *, has_settled: bool) -> Diagnosis:
    """A lost node or source is one problem, however many groups fall silent with it."""
    found = Diagnosis(heard={("hub", "")})
    lost_nodes, dead_sources = _diagnose_links(live, found)
    waiting = []
    for group in site.group:
        now, is_cut_off = live.groups[group.id], live.links.node_of[group.id] in lost_nodes
        state = found.states[group.id] = state_of(site, now, is_cut_off)
        is_explained = is_cut_off or bool(
            dead_sources and (group.sources is None or not dead_sources.isdisjoint(group.sources))
        )
        if state == "waiting":
            waiting += [group.id] * (not is_explained)
        elif state != "stale":
            found.heard.add(("group", group.id))
            found.problems += flag_problems(group.id, now.group_state.flags)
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


def _diagnose_links(live: SiteState, found: Diagnosis) -> tuple[set[str], set[str]]:
    """Returns the nodes that are lost, and the sources that give no data."""
    lost_nodes, dead_sources = set(), set()
    for node, age_s in live.links.nodes():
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
    for source in live.links.sources().values():
        found.heard.add(("source", source.id))
        found.problems += (_problem("source", source.id, alarm) for alarm in source.alarms)
        if any(alarm.code in CUTS_OFF_DATA for alarm in source.alarms):
            dead_sources.add(source.id)
    if error := live.links.write_error:
        message = f"The hub cannot store QC ({error}): free its disk. Nodes keep it meanwhile"
        found.problems.append(_problem("hub", "", Alarm("disk_full", message)))
    return lost_nodes, dead_sources


def _problem(kind: Kind, owner: str, alarm: Alarm) -> Problem:
    return Problem(kind, owner, None, alarm.code, alarm.level, alarm.message)
