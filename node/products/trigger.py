"""Sudden rises of a group's motion over its usual level."""

from dataclasses import dataclass, field

import numpy as np

from ...protocol.base.units import SECOND_NS
from ...protocol.messages.reports import Trigger
from ..model.products import Products

_REMEMBERED_STEPS = 20  # ten seconds, of which shots seldom fill half
_FEWEST_STEPS = 2  # the first holds the filter's edge
_QUIET_NS = SECOND_NS  # a rise sooner after the last belongs to the same shot


@dataclass
class TriggerState:
    """The detector's part of a checkpoint."""

    levels: list[float] = field(default_factory=list)
    """The mean energy of each recent step."""
    loud_ns: int | None = None
    """When the motion was last over the threshold, while that still matters."""


class TriggerDetector:
    """The usual level is a median, so that shots themselves do not raise it."""

    def __init__(self, group_id: str, ratio: float) -> None:
        self._group_id, self._ratio = group_id, ratio
        self.state = TriggerState()

    def push(self, products: Products) -> list[Trigger]:
        """The triggers within these products."""
        if not products.contents.rows:
            return []
        energy, starts = products.energy("total"), products.step_starts()
        stops, levels, triggers = [*starts[1:], len(energy)], self.state.levels, []
        peaks, sums = (f.reduceat(energy, starts).tolist() for f in (np.maximum, np.add))
        for first, stop, peak, total in zip(starts, stops, peaks, sums, strict=True):
            if len(levels) >= _FEWEST_STEPS:
                threshold = self._ratio**2 * sorted(levels)[(len(levels) - 1) // 2]
                if peak > threshold:
                    loud = np.flatnonzero(energy[first:stop] > threshold)[[0, -1]].tolist()
                    index = products.first_index + first
                    triggers += self._rise(*(products.grid.time_ns(index + n) for n in loud))
            if peak:
                levels.append(total / (stop - first))
                del levels[:-_REMEMBERED_STEPS]
        if abs(products.grid.time_ns(products.stop_index) - (self.state.loud_ns or 0)) >= _QUIET_NS:
            self.state.loud_ns = None
        return triggers

    def _rise(self, first_ns: int, last_ns: int) -> list[Trigger]:
        before, self.state.loud_ns = self.state.loud_ns, last_ns
        is_new = before is None or abs(first_ns - before) >= _QUIET_NS
        return [Trigger(self._group_id, first_ns)] * is_new
