"""How much ground roll `steep` is removing."""

import math
from dataclasses import dataclass, field

import numpy as np

from ...protocol.base.units import SECOND_NS
from ..model.products import Products

_SPAN_NS = 10 * SECOND_NS  # long enough to be read after a shot, and to hold one in production


@dataclass
class RemovalState:
    """The meter's part of a checkpoint."""

    steps: list[tuple[int, float, float]] = field(default_factory=list)
    """The end of each recent step, with the energy of `sum` and of `steep` in it."""


class RemovalMeter:
    """It goes by energy, so a shot outweighs the quiet around it."""

    def __init__(self) -> None:
        self.state = RemovalState()

    def push(self, products: Products) -> None:
        """Take products, in time order."""
        if not products.contents.rows:
            return
        starts, ends_ns = products.step_starts(), map(products.grid.time_ns, products.step_stops())
        energies = (np.add.reduceat(products.energy(n), starts).tolist() for n in ("sum", "steep"))
        self.state.steps += zip(ends_ns, *energies, strict=True)

    def clear(self) -> None:
        """A new segment has begun."""
        self.state = RemovalState()

    def removed_db(self, until_ns: int) -> float | None:
        """Over the span that ends then; None if it holds no motion. It forgets what is older."""
        steps = self.state.steps
        while steps and steps[0][0] <= until_ns - _SPAN_NS:
            del steps[0]
        before = after = 0.0
        for end_ns, plain, steep in steps:
            if end_ns > until_ns:
                break
            before, after = before + plain, after + steep
        return round(10 * math.log10(before / after), 1) + 0.0 if before and after else None
