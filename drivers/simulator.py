"""A driver that plays the simulated site, with no wire between."""

from collections import deque

from ..protocol.base.blocks import Block
from ..protocol.site.schema import SimulatorSource, Site
from .interface import Driver
from .simulation.faults import Faults, parse_faults
from .simulation.stream import SimulatedStream

_MOST_HELD_BLOCKS = 4096  # bounds memory while unplugged; the oldest are then lost


class SimulatorDriver(Driver):
    """While a fault unplugs it, it holds its blocks as a digitizer would."""

    def __init__(self, site: Site, source: SimulatorSource) -> None:
        super().__init__("the simulator")
        self._faults = Faults(parse_faults(site, source, source.faults), source.seed)
        self._stream = SimulatedStream(site, source, site.groups_of(source), self._faults)
        self._held = deque[Block](maxlen=_MOST_HELD_BLOCKS)

    def read(self, timeout_s: float) -> list[Block]:
        """The blocks that are due by the wall clock, after any that were held."""
        self._held += self._stream.read(timeout_s)
        if self._faults.is_unplugged:
            return []
        return [self._held.popleft() for _ in range(len(self._held))]

    def close(self) -> None:
        """Drop the blocks that are held."""
        self._held.clear()
