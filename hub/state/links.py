"""How the drivers, the nodes and the hub itself are doing."""

import time

from ...protocol.base.units import SECOND_NS
from ...protocol.messages.status import NodeStatus, Rejected, SourceStatus
from ...protocol.site.schema import Site

NODE_LOST_AFTER_S = 4.0  # a status comes each second, and a few may be dropped
_CLOCK_READINGS = 5


class Links:
    """One thread writes it, and any may read it."""

    def __init__(self, site: Site) -> None:
        self.node_of: dict[str, str | None] = {group.id: None for group in site.group}
        self._nodes: dict[str, tuple[NodeStatus, float]] = {}
        self._clock_leads_s: dict[str, tuple[float, ...]] = {}
        self.rejected = Rejected()
        self.write_error: Exception | None = None
        self.receiver_ran_s = time.monotonic()

    def update(self, status: NodeStatus) -> None:
        """The node now carries these groups. One that is left with none is forgotten."""
        own = [group.id for group in status.groups if group.id in self.node_of]
        replaced = {self.node_of[name] for name in own} - {status.name, None}
        self.node_of.update(dict.fromkeys(own, status.name))
        if own:
            self._nodes[status.name] = status, time.monotonic()
        if own and status.time_ns is not None:
            leads_s = self._clock_leads_s.get(status.name, ())[1 - _CLOCK_READINGS :]
            lead_s = (time.time_ns() - status.time_ns) / SECOND_NS
            self._clock_leads_s[status.name] = *leads_s, lead_s
        for name in replaced:
            if name and name not in self.node_of.values():
                del self._nodes[name]

    def nodes(self) -> list[tuple[NodeStatus, float]]:
        """Each with how long it has been silent."""
        now_s = time.monotonic()
        return [(node, now_s - heard_s) for node, heard_s in list(self._nodes.values())]

    def node_named(self, name: str | None) -> tuple[NodeStatus, float] | None:
        """Its last status and how long it has been silent; None if it is not known."""
        found = self._nodes.get(name or "")
        return found and (found[0], time.monotonic() - found[1])

    def clock_lead_s(self, name: str) -> float | None:
        """How far the hub's clock is ahead of a node's. A slow status only adds to it."""
        leads_s = self._clock_leads_s.get(name, ())
        return min(leads_s) if len(leads_s) == _CLOCK_READINGS and not self.is_lost(name) else None

    def is_lost(self, name: str | None) -> bool:
        """Whether it was heard and has gone silent. One that was never heard is not lost."""
        found = self.node_named(name)
        return bool(found and found[1] >= NODE_LOST_AFTER_S)

    def sources(self) -> dict[str, SourceStatus]:
        """As the nodes that are heard from report them."""
        heard = (node for node, age_s in self.nodes() if age_s < NODE_LOST_AFTER_S)
        return {source.id: source for node in heard for source in node.sources}
