"""The strain rate of the recorded motion."""

import numpy as np

from ....wavefield.arrays import Real
from ....wavefield.filters.gradients import horizontal_strain, surface_strain
from ..product import Basis, Product

_ROWS, _COLUMNS = (0, 1, 0, 2, 0, 1), (0, 1, 1, 2, 2, 2)  # of each component in the tensor


class Strain(Product):
    """In 1/s. A is east-north, B east-up and C north-up; the last two vanish on level ground."""

    name = "strain"
    location = "ST"
    components = "ENAZBC"

    def design(self, basis: Basis) -> Real:
        gradient, frame = basis.gradient(), basis.layout.frame
        is_level = basis.layout.group.slope.dip == 0
        if is_level and basis.known_ground is None:
            return horizontal_strain(gradient)[_ROWS[:3], _COLUMNS[:3]][None]
        in_ground_frame = surface_strain(gradient, basis.ground())
        strain: Real = np.einsum("ai,bj,ab...->ij...", frame, frame, in_ground_frame)
        return strain[_ROWS, _COLUMNS][None, : 4 if is_level else 6]
