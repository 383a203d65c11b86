"""How a three-component geophone turns ground motion into counts."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Complex, Real


def sensor_matrix(signed_gains: ArrayLike, azimuth_deg: float) -> Real:
    """From ground motion to counts, for a plumb sensor whose north axis points to the azimuth."""
    cos, sin = math.cos(math.radians(azimuth_deg)), math.sin(math.radians(azimuth_deg))
    axes = np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])
    matrix: Real = np.diag(np.asarray(signed_gains, dtype=np.float64)) @ axes
    return matrix


def geophone_response(frequencies_hz: Real, natural_frequency_hz: float, damping: float) -> Complex:
    """Response to particle velocity. It tends to 1 far above the natural frequency."""
    s = 1j * frequencies_hz / natural_frequency_hz
    response: Complex = s**2 / (s**2 + 2 * damping * s + 1)
    return response
