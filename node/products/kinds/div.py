"""The divergence of the recorded motion."""

from ....wavefield.arrays import Real
from ....wavefield.filters.gradients import surface_divergence
from ..product import Basis, Product


class Divergence(Product):
    """Of particle velocity, in 1/s."""

    name = "div"
    location = "DV"
    components = "D"

    def design(self, basis: Basis) -> Real:
        return surface_divergence(basis.gradient(), basis.ground())[None, None]
