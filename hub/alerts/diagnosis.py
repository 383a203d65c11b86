"""What is wrong on the site at this moment, from the state of its groups, nodes and sources."""

import time
from collections import defaultdict
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field

from msgspec.structs import replace

from ...protocol.base.times import format_duration
from ...protocol.formats.coverage import some_of
from ...protocol.messages.flags import severity_of
from ...protocol.messages.reports import Flag
from ...protocol.messages.status import Alarm
from ...protocol.site.schema import Group, Site
from ..state.links import NODE_LOST_AFTER_S
from ..state.site_state import GroupSnapshot, SiteState
from .clocks import clock_problems
from .group_problems import group_problems
from .merging import merged
from .problems import CUTS_OFF_DATA, Key, Kind, Problem, State

_AFTERMATH_S = 10.0  # beyond the wait for lagging channels, a `gap` flag stands so long


@dataclass
class Diagnosis:
    """Each group's state and every problem, at one moment."""

    states: dict[str, State] = field(default_factory=dict)
    problems: list[Problem] = field(default_factory=list)
    kept: set[Key] = field(default_factory=set)
    """Alerts that are not over, though they would not open now."""
    heard: set[tuple[str, str]] = field(default_factory=set)
    """The kinds and owners that report now. Only they can show that a problem is over."""


def state_of(site: Site, now: GroupSnapshot, is_cut_off: bool = False) -> State:
    """Silence counts before flags, so that old news is never shown as sound."""
    if now.is_finished:
        return "finished"
    if now.heard_s is None:
        return "waiting"
    alarms, pause_s = (now.status.alarms, now.status.pause_s) if now.status else ((), 0.0)
    if is_cut_off or time.monotonic() - now.heard_s >= site.limits.silence + pause_s:
        return "stale"
    levels = {severity_of(flag.code) for flag in now.group_state.flags}
    levels.update(alarm.level for alarm in alarms)
    return "fault" if "fault" in levels else "warning" if levels else "ok"


class Diagnostician:
    """A lost node or source is one problem, however many groups and sensors it takes with it."""

    def __init__(self, site: Site, live: SiteState) -> None:
        self._site, self._live = site, live
        self._sources_of = {g.id: [one.id for one in site.sources_of(g)] for g in site.group}
        self._outages: dict[tuple[str, str | None], tuple[Key, float]] = {}
        """For a group, or a sensor of it: the alert on its silence, and when that last stood."""

    def source_of(self, group_id: str) -> str | None:
        """The one that carries a group, if only one does."""
        status = self._live.groups[group_id].status
        sources = (status and status.sources) or self._sources_of[group_id]
        return sources[0] if len(sources) == 1 else None

    def diagnose(
        self, standing: Container[Key], passed: Mapping[str, Sequence[Flag]], *, has_settled: bool
    ) -> Diagnosis:
        """`standing` are the open alerts, and `passed` are flags that cleared unseen."""
        found, live = Diagnosis(heard={("hub", "")}), self._live
        causes, clocks = _link_problems(live, found), list(clock_problems(self._site, live))
        taken: dict[Key, list[tuple[str, str | None]]] = defaultdict(list)
        problems, waiting = list[Problem](), []
        for group in self._site.group:
            now, is_cut_off = live.groups[group.id], live.is_cut_off(group.id)
            state = found.states[group.id] = state_of(self._site, now, is_cut_off)
            if state not in ("waiting", "stale"):
                flags = (*now.group_state.flags, *passed.get(group.id, ()))
                problems += self._of_heard(group.id, flags, found, taken, standing)
            elif keys := self._causes_of_silence(group, causes):
                for key in keys:
                    taken[key].append((group.id, None))
            elif own := self._of_silent(group.id, state, has_settled=has_settled):
                problems += own
            elif state == "waiting" and not (now.status and now.status.pause_s):
                waiting.append(group.id)
        explained = {name for one in clocks for name in one.affects}
        problems = [
            p for p in problems if p.code != "delay" or p.affects or p.owner not in explained
        ]
        source_of = {p.owner: name for p in problems if (name := self.source_of(p.owner))}
        found.problems = [
            *self._with_what_they_take(causes, taken, found.states),
            *(replace(one, affects=()) for one in clocks),
            *merged(problems, source_of, standing),
        ]
        if waiting and has_settled:
            message = f"No data yet from {some_of(waiting)}: start their driver and node"
            problem = _problem("hub", "", Alarm("waiting", message))
            found.problems.append(replace(problem, affects=(*waiting,), parts=(*waiting,)))
        for problem in (one for one in found.problems if one.code == "stale"):
            self._note_outage(problem.key, [(name, None) for name in problem.groups])
        return found

    def _of_heard(
        self,
        group_id: str,
        flags: Sequence[Flag],
        found: Diagnosis,
        taken: dict[Key, list[tuple[str, str | None]]],
        standing: Container[Key],
    ) -> list[Problem]:
        found.heard.add(("group", group_id))
        alarms = status.alarms if (status := self._live.groups[group_id].status) else ()
        if not (flags or alarms):
            return []
        told, explained = group_problems(group_id, flags, alarms)
        found.kept.update(one.key for one in explained)
        overdue = {
            one.sensors[0]: one.source for one in alarms if one.code == "gap" and one.sensors
        }
        for problem in [one for one in told if one.code in ("gap", "latency")]:
            if source := overdue.get(problem.sensor or ""):
                taken[_no_data(source)].append((group_id, problem.sensor))
                told.remove(problem)
            elif problem.sensor not in overdue and (key := self._outage_of(problem, standing)):
                found.kept.add(key)
                told.remove(problem)
        return told

    def _causes_of_silence(self, group: Group, causes: Mapping[Key, Problem]) -> list[Key]:
        status, node = self._live.groups[group.id].status, self._live.links.node_of[group.id]
        if self._live.is_cut_off(group.id):
            return [("node", node or "", None, "node_lost")]
        if status and status.sources:
            # A driver that cannot record holds its samples back.
            full: list[Key] = [("source", name, None, "disk_full") for name in status.sources]
            keys = [key for key in full if key in causes] or [*map(_no_data, status.sources)]
            return keys if status.is_cut_off else []
        return [key for key in map(_no_data, self._sources_of[group.id]) if key in causes]

    def _of_silent(self, group_id: str, state: State, *, has_settled: bool) -> list[Problem]:
        now = self._live.groups[group_id]
        alarms = now.status.alarms if now.status else ()
        if misnamed := [one for one in alarms if one.code == "unknown_channels"]:
            return group_problems(group_id, (), misnamed)[0]
        if state == "waiting" or not has_settled:
            return []
        silence = format_duration(time.monotonic() - (now.heard_s or 0))
        alarm = Alarm("stale", f"No data for {silence}: check its cables, power and node")
        return [replace(_problem("group", group_id, alarm), parts=(group_id,))]

    def _with_what_they_take(
        self,
        causes: dict[Key, Problem],
        taken: Mapping[Key, list[tuple[str, str | None]]],
        states: Mapping[str, State],
    ) -> list[Problem]:
        for key, places in taken.items():
            groups = tuple(dict.fromkeys(group for group, _ in places))
            # The node may know of a source's silence a moment before its driver says so.
            alarm = Alarm("no_data", "No data: check the digitizer and its cable")
            cause = causes.get(key) or _problem("source", key[1], alarm)
            # A source that falls silent is not the same as one that had not yet begun.
            parts = tuple(name + " waiting" * (states[name] == "waiting") for name in groups)
            causes[key] = replace(cause, affects=groups, parts=parts)
            self._note_outage(key, places)
        return list(causes.values())

    def _note_outage(self, key: Key, places: Sequence[tuple[str, str | None]]) -> None:
        self._outages |= dict.fromkeys(places, (key, time.monotonic()))

    def _outage_of(self, gap: Problem, standing: Container[Key]) -> Key | None:
        """The open alert on a silence that has just left this gap, if there is one."""
        status = self._live.groups[gap.owner].status
        since_s = time.monotonic() - _AFTERMATH_S - (status.pause_s if status else 0)
        for place in ((gap.owner, gap.sensor), (gap.owner, None)):
            if (outage := self._outages.get(place)) and outage[1] > since_s:
                return outage[0] if outage[0] in standing else None
        return None


def _link_problems(live: SiteState, found: Diagnosis) -> dict[Key, Problem]:
    """Those of the nodes, the sources and the hub itself. Notes who is heard."""
    problems = []
    for node, age_s in live.links.nodes():
        alarms = node.alarms
        if age_s >= NODE_LOST_AFTER_S:
            groups = some_of([group.id for group in node.groups])
            message = (
                f"Silent for {format_duration(age_s)}, with {groups}: check its power and network"
            )
            alarms = (Alarm("node_lost", message),)
        else:
            found.heard.add(("node", node.name))
        problems += [_problem("node", node.name, alarm) for alarm in alarms]
    for source in live.links.sources().values():
        found.heard.add(("source", source.id))
        problems += [_problem("source", source.id, alarm) for alarm in source.alarms]
    if error := live.links.write_error:
        message = f"The hub cannot store QC ({error}): free its disk. Nodes keep it meanwhile"
        problems.append(_problem("hub", "", Alarm("disk_full", message)))
    return {one.key: one for one in reversed(problems)}


def _no_data(source_id: str) -> Key:
    return "source", source_id, None, CUTS_OFF_DATA[0]


def _problem(kind: Kind, owner: str, alarm: Alarm) -> Problem:
    return Problem(kind, owner, None, alarm.code, alarm.level, alarm.message)
