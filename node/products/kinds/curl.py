"""The curl of the recorded motion."""

from ....wavefield.arrays import Real
from ....wavefield.filters.gradients import surface_curl
from ..product import Basis, Product


class Curl(Product):
    """Of particle velocity, in 1/s: twice the rotation rate."""

    name = "curl"
    location = "CU"

    def design(self, basis: Basis) -> Real:
        return basis.on_map_axes(surface_curl(basis.gradient()))[None]
