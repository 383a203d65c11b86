"""A plane body wave that rises through the soil, as a reflection from far below does."""

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import UP, Complex, Real
from .profile import Soil
from .stiffness import Coupled, Medium, stacked

BodyWave = Literal["P", "SV", "SH"]


def rising_response(
    soil: Soil, kind: BodyWave, slowness: ArrayLike, offsets_m: ArrayLike, frequencies_hz: Real
) -> Complex:
    """The motion at (east, north, up) offsets, of the shape (sensors, 3, frequencies).

    The wave has unit size and no delay where it leaves the half-space, under the origin. Its
    horizontal slowness (east, north) is in s/m, and its signs are those of `PlaneWave`.
    """
    offsets, slowness = np.asarray(offsets_m, np.float64), np.asarray(slowness, np.float64)
    soil, size = soil.cut_at(-offsets[:, UP]), math.hypot(*slowness)
    heading = slowness / size if size else np.array([0.0, -1.0])
    omega = 2 * np.pi * np.maximum(frequencies_hz, 1e-6)
    laplace, wavenumbers = 1j * omega, size * omega
    medium = Medium(soil.layers[-1], laplace, wavenumbers)
    # Seen from the half-space, the layers are a stack upside down, on a base with no stiffness.
    free = Coupled(*np.zeros((5, len(omega)), complex))
    above, passes = stacked(soil.layers[-2::-1], free, laplace, wavenumbers)
    motions = [medium.half_space().plus(above.upside_down()).inverse()]
    for one in passes:
        motions.insert(0, one.upside_down().times(motions[0]))
    u_load, w_load, sh_load = _load(medium, kind)
    response = np.zeros((len(offsets), 3, len(omega)), np.complex128)
    for row, offset in zip(response, offsets, strict=True):
        motion = motions[soil.boundary_at(-offset[UP])]
        forward = -1j * (motion.uu * u_load + motion.uw * w_load)
        row[:UP] = np.outer(heading, forward)
        row[:UP] += np.outer([heading[1], -heading[0]], motion.sh * sh_load)
        row[UP] = motion.wu * u_load + motion.ww * w_load
        row *= np.exp(-laplace * (offset[:UP] @ slowness))
    return response


def _load(medium: Medium, kind: BodyWave) -> tuple[Complex, Complex, Complex]:
    """The force on the top of the half-space that stands in for the wave: the half-space's
    stiffness times the wave's motion, less the wave's own traction."""
    stiffness, k, rigidity = medium.half_space(), medium.k, medium.rigidity
    none = np.zeros_like(rigidity)
    if kind == "SH":
        return none, none, 2 * stiffness.sh
    bend = 2 * rigidity * k**2 + medium.inertia
    if kind == "P":
        u, w, traction = k + none, -medium.p_rate, (-2 * rigidity * k * medium.p_rate, bend)
        scale = 1j / np.sqrt(k**2 - medium.p_rate**2)
    else:
        u, w, traction = -medium.s_rate, k + none, (bend, -2 * rigidity * k * medium.s_rate)
        scale = -1 / np.sqrt(k**2 - medium.s_rate**2)
    return (
        scale * (stiffness.uu * u + stiffness.uw * w - traction[0]),
        scale * (stiffness.wu * u + stiffness.ww * w - traction[1]),
        none,
    )
