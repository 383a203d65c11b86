"""A group whose sensors stand too far apart for the waves in its band."""

import math

import numpy as np

from ....protocol.messages.flags import FlagCode
from ....wavefield.arrays import Mask
from ....wavefield.qc.aliasing import measure_sampling
from ..check import Check, Evidence, Rule
from ..windows import ComparedEpoch

_ALIASED_SHARE = 0.03  # of the band's energy: it makes an error of a sixth in the products
_SAME_SPACING = 1.2  # a wider one is due to a missing sensor, which has its own flag
_MEMORY = 0.95  # the share of the energy that outlasts an epoch, so that a minute or so counts


class Undersampled(Check[ComparedEpoch]):
    """Neighbours do not share the motion, or measured waves alias where the band has energy."""

    code = FlagCode.UNDERSAMPLED
    window = ComparedEpoch
    rule = Rule(3, 9)  # epochs: the ground stays as it is, so the flag is slow to clear
    finding = "The sensors are too far apart for these waves"
    _energy = _aliased_energy = 0.0

    def inspect(self, window: ComparedEpoch, raised: Mask) -> Evidence:
        layout = self.layout
        present = tuple(n for n in layout.surface if window.epoch.present[n])
        spacing_m, now_m = (layout.aperture_of(one).spacing_m for one in (layout.surface, present))
        if len(window.energies) < 2 or now_m > _SAME_SPACING * spacing_m:
            return Evidence(raised.copy(), judged=False)
        aliasing_hz, agreement = window.model.aliasing_hz, window.comparison.agreement
        seen = measure_sampling(window.epoch, window.energies, agreement, aliasing_hz, spacing_m)
        self._energy = _MEMORY * self._energy + seen.energy
        self._aliased_energy = _MEMORY * self._aliased_energy + seen.aliased_energy
        limit = _ALIASED_SHARE * (0.5 if raised.any() else 1) * self._energy
        # A bad sensor makes its pairs unrelated, whatever the spacing.
        are_unrelated = (
            seen.are_arrivals_unrelated if len(window.energies) == len(present) else None
        )
        is_sparse = self._aliased_energy > limit or bool(are_unrelated)
        is_judged = are_unrelated is not None or aliasing_hz < math.inf
        message = self.advise(self.finding)
        message += f" to {aliasing_hz:.2g} Hz" if aliasing_hz < self.band_hz[1] else ""
        return Evidence(np.full(raised.shape, is_sparse), is_judged, {None: message})

    def save(self) -> tuple[float, float]:
        return self._energy, self._aliased_energy

    def restore(self, saved: tuple[float, float]) -> None:
        self._energy, self._aliased_energy = saved
