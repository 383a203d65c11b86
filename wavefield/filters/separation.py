"""Operators that take surface motion to the up-going field and its P and S parts.

For a plane wave exp(i w (t - p.x - q z)), with a = vp, b = vs and g = 1 - 2 b^2 |p|^2
(Robertsson and Curtis 2002, equations 23 to 36, with z up):

    P   = b^2/a p.vh + g/(2 a qa) vz
    S_h = vh/2 - b^2 p (p.vh) - b^2 qb p vz
    S_z = b^2 |p|^2 vz - g/(2 qb) p.vh
    up  = a (p, qa) P + S

The paper gives `up` (23 to 27), and its divergence and curl (28 to 36). P and S are the
amplitudes that follow from those, derived here.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Generic

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Complex, Real
from ..ground import Ground, vertical_slowness
from .stencil import HIGHEST_ORDER, Powers, Stencil, powers_of_order

SEPARATED_ROWS = 11  # three of `up`, one of `p`, three of `s`, one of divergence, three of curl
MOTION_ROWS = 7
"""The first rows are `up`, `p` and `s`. The rest are divergence and curl."""


@dataclass(frozen=True, eq=False)
class Separated(Generic[Array]):
    """The parts of an up-going field, as names for the first axis of `rows`.

    In an operator, `divergence` and `curl` act on the time derivative of the motion.
    """

    rows: Array

    @property
    def up(self) -> Array:
        """Up-going particle velocity (east, north, up)."""
        return self.rows[0:3]

    @property
    def p(self) -> Array:
        """Up-going P amplitude, positive along its direction of travel."""
        return self.rows[3, ...]

    @property
    def s(self) -> Array:
        """Up-going S particle velocity (east, north, up)."""
        return self.rows[4:7]

    @property
    def divergence(self) -> Array:
        """Divergence of `up`."""
        return self.rows[7, ...]

    @property
    def curl(self) -> Array:
        """Curl of `up` (east, north, up)."""
        return self.rows[8:11]


def exact_operator(slowness_s_per_m: ArrayLike, ground: Ground) -> Separated[Complex]:
    """The exact operators at horizontal slowness (east, north), for positive frequency.

    A slowness of shape (2, ...) gives rows of shape (11, 3, ...), whose second axis takes the
    surface motion. They are singular where the slowness is 1/vp or 1/vs.

    >>> exact_operator([0, 0], Ground(1800, 600)).p.real.tolist()
    [0.0, 0.0, 0.5]
    """
    slowness = np.asarray(slowness_s_per_m, dtype=np.float64)
    squared = np.sum(slowness**2, axis=0)
    p_vertical = vertical_slowness(ground.vp, squared)
    s_vertical = vertical_slowness(ground.vs, squared)
    return Separated(_rows(slowness.astype(np.complex128), p_vertical, s_vertical, ground))


@lru_cache(maxsize=4)
def taylor_terms(order: int, ground: Ground) -> dict[Powers, Real]:
    """Coefficients, shape (11, 3), of the powers of slowness in the exact operators.

    Cauchy's integral takes them from the exact formulas, so there is no second set to keep right.

    Robertsson and Curtis 2002 give the lowest terms for divergence and curl, in equations 37 to 41.
    For `up`, orders 1 and 3 are the one and two filter terms of Van Renterghem and others (section
    2).
    """
    if not 0 <= order <= HIGHEST_ORDER:
        raise ValueError(f"the order must be 0 to {HIGHEST_ORDER}, got {order}")
    count, radius = 16, 0.1 / ground.vp
    circle = radius * np.exp(2j * np.pi * np.arange(count) / count)
    slowness = np.array(np.meshgrid(circle, circle, indexing="ij"), dtype=np.complex128)
    squared = np.sum(slowness**2, axis=0)
    rows = _rows(
        slowness, np.sqrt(ground.vp**-2 - squared), np.sqrt(ground.vs**-2 - squared), ground
    )
    series = np.fft.fft2(rows).real / count**2
    return {
        (east, north): series[..., east, north] / radius**power
        for power in range(order + 1)
        for east, north in powers_of_order(power)
    }


def taylor_weights(order: int, stencil: Stencil, ground: Ground) -> Real:
    """`taylorN` as weights of shape (order + 1, 11, sensors, 3).

    A factor of slowness is minus a space derivative and one time integral, so the output of
    term n has to be integrated n times before the terms are summed.
    """
    stencil.require(order)
    weights = np.zeros((order + 1, SEPARATED_ROWS, len(stencil.offsets_m), 3))
    for powers, term in taylor_terms(order, ground).items():
        power = sum(powers)
        weights[power] += (-1) ** power * np.einsum("rc,s->rsc", term, stencil.weights[powers])
    return weights


def _rows(slowness: Complex, p_vertical: Complex, s_vertical: Complex, ground: Ground) -> Complex:
    east, north = slowness
    squared = east**2 + north**2
    shear = ground.vs**2
    g = 1 - 2 * shear * squared
    p_wave = np.array([shear * east, shear * north, g / (2 * p_vertical)]) / ground.vp
    s_wave = np.array(
        [
            [0.5 - shear * east**2, -shear * east * north, -shear * s_vertical * east],
            [-shear * east * north, 0.5 - shear * north**2, -shear * s_vertical * north],
            [-g * east / (2 * s_vertical), -g * north / (2 * s_vertical), shear * squared],
        ]
    )
    up = ground.vp * np.array([east, north, p_vertical])[:, None] * p_wave + s_wave
    curl = -np.cross(np.array([east, north, s_vertical])[:, None], s_wave, axis=0)
    return np.concatenate([up, p_wave[None], s_wave, -p_wave[None] / ground.vp, curl])
