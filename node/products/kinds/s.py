"""The up-going S wave."""

from ....wavefield.arrays import Real
from ..product import Basis, Product


class UpGoingS(Product):
    """Its particle velocity, in m/s."""

    name = "s"
    location = "S"
    is_previewed = is_gathered = True
    steered_rows = slice(4, 7)

    def design(self, basis: Basis) -> Real:
        return basis.on_map_axes(basis.separated.s).swapaxes(0, 1)
