"""What a conventional group gives."""

import numpy as np

from ....wavefield.arrays import Real
from ..product import Basis, Product


class Sum(Product):
    """The plain mean of the sound surface sensors' particle velocity, in m/s."""

    name = "sum"
    location = "SU"
    is_previewed = is_gathered = True

    def design(self, basis: Basis) -> Real:
        count = len(basis.sensors)
        return basis.weighted_motion(np.full(count, 1 / count))
