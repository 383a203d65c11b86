"""The up-going motion."""

from ....wavefield.arrays import Real
from ..product import Basis, Product


class Up(Product):
    """Up-going particle velocity, in m/s."""

    name = "up"
    location = "UP"
    is_previewed = is_gathered = True
    steered_rows = slice(0, 3)

    def design(self, basis: Basis) -> Real:
        return basis.on_map_axes(basis.separated.up).swapaxes(0, 1)
