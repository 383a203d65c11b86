"""Sudden rises of a group's motion over its usual level."""

from collections import deque

import numpy as np

from ...protocol.base.blocks import duration_ns
from ...protocol.base.units import SECOND_NS
from ...protocol.messages.reports import Trigger
from ..model.products import Products

_REMEMBERED_STRETCHES = 20
_FEWEST_STRETCHES = 2
_QUIET_NS = SECOND_NS


class TriggerWatch:
    """The usual level is a median, so that shots themselves do not raise it."""

    def __init__(self, group_id: str, ratio: float) -> None:
        self._group_id, self._ratio = group_id, ratio
        self._levels = deque[float](maxlen=_REMEMBERED_STRETCHES)
        self._loud_ns: int | None = None

    def push(self, products: Products) -> list[Trigger]:
        if not products.rows:
            return []
        squares = np.square(products.samples[products.rows["total"]], dtype=np.float64)
        energy = np.fmax(squares[0] + squares[1] + squares[2], 0)
        peak, triggers = energy.max(), []
        if len(self._levels) >= _FEWEST_STRETCHES:
            threshold = self._ratio**2 * sorted(self._levels)[(len(self._levels) - 1) // 2]
            if peak > threshold:
                first_ns, last_ns = (
                    products.raw.start_ns + duration_ns(int(n), products.raw.rate_hz)
                    for n in np.flatnonzero(energy > threshold)[[0, -1]]
                )
                if self._loud_ns is None or abs(first_ns - self._loud_ns) >= _QUIET_NS:
                    triggers.append(Trigger(self._group_id, first_ns))
                self._loud_ns = last_ns
        if peak:
            self._levels.append(float(energy.sum()) / len(energy))
        return triggers
