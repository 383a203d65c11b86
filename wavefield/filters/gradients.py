"""Divergence, curl and strain rate at a free surface, in 1/s.

Zero traction turns vertical derivatives into horizontal ones (Robertsson and Curtis 2002,
equations 4 to 6). A `gradient` has the shape (2, 3, ...): d/d east and d/d north of the three
components.
"""

import numpy as np

from ..arrays import EAST, NORTH, UP, Real
from ..ground import Ground


def surface_divergence(gradient: Real, ground: Ground) -> Real:
    """Divergence of particle velocity: 2 (vs/vp)^2 times its horizontal divergence.

    Robertsson and Curtis 2002, equation 14.
    """
    divergence: Real = 2 * (ground.vs / ground.vp) ** 2 * (gradient[0, EAST] + gradient[1, NORTH])
    return divergence


def surface_curl(gradient: Real) -> Real:
    """Curl of particle velocity, shape (3, ...). It is twice the rotation rate.

    Robertsson and Curtis 2002, equations 15 to 17.
    """
    by_east, by_north = gradient
    return np.stack([2 * by_north[UP], -2 * by_east[UP], by_east[NORTH] - by_north[EAST]])


def horizontal_strain(gradient: Real) -> Real:
    """The horizontal part of the strain rate, shape (2, 2, ...). It needs no velocities.

    Robertsson and Curtis 2002, equation 2.
    """
    strain: Real = (gradient[:, :UP] + gradient[:, :UP].swapaxes(0, 1)) / 2
    return strain


def surface_strain(gradient: Real, ground: Ground) -> Real:
    """The strain rate tensor, shape (3, 3, ...). Its vertical shears vanish at the surface.

    Robertsson and Curtis 2002, equations 2 and 4 to 6.
    """
    strain = np.zeros((3, 3, *gradient.shape[2:]), dtype=gradient.dtype)
    strain[:UP, :UP] = horizontal_strain(gradient)
    horizontal_divergence = strain[EAST, EAST] + strain[NORTH, NORTH]
    strain[UP, UP] = surface_divergence(gradient, ground) - horizontal_divergence
    return strain
