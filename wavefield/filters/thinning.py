"""By how much the motion and its gradient change when some of a layout's sensors are left out.

The nearest pairs of those that remain tell each band's wavenumber. Waves from all sides then
correlate as J0(k r) (Aki 1957), which gives the change that the two stencils' weights make.
"""

import numpy as np

from ..arrays import Complex, Real, power_of
from ..spectra.cells import Bands
from .stencil import Stencil

_PHASES = np.linspace(0.02, 2.05, 60)  # k r of the nearest pairs; beyond, they share too little
_ANGLES = np.linspace(0, np.pi, 24, endpoint=False)


class Thinning:
    """`used` are the places of the thin stencil's sensors among those of the full one."""

    def __init__(self, full: Stencil, thin: Stencil, used: list[int]) -> None:
        distances_m = np.linalg.norm(thin.offsets_m[:, None] - thin.offsets_m, axis=-1)
        least_m = np.min(distances_m, initial=np.inf, where=distances_m > 0)
        self._pairs = np.nonzero(np.triu(distances_m <= 1.1 * least_m, 1))
        self._disagreements = 1 - np.cos(np.outer(_PHASES, np.cos(_ANGLES))).mean(axis=1)
        along_m = full.offsets_m @ [np.sin(_ANGLES), np.cos(_ANGLES)]
        waves = np.exp(1j * along_m.T * (_PHASES / least_m)[:, None, None])
        is_flatter = (thin.line_direction is None) != (full.line_direction is None)
        self._is_blind = is_flatter or min(thin.order, 1) < min(full.order, 1) or len(used) < 2
        kinds = [[(0, 0)], [(1, 0), (0, 1)]][: 1 + bool(thin.order and full.order)]
        self._powers = np.zeros((len(kinds), 2, len(_PHASES)))
        """For the motion and its gradient: of the change, and of the full stencil's own reading."""
        for number, kind in enumerate(kinds):
            whole = waves @ np.transpose([full.weights[one] for one in kind])
            change = whole - waves[..., used] @ np.transpose([thin.weights[one] for one in kind])
            self._powers[number] = power_of(np.array([change, whole])).sum(axis=3).mean(axis=2)

    def change(self, motion: Complex, bands: Bands) -> float:
        """As a share of the RMS, from spectra of the shape (used sensors, 3, bins).

        It is 1 where the sensors that remain span a direction less, and so cannot tell.
        """
        one, other = motion[self._pairs[0]], motion[self._pairs[1]]
        if self._is_blind:
            return 1.0
        apart, both = (
            np.bincount(bands.of_bin, power.sum(axis=(0, 1)))
            for power in (power_of(one - other), power_of(one) + power_of(other))
        )
        seen = apart / (both + 1e-300)
        # What neighbours do not share at all is their own noise, which no stencil makes better.
        is_wave = seen < self._disagreements[-1]
        shares: list[Real] = []
        for changes, wholes in self._powers:
            change, whole = (np.interp(seen, self._disagreements, one) for one in (changes, wholes))
            shares.append((both * is_wave) @ change / (both @ whole + 1e-300))
        return float(np.sqrt(max(shares)))
