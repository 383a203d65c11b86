"""The up-going P wave."""

from ....wavefield.arrays import Real
from ..product import Basis, Product


class UpGoingP(Product):
    """Its amplitude in m/s, positive along its direction of travel."""

    name = "p"
    location = "P"
    components = "P"
    is_previewed = is_gathered = True
    steered_rows = slice(3, 4)

    def design(self, basis: Basis) -> Real:
        return basis.separated.p[:, None]
