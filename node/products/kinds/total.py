"""The recorded motion."""

import numpy as np

from ....wavefield.arrays import Real
from ..product import Basis, Product


class Total(Product):
    """Particle velocity at the reference point, in m/s."""

    name = "total"
    location = "TO"
    is_gathered = True

    def design(self, basis: Basis) -> Real:
        value: Real = np.einsum("ij,s->isj", basis.layout.frame.T, basis.stencil.weights[0, 0])
        return value[None]
