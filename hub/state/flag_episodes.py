"""Flags that have risen and cleared again, from every QC record and not only the newest.

Long records bring many seconds at once, and a node that was cut off brings hours.
"""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from ...protocol.messages.reports import Flag, Quality

_MOST_WAITING = 100_000  # the alerts take them several times a second


class Episode(NamedTuple):
    """From the end of the first record that held the flag to that of the last."""

    group: str
    flag: Flag
    from_ns: int
    until_ns: int
    is_recent: bool
    """Otherwise it ended in a backlog, behind newer records that had already come."""


class FlagEpisodes:
    """One thread adds records, and another may take the episodes."""

    def __init__(self) -> None:
        self._standing: dict[str, dict[tuple[str, str | None], Episode]] = {}
        self._ended: deque[Episode] = deque(maxlen=_MOST_WAITING)

    def add(self, quality: Quality, *, is_recent: bool) -> None:
        """Each group's records must come in their order."""
        group, end_ns = quality.group, quality.end_ns
        before, now = self._standing.pop(group, {}), {}
        for flag in quality.flags:
            old = before.get(key := (flag.code, flag.sensor))
            now[key] = Episode(group, flag, old.from_ns if old else end_ns, end_ns, is_recent)
        self._ended += (
            old._replace(is_recent=is_recent) for k, old in before.items() if k not in now
        )
        if now:
            self._standing[group] = now

    def take_ended(self) -> Iterator[Episode]:
        """Each once."""
        while self._ended:
            yield self._ended.popleft()
