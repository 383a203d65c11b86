"""Steps gathered into the few seconds over which sensors and ground are judged."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ...wavefield.arrays import Mask, Real
from ...wavefield.spectra.epoch import Epoch, Framing
from ..model.grid import STEPS_PER_SECOND, Grid, Step


@dataclass(frozen=True, eq=False)
class PendingEpoch:
    """An epoch's samples, before any work has been done on them."""

    framing: Framing
    counts: Real
    signed_gains: Real
    lateness_s: Real
    span_ns: tuple[int, int]

    def transform(self) -> Epoch | None:
        """None if too many samples are missing."""
        return self.framing.epoch(self.counts, self.signed_gains, self.lateness_s, self.span_ns)


class Epochs:
    """Serves one segment. Epochs end at the same places in UTC for every group, as steps do."""

    def __init__(self, grid: Grid, band_hz: tuple[float, float], signed_gains: Real) -> None:
        self._grid, self._signed_gains = grid, signed_gains
        self._framing = Framing(band_hz, grid.rate_hz)
        self._steps = STEPS_PER_SECOND * self._framing.epoch_s
        self._parts: list[Real] = []
        self.first_index = 0
        """Of the epoch in progress. A restart gives the steps from there on to `gather` again."""

    def gather(self, step: Step, faults: Iterable[Mask]) -> None:
        """Each of `faults` names sensors whose samples in this step must not be used."""
        counts = step.counts.reshape(*self._signed_gains.shape, -1)
        for sensors in faults:
            counts = np.where(sensors[:, None, None], np.nan, counts)
        if step.stop_index >= self.first_index:
            self._parts.append(counts[..., max(0, self.first_index - step.first_index) :])

    def close(self, step: Step) -> PendingEpoch | None:
        """The epoch that the step just gathered completes, if any."""
        # A step before the whole second, so that its QC record can hold what was found.
        if (step.number + 2) % self._steps and not step.is_last:
            return None
        counts = np.concatenate(self._parts, axis=-1)
        if not (used := self._framing.used_samples(counts.shape[-1])):
            return None
        first_index = step.stop_index - counts.shape[-1]
        self._parts, self.first_index = [counts[..., used:].copy()], first_index + used
        span_ns = self._grid.time_ns(first_index), self._grid.time_ns(step.stop_index)
        lateness_s = step.lateness_s.reshape(-1, 3)
        return PendingEpoch(self._framing, counts, self._signed_gains, lateness_s, span_ns)
