"""A sensor's matrix taken apart into its gains, wiring, azimuth and tilt."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from ..arrays import EAST, NORTH, UP, Real

SIGNED_PERMUTATIONS = np.array(
    [
        np.diag(signs)[list(order)]
        for order in itertools.permutations(range(3))
        for signs in itertools.product((1.0, -1.0), repeat=3)
    ]
)
"""Every way to reverse and swap three leads. The identity comes first."""
_HALF_TURN_SINE = 0.25  # within about 15 degrees, a half turn is taken for two reversed leads


@dataclass(frozen=True, eq=False)
class Planting:
    """How a sensor is wired and stands, against what the site file says of it."""

    gains: Real
    wiring: Real
    """A signed permutation."""
    azimuth_deg: float
    tilt_deg: float

    @classmethod
    def of(cls, matrix: Real) -> "Planting":
        """`matrix` leads from what the channels should record to what they do."""
        gains = np.linalg.norm(matrix, axis=1)
        axes = matrix / gains[:, None]
        wiring = SIGNED_PERMUTATIONS[np.sum(SIGNED_PERMUTATIONS * axes, axis=(1, 2)).argmax()]
        level = wiring[:UP, :UP]
        # Quarter turns are turns. A half turn looks just like two reversed leads.
        is_half_turn = level[EAST, EAST] < 0 and abs(axes[EAST, NORTH]) < _HALF_TURN_SINE
        if wiring[UP, UP] and np.linalg.det(level) > 0 and not is_half_turn:
            wiring = np.diag([1, 1, wiring[UP, UP]])
        turn = wiring.T @ axes
        azimuth = math.atan2(turn[NORTH, EAST] - turn[EAST, NORTH], np.trace(turn[:UP, :UP]))
        tilt = math.atan2(
            (math.hypot(*turn[UP, :UP]) + math.hypot(*turn[:UP, UP])) / 2, turn[UP, UP]
        )
        return cls(gains, wiring, math.degrees(azimuth), math.degrees(tilt))
