"""The API's answers about the present. They read no database, so any thread may make them."""

from ...protocol.messages.status import NodeStatus
from ...protocol.site.schema import Group
from . import views
from .backend import Backend
from .views import Json


def groups_now(hub: Backend) -> Json:
    """/api/groups: the shape of summary.json, with the health of the links beside it."""
    links = hub.live.links
    return {
        "groups": {
            name: views.standing_view(now, hub.monitor.state_now(name))
            for name, now in hub.live.groups.items()
        },
        "sources": links.sources(),
        "nodes": {node.name: _node_view(node, age_s) for node, age_s in links.nodes()},
        "rejected": links.rejected,
    }


def group_now(hub: Backend, group: Group) -> Json:
    """Its alerts include those of the node and the sources that it depends on."""
    links, source_ids = hub.live.links, {one.id for one in hub.site.sources_of(group)}
    owners = {("group", group.id), ("node", links.node_of[group.id])}
    owners |= {("source", name) for name in source_ids}
    state = hub.monitor.state_now(group.id)
    view = views.group_view(hub.site, group, hub.live.groups[group.id], state)
    alerts = (
        one
        for one in hub.monitor.open_alerts
        if one.key[:2] in owners and group.id in (one.groups or [group.id])
    )
    view["alerts"] = [views.alert_view(hub.directions, one) for one in alerts]
    if heard := links.node_named(links.node_of[group.id]):
        view["node"] = {"name": heard[0].name} | _node_view(*heard)
        view["sources"] = [one for one in heard[0].sources if one.id in source_ids]
    return view


def _node_view(node: NodeStatus, age_s: float) -> Json:
    return {
        "age_s": round(age_s, 1),
        "unsent_reports": node.unsent_reports,
        "rejected": node.rejected,
    }
