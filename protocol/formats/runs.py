"""Unbroken stretches of one channel in data files."""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from operator import itemgetter

from ..base.blocks import Samples, duration_ns

Pieces = Iterator[tuple[int, Samples]]


@dataclass(frozen=True, eq=False)
class Run:
    """Evenly spaced samples of one channel, which are read only when asked for."""

    channel: str
    start_ns: int
    rate_hz: float
    count: int
    read: Callable[[int, int], Pieces]
    """From a first sample up to a stop: the pieces that can be read, each with its first index."""
    aliases: tuple[str, ...] = ()
    """Other names by which a site file may pick it."""
    timing_qualities: tuple[tuple[int, int | None], ...] = ((0, None),)
    """The first sample, and each at which the digitizer's word on its clock changes, with it."""

    @property
    def end_ns(self) -> int:
        """When the sample after the last is due."""
        return self.start_ns + duration_ns(self.count, self.rate_hz)

    def stretches(self, first: int, stop: int) -> Iterator[tuple[int, int, int | None]]:
        """These samples, cut where their timing quality changes: first, stop and quality."""
        changes = self.timing_qualities
        number = bisect_right(changes, first, key=itemgetter(0))
        while first < stop:
            until = min(stop, changes[number][0]) if number < len(changes) else stop
            yield first, until, changes[number - 1][1]
            first, number = until, number + 1
