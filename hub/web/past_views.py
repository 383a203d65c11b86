"""The API's answers about a past time. Make them on the database's thread."""

import time

from msgspec.structs import asdict

from ...protocol.messages.estimates import Estimates
from ...protocol.messages.reports import Quality, given_state
from ...protocol.site.schema import Group
from ..alerts.diagnosis import state_of
from ..alerts.group_problems import group_problems
from ..alerts.problems import Alert, State, worst_first
from ..state.site_state import GroupSnapshot
from . import views
from .backend import Backend
from .views import Json


def group_at(hub: Backend, group: Group, time_ns: int) -> Json:
    """Its alerts are the flags of the record at that data time, so they have no id."""
    then, state, alerts = _recall(hub, group, time_ns)
    shown = [views.alert_view(hub.directions, one) for one in sorted(alerts, key=worst_first)]
    return views.group_view(hub.site, group, then, state) | {"alerts": shown, "age_s": None}


def overview_at(hub: Backend, time_ns: int) -> Json:
    """From the groups' stored records alone: it shows no trouble of nodes or sources."""
    past = {name: _recall(hub, group, time_ns) for name, group in hub.groups.items()}
    snapshots = {name: then for name, (then, _, _) in past.items()}
    states = {name: state for name, (_, state, _) in past.items()}
    alerts = sorted((alert for _, _, own in past.values() for alert in own), key=worst_first)
    return views.overview(hub.directions, snapshots, states, alerts) | {"time_ns": time_ns}


def _recall(hub: Backend, group: Group, time_ns: int) -> tuple[GroupSnapshot, State, list[Alert]]:
    estimates = hub.history.at(Estimates, group.id, time_ns) or Estimates(group=group.id)
    if not (quality := hub.history.at(Quality, group.id, time_ns)):
        return GroupSnapshot(given_state(group.vp, group.vs), estimates), "waiting", []
    then = GroupSnapshot(quality, estimates, time.monotonic(), quality.end_ns)
    if hub.history.is_silent(quality, time_ns):
        return then, "stale", []
    problems, _ = group_problems(group.id, quality.flags)
    alerts = [Alert(**asdict(one)) for one in problems]
    return then, state_of(hub.site, then), alerts
