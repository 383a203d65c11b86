"""The simulated site against the wall clock."""

import time

from ...protocol.base.blocks import Block
from ...protocol.base.units import SECOND_NS
from ...protocol.site.schema import Group, SimulatorSource, Site
from .faults import Faults
from .levels import AMBIENT_M_PER_S
from .shots import SimulatedGroup

_BLOCK_NS = SECOND_NS // 4  # it divides a second, so that no block spans two shots


class SimulatedStream:
    """It starts on a whole second, as GCF blocks must."""

    def __init__(
        self,
        site: Site,
        settings: SimulatorSource,
        groups: list[Group],
        faults: Faults,
        speed: float = 1.0,
    ) -> None:
        self._settings, self._groups = settings, groups
        self._faults, self._speed = faults, speed
        self._start_ns = self._sent_until_ns = time.time_ns() // SECOND_NS * SECOND_NS
        self._start_s = time.monotonic() - (time.time_ns() - self._start_ns) / SECOND_NS
        self._shot_number: int | None = None
        self._shot: list[Block] = []
        self._simulated = [SimulatedGroup(site, settings, group) for group in groups]

    def read(self, timeout_s: float) -> list[Block]:
        """Each group's next block, with its faults; none if it is not due within the timeout."""
        from_ns, until_ns = self._sent_until_ns, self._sent_until_ns + _BLOCK_NS
        due_s = self._start_s + (until_ns - self._start_ns) / SECOND_NS / self._speed
        time.sleep(min(timeout_s, max(0.0, due_s - time.monotonic())))
        if time.monotonic() < due_s:
            return []
        number = from_ns // (self._settings.shot_interval * SECOND_NS)
        if number != self._shot_number:
            self._shot_number = number
            self._shot = [one.shot(number) for one in self._simulated]
        blocks = []
        for group, shot in zip(self._groups, self._shot, strict=True):
            if (piece := shot.between(from_ns, until_ns)).count:
                blocks += self._faults.spoil_block(piece, AMBIENT_M_PER_S * group.sensor[0].gain[0])
        self._sent_until_ns = until_ns
        self._faults.elapsed_s = (until_ns - self._start_ns) / SECOND_NS
        return blocks
