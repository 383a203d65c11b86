"""The forces on a layer's faces for each motion of them (the method of Kausel and Roesset 1981).

For a pattern Y along the surface with the wavenumber k, the horizontal motion is U grad(Y) / k and
the upward motion W Y. The forms below are derived here, from the motions that are even and odd
about a layer's middle. They hold no growing exponential, so thick layers lose no digits.
Arrays run over the Laplace variable s = i w and over k.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Complex, Real
from .profile import Layer


class Coupled(NamedTuple):
    """A matrix on the motion (U, W) of P and SV waves, with the factor for that of SH waves."""

    uu: Complex
    uw: Complex
    wu: Complex
    ww: Complex
    sh: Complex

    def plus(self, other: "Coupled") -> "Coupled":
        """The sum."""
        return Coupled(*map(np.add, self, other))

    def times(self, other: "Coupled") -> "Coupled":
        """The matrix product."""
        return Coupled(
            self.uu * other.uu + self.uw * other.wu,
            self.uu * other.uw + self.uw * other.ww,
            self.wu * other.uu + self.ww * other.wu,
            self.wu * other.uw + self.ww * other.ww,
            self.sh * other.sh,
        )

    def inverse(self) -> "Coupled":
        """Of a stiffness: the motion for each force."""
        scale = 1 / (self.uu * self.ww - self.uw * self.wu)
        return Coupled(
            scale * self.ww, -scale * self.uw, -scale * self.wu, scale * self.uu, 1 / self.sh
        )

    def upside_down(self) -> "Coupled":
        """The same for a stack that is turned over, which reverses W."""
        return self._replace(uw=-self.uw, wu=-self.wu)


class Medium:
    """A layer's rigidity, and the rates at which its P and S waves fade with depth."""

    def __init__(self, layer: Layer, laplace: Complex, wavenumbers: Real | Complex) -> None:
        loss = layer.loss_factor(laplace)
        self.k = wavenumbers
        self.rigidity = np.asarray(layer.density_kg_m3 * (layer.vs * loss) ** 2, np.complex128)
        self.inertia = layer.density_kg_m3 * laplace**2
        self.p_rate = np.sqrt(wavenumbers**2 + (laplace / (layer.vp * loss)) ** 2)
        self.s_rate = np.sqrt(wavenumbers**2 + (laplace / (layer.vs * loss)) ** 2)

    def half_space(self) -> Coupled:
        """The stiffness of its top, if it has no bottom."""
        one = np.ones(1, complex)
        return self.face(one, one)

    def face(self, p_share: Complex, s_share: Complex) -> Coupled:
        """The stiffness of the top for motion with an even U, given tanh(rate x thickness / 2) of
        both waves. With their inverses, it is that for an odd U."""
        p_term = self.p_rate * p_share
        scale = self.inertia / (p_term * self.s_rate - self.k**2 * s_share)
        mixed = self.k * (2 * self.rigidity - scale * s_share)
        shear = self.rigidity * self.s_rate * s_share
        return Coupled(scale * p_term * s_share, mixed, mixed, scale * self.s_rate, shear)


def stacked(
    layers: Sequence[Layer], base: Coupled, laplace: Complex, wavenumbers: Real | Complex
) -> tuple[Coupled, list[Coupled]]:
    """The stiffness of the top of these layers, where they lie on a base of that stiffness.

    With it comes, for each layer from the top down, its bottom's motion for each of its top.
    """
    stiffness, passes = base, []
    for layer in reversed(layers):
        medium = Medium(layer, laplace, wavenumbers)
        shares = [np.tanh(rate * layer.thickness_m / 2) for rate in (medium.p_rate, medium.s_rate)]
        even, odd = medium.face(*shares), medium.face(1 / shares[0], 1 / shares[1])
        own = Coupled(*((one + other) / 2 for one, other in zip(even, odd, strict=True)))
        uu, uw, _, ww, sh = (one - other for one, other in zip(even, own, strict=True))
        pull = Coupled(-uu, -uw, uw, ww, -sh)  # on the bottom, from a motion of the top
        passes.append(own.upside_down().plus(stiffness).inverse().times(pull))
        stiffness = own.plus(Coupled(uu, -uw, uw, -ww, sh).times(passes[-1]))
    return stiffness, passes[::-1]
