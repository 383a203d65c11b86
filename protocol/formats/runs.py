"""Unbroken stretches of one channel in data files."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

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

    @property
    def end_ns(self) -> int:
        """When the sample after the last is due."""
        return self.start_ns + duration_ns(self.count, self.rate_hz)
