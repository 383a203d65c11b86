"""How the drivers, the nodes and the hub itself are doing."""

import time
from typing import Any

from msgspec.structs import asdict

from ..protocol.site import Site
from ..protocol.status import Alarm, NodeStatus, Rejected, SourceStatus
from ..protocol.times import format_duration

STALE_AFTER_S = 4.0


class Links:
    """One thread writes it, by whole replacements, and any may read it."""

    def __init__(self, site: Site) -> None:
        self._group_ids = {group.id for group in site.group}
        self._node_of: dict[str, str] = {}
        self._nodes: dict[str, tuple[NodeStatus, float]] = {}
        self.rejected = Rejected()
        self.write_error: Exception | None = None

    def update(self, status: NodeStatus) -> None:
        own = self._group_ids.intersection(status.groups)
        if any(self._node_of.get(name) != status.name for name in own):
            self._node_of = self._node_of | dict.fromkeys(own, status.name)
            serving = set(self._node_of.values())
            kept = {name: node for name, node in self._nodes.items() if name in serving}
            self._nodes = kept | {status.name: (status, time.monotonic())}
        elif own:
            self._nodes[status.name] = status, time.monotonic()

    def sources(self) -> dict[str, SourceStatus]:
        """As the nodes that are heard from report them."""
        heard = (node for node, age_s in self._aged() if age_s < STALE_AFTER_S)
        return {source.id: source for node in heard for source in node.sources}

    def alarms(self) -> list[tuple[str, Alarm]]:
        """Each with whose it is."""
        found = [(f"source {s.id}", alarm) for s in self.sources().values() for alarm in s.alarms]
        for node, age_s in self._aged():
            lost = f"Silent for {format_duration(age_s)}: check its power and its network"
            alarms = node.alarms if age_s < STALE_AFTER_S else (Alarm("node_lost", lost),)
            found += [(f"node {node.name}", alarm) for alarm in alarms]
        if self.write_error:
            message = f"The hub cannot store QC ({self.write_error}): free its disk. Nodes keep it"
            found.append(("hub", Alarm("disk_full", message)))
        return found

    def public(self) -> dict[str, Any]:
        return {
            "sources": self.sources(),
            "nodes": {
                node.name: {
                    "age_s": round(age_s, 1),
                    "unsent_reports": node.unsent_reports,
                    "rejected": node.rejected,
                }
                for node, age_s in self._aged()
            },
            "rejected": self.rejected,
            "alarms": [asdict(alarm) | {"of": owner} for owner, alarm in self.alarms()],
        }

    def _aged(self) -> list[tuple[NodeStatus, float]]:
        now_s = time.monotonic()
        return [(node, now_s - heard_s) for node, heard_s in list(self._nodes.values())]
