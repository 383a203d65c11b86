"""A driver that plays the simulated site against the wall clock."""

import time

from ..protocol.blocks import SECOND_NS, Block
from ..protocol.site import SimulatorSource, Site
from .simulated_site import simulate_shot

_BLOCK_NS = SECOND_NS // 4


class SimulatorDriver:
    ended = False

    def __init__(self, site: Site, source: SimulatorSource) -> None:
        self._site, self._source = site, source
        self._sent_until_ns = time.time_ns() // _BLOCK_NS * _BLOCK_NS
        self._shot_number: int | None = None
        self._shot: list[Block] = []

    def read(self, timeout_s: float) -> list[Block]:
        from_ns, until_ns = self._sent_until_ns, self._sent_until_ns + _BLOCK_NS
        time.sleep(min(timeout_s, max(0, until_ns - time.time_ns()) / SECOND_NS))
        if time.time_ns() < until_ns:
            return []
        number = from_ns // (self._source.shot_interval * SECOND_NS)
        if number != self._shot_number:
            self._shot_number = number
            self._shot = [
                simulate_shot(self._site, self._source, group, number)
                for group in self._site.groups_of(self._source)
            ]
        self._sent_until_ns = until_ns
        pieces = (block.between(from_ns, until_ns) for block in self._shot)
        return [piece for piece in pieces if piece.count]

    def close(self) -> None:
        self._shot = []
