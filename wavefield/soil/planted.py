"""Geophones as a crew plants them: each a little off in gain, attitude and place, and each with
its own resonance on its spike. The spreads are typical, and come from no one survey."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial.transform import Rotation

from ..arrays import Complex, Real

_GAIN_SPREAD = 0.03  # makers state 2.5 to 5 %
_ATTITUDE_SPREAD_DEG = 2.0  # about each axis, with a bubble level and a compass
_PLACE_SPREAD_M = 0.015  # with a tape or a template
_COUPLING_HZ = (170.0, 170.0, 300.0)  # a spike rocks more easily than it sinks
_COUPLING_DAMPING = 0.3  # of critical, in loose soil
_COUPLING_SPREAD = 0.15  # of the logarithm of both


@dataclass(frozen=True, eq=False)
class PlantedSensors:
    """Each array runs over the sensors first."""

    misplacement_m: Real
    """East, north and up, of which the last is zero."""
    matrix: Real
    """From the motion to the sensor's own axes, with its gains."""
    coupling_hz: Real
    coupling_damping: Real

    @classmethod
    def draw(cls, generator: np.random.Generator, count: int) -> Self:
        """So many sensors, at random."""
        place, gain, turn, frequency, damping = generator.normal(size=(5, count, 3))
        attitude = Rotation.from_rotvec(_ATTITUDE_SPREAD_DEG * turn, degrees=True).as_matrix()
        return cls(
            _PLACE_SPREAD_M * place * [1, 1, 0],
            (1 + _GAIN_SPREAD * gain[..., None]) * attitude,
            np.exp(_COUPLING_SPREAD * frequency) * _COUPLING_HZ,
            np.exp(_COUPLING_SPREAD * damping) * _COUPLING_DAMPING,
        )

    def felt(self, spectra: Complex, frequencies_hz: Real) -> Complex:
        """From the motion at their true places, of the shape (sensors, 3, frequencies).

        A case on its spike is a damped mass that the ground shakes (the model of Krohn 1984).
        """
        s = 1j * frequencies_hz / self.coupling_hz[..., None]
        spring = 1 + 2 * self.coupling_damping[..., None] * s
        felt: Complex = self.matrix @ spectra * spring / (spring + s**2)
        return felt
