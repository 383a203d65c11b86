"""A soil: flat, lossy layers on a half-space."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Self

import numpy as np

from ..arrays import Complex

REFERENCE_HZ = 30.0  # at which a layer has its stated velocities: the middle of a hammer's band
_SAME_DEPTH_M = 1e-3  # a thinner layer would only cost digits


@dataclass(frozen=True)
class Layer:
    """Velocities are in m/s. The last layer of a soil is the half-space, whatever its thickness."""

    thickness_m: float
    vp: float
    vs: float
    density_kg_m3: float = 1800.0
    quality: float = 20.0
    """Q, the same for P and S."""

    def __post_init__(self) -> None:
        values = self.thickness_m, self.vs, self.vp - self.vs, self.density_kg_m3, self.quality
        if not all(value > 0 for value in values):
            raise ValueError(f"a layer needs positive values, and vs under vp: got {self}")

    def loss_factor(self, laplace: Complex) -> Complex:
        """What makes a velocity complex at s = i w. For a constant and causal Q, it goes as s to
        the power atan(1/Q) / pi (Kjartansson 1979)."""
        power = math.atan(1 / self.quality) / math.pi
        scaled = laplace / (2 * np.pi * REFERENCE_HZ)
        return np.asarray(math.cos(math.pi * power / 2) * scaled**power, np.complex128)


@dataclass(frozen=True)
class Soil:
    """The layers from the surface down."""

    layers: tuple[Layer, ...]

    @property
    def tops_m(self) -> list[float]:
        """The depth of each layer's top."""
        return [0.0, *accumulate(layer.thickness_m for layer in self.layers[:-1])]

    def cut_at(self, depths_m: Iterable[float]) -> Self:
        """The same soil, with a boundary at each of these depths."""
        tops_m = self.tops_m
        cuts_m = list(tops_m)
        for depth_m in depths_m:
            if min(abs(depth_m - cut_m) for cut_m in cuts_m) > _SAME_DEPTH_M:
                cuts_m.append(depth_m)
        layers = [
            replace(
                self.layers[np.searchsorted(tops_m, top_m, "right") - 1],
                thickness_m=bottom_m - top_m,
            )
            for top_m, bottom_m in pairwise([*sorted(cuts_m), math.inf])
        ]
        return type(self)(tuple(layers))

    def boundary_at(self, depth_m: float) -> int:
        """The number of the layer whose top is nearest to this depth."""
        return int(np.argmin(np.abs(np.subtract(self.tops_m, depth_m))))
