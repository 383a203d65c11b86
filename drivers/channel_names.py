"""Which of the site's channels a source has not given, and which names it carries instead."""

from collections.abc import Iterable

from ..protocol.formats.coverage import most_alike
from ..protocol.messages.status import MOST_UNNAMED

_MOST_KEPT = 4096  # of the names that the site file lacks, so that garbage cannot pile up
_LONGEST_NAME = 400  # characters, as messages allow


class ChannelNames:
    """`wanted` are the site's names for the channels that the source may carry."""

    def __init__(self, wanted: Iterable[str]) -> None:
        self.wanted = list(dict.fromkeys(wanted))
        self._absent, self._known = set(self.wanted), set(self.wanted)
        self._others: set[str] = set()
        self._unnamed: tuple[str, ...] | None = ()

    @property
    def are_all_absent(self) -> bool:
        """Whether none of the wanted channels has come."""
        return len(self._absent) == len(self.wanted)

    def hear(self, channels: tuple[str, ...], may_be_motion: bool) -> None:
        """These have come. A channel too slow for ground motion is no misnamed sensor."""
        if self._absent and not self._absent.isdisjoint(channels):
            self._absent.difference_update(channels)
            self._unnamed = None
        if self._absent and may_be_motion:
            self.offer(channels)

    def offer(self, channels: Iterable[str]) -> None:
        """The source has these, whether or not it was asked for them."""
        new = {name[:_LONGEST_NAME] for name in channels} - self._known - self._others
        if new and len(self._others) < _MOST_KEPT:
            self._others.update(most_alike(new, self._absent)[:_MOST_KEPT])
            self._unnamed = None

    def unnamed(self) -> tuple[str, ...]:
        """Those that are most like the absent ones. None once all have come."""
        if self._unnamed is None:
            alike = most_alike(self._others, self._absent) if self._absent else []
            self._unnamed = tuple(alike[:MOST_UNNAMED])
        return self._unnamed
