"""Giving each entry of a driver's log to the groups that it concerns."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import lru_cache

from ...wavefield.filters.steering_tasks import steer
from .feeds import Entry
from .live_group import LiveGroup, Published


class Router:
    """Knows which groups listen to each source, and which own each channel."""

    def __init__(self, groups: list[LiveGroup]) -> None:
        self.groups = groups
        self.listeners: dict[str, list[LiveGroup]] = defaultdict(list)
        self._owners: dict[str, list[LiveGroup]] = defaultdict(list)
        self._started: dict[LiveGroup, None] = {}
        self._reached: dict[tuple[str, str], int] = {}
        for live in groups:
            for source_id in live.source_ids:
                self.listeners[source_id].append(live)
            for channel in live.group.channels:
                self._owners[channel].append(live)
        self._takers_of = lru_cache(maxsize=len(self._owners))(self._find_takers)

    def wants(self, channels: Iterable[str]) -> bool:
        """Whether any group here owns one of these channels."""
        return not self._owners.keys().isdisjoint(channels)

    def safe_cursor(self, source_id: str, log_id: str) -> int:
        """The last entry of a log that no group would need after a restart."""
        return min(live.safe_cursors.get(log_id, 0) for live in self.listeners[source_id])

    def route(self, entry: Entry) -> list[Published]:
        """What the groups make of an entry."""
        self._reached[entry.source_id, entry.log_id] = entry.sequence
        if entry.start_ns is None:
            listeners = self.listeners[entry.source_id]
            return [report for live in listeners for report in live.end_source(entry.source_id)]
        if entry.block is None:
            return []
        block, taking = entry.block, self._takers_of(entry.source_id, entry.block.channels)
        self._started |= taking
        return [one for live in taking for one in live.take(entry, block)]

    def complete(self) -> list[Published]:
        """The rest of what the routed entries give. Groups are steered together, which is cheap."""
        started, self._started = self._started, {}
        steer(task for live in started for task in live.steering_tasks)
        return [report for live in started for report in live.complete()]

    def draft_checkpoint(self, live: LiveGroup) -> Callable[[], None]:
        """As the group's own, with its cursors moved past the entries that were for others."""
        for (source_id, log_id), sequence in self._reached.items():
            if source_id in live.source_ids:
                live.pass_by(log_id, sequence)
        return live.draft_checkpoint()

    def _find_takers(self, source_id: str, channels: tuple[str, ...]) -> dict[LiveGroup, None]:
        owners = (live for name in channels for live in self._owners.get(name, ()))
        return {live: None for live in owners if source_id in live.source_ids}
