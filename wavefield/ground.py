"""The ground under a group: its velocities and its tilt."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Complex, Real


@dataclass(frozen=True)
class Ground:
    """An isotropic elastic half-space, by its P and S velocities in m/s."""

    vp: float
    vs: float

    def __post_init__(self) -> None:
        if not 0 < self.vs < self.vp < math.inf:
            raise ValueError(f"need 0 < vs < vp, got vp={self.vp} and vs={self.vs}")

    @property
    def rayleigh_velocity(self) -> float:
        """Speed of the Rayleigh wave, in m/s.

        With r = (vs/vp)^2, its square over vs^2 is the least real root of Rayleigh's cubic,
        x^3 - 8 x^2 + (24 - 16 r) x - 16 (1 - r).

        >>> round(Ground(vp=3**0.5, vs=1.0).rayleigh_velocity, 4)
        0.9194
        """
        ratio = (self.vs / self.vp) ** 2
        roots = np.roots([1, -8, 24 - 16 * ratio, -16 * (1 - ratio)])
        return self.vs * math.sqrt(roots.real[np.abs(roots.imag) < 1e-9].min())


def vertical_slowness(velocity: float, slowness_squared: ArrayLike) -> Complex:
    """Vertical slowness in s/m, on the branch that decays with depth at positive frequency.

    It is q = sqrt(1/velocity^2 - |p|^2), whose imaginary part is never positive.
    """
    squared = velocity**-2 - np.asarray(slowness_squared, dtype=np.float64)
    root: Complex = np.sqrt(squared.astype(np.complex128)).conj()
    return root


def ground_frame(dip_deg: float, uphill_deg: float) -> Real:
    """Rotation from east, north, up to two axes along sloping ground and its normal.

    It turns about the strike, so level ground gives the identity
    (the rotation under "Theory" in Guevara, Margrave and Lawton, here for any azimuth).
    """
    dip, azimuth = math.radians(dip_deg), math.radians(uphill_deg)
    uphill = np.array([math.sin(azimuth), math.cos(azimuth), 0.0])
    up = np.array([0.0, 0.0, 1.0])
    in_plane = np.outer(uphill, uphill) + np.outer(up, up)
    turn = np.outer(uphill, up) - np.outer(up, uphill)
    frame: Real = np.eye(3) + (math.cos(dip) - 1) * in_plane + math.sin(dip) * turn
    return frame
