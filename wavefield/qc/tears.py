"""Whether a sensor whose stamps have jumped fits its neighbours by the old stamps or the new."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..arrays import Complex, Real, power_of

_KEPT_EPOCHS = 15
_MARGIN = 1 / 3  # of the way from one answer to the other, with two standard errors


class Tear(NamedTuple):
    """A jump of one sensor's stamps against the group's."""

    shift_s: Real
    """By how much later each channel has been stamped since."""
    since_s: float
    is_sure: bool
    """Otherwise the stamps only skipped a few whole samples, as they do over a true gap."""


@dataclass(eq=False)
class Trial:
    """What the epochs since a tear have said of it."""

    since_s: float
    votes: list[float] = field(default_factory=list)
    """0 where the new stamps fit, and 1 where the old ones do."""

    def add(self, by_new: Complex, by_old: Complex, expected: Complex) -> None:
        """The sensor's motion by either stamps, and its neighbours': shape (frames, bins, 3)."""
        misfit, change = by_new - expected, by_new - by_old
        least = np.minimum(power_of(misfit).sum(axis=0), power_of(by_old - expected).sum(axis=0))
        weights = 1 / (least + 1e-4 * power_of(expected).sum(axis=0) + 1e-300)
        overlap, size = (np.sum(weights * (one * change.conj()).real) for one in (misfit, change))
        if size > 0:
            self.votes = [*self.votes, float(overlap / size)][-_KEPT_EPOCHS:]

    def are_old_stamps_right(self) -> bool | None:
        """None while the waves leave it open."""
        if len(self.votes) < 2:
            return None
        mean = float(np.mean(self.votes))
        error = 2 * float(np.std(self.votes, ddof=1)) / math.sqrt(len(self.votes))
        return mean > 0.5 if min(abs(mean), abs(mean - 1)) + error < _MARGIN else None
