"""The recorded motion."""

from ....wavefield.arrays import Real
from ..product import Basis, Product


class Total(Product):
    """Particle velocity at the reference point, in m/s."""

    name = "total"
    location = "TO"
    is_gathered = True

    def design(self, basis: Basis) -> Real:
        return basis.weighted_motion(basis.stencil.weights[0, 0])
