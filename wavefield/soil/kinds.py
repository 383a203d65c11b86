"""Soils as crews meet them. Their values are typical, and come from no one site."""

import math
from itertools import pairwise

from .profile import Layer, Soil

_TOPS_M = (0, 0.25, 0.6, 1, 1.6, 2.5, 4, 6, 9, 13, 18, 25)  # each layer is a tenth stiffer or so
_WATER_VP = 1500.0  # m/s, in soil whose pores are full
_PACKED_DEPTH_M = 0.3  # grains at the surface hold together as if they lay this deep


def stiffening(
    vs_at_1_m: float, power: float, vp_over_vs: float, quality: float, water_m: float = math.inf
) -> Soil:
    """Grains under their own weight: vs rises as a power of depth. Water raises vp alone."""
    tops_m = sorted({*_TOPS_M, water_m} - {math.inf})
    layers = []
    for top_m, bottom_m in pairwise([*tops_m, 1.4 * tops_m[-1]]):
        depth_m = (top_m + bottom_m) / 2
        vs = vs_at_1_m * ((depth_m + _PACKED_DEPTH_M) / (1 + _PACKED_DEPTH_M)) ** power
        vp = max(vp_over_vs * vs, _WATER_VP * (top_m >= water_m))
        layers.append(Layer(bottom_m - top_m, vp, vs, 1700 + 12 * min(depth_m, 25), quality))
    return Soil(tuple(layers))


SOILS = {
    "sand": stiffening(210, 0.25, 1.8, 22),
    "wet": stiffening(180, 0.27, 1.9, 18, water_m=2.5),
    "clay": Soil(
        (
            Layer(0.6, 330, 150, 1650, 14),
            Layer(3.4, 560, 220, 1800, 16),
            Layer(8, 1100, 340, 1900, 20),
            Layer(math.inf, 1800, 620, 2100, 30),
        )
    ),
    "crust": Soil(
        (
            Layer(0.8, 760, 400, 1950, 25),
            Layer(4.2, 430, 210, 1700, 16),
            Layer(9, 800, 360, 1850, 20),
            Layer(math.inf, 1600, 650, 2100, 30),
        )
    ),
}
"""By the names that a site file may use."""
