"""A shot on a half-space, in frequency and wavenumber. Forces here are divided by the density.

With g = 1 - 2 b^2 p^2, H = g - 2 b^2 qa qb and the traction t, the integral of Wu and Weglein
(2016, equations 1 and 3) over a flat surface, as derived here, is

    up_x = (vx + p H/qa vz) / 2 - tx (qb + p^2/qa) / (2 rho)
    up_z = (vz - p H/qb vx) / 2 - tz (qa + p^2/qb) / (2 rho)
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Complex, Real
from ..ground import Ground
from .fk import Plane, live_traces

_FADING = 10.0  # factor over a trace: it moves the poles off the axis, yet late noise grows little
POINT = np.ones(1)
"""The footprint of a point. Others give the force's share at each trace's place around it."""


class Waves:
    """Slownesses over wavenumbers and complex frequencies."""

    def __init__(self, wavenumbers: Real, omega: Complex, ground: Ground) -> None:
        self.vs, self.p = ground.vs, -wavenumbers / omega
        self.qa, self.qb = (
            -1j * np.sqrt(wavenumbers**2 - (omega / velocity) ** 2) / omega
            for velocity in (ground.vp, ground.vs)
        )
        self.g = 1 - 2 * ground.vs**2 * self.p**2
        self._coupling = self.p * (self.g - 2 * ground.vs**2 * self.qa * self.qb)
        self.of_push = (self.qa + self.p**2 / self.qb) / 2
        """What a unit upward force leaves in `up_z`."""

    def up(self, vx: Complex, vz: Complex) -> tuple[Complex, Complex]:
        """Before any force is taken out."""
        return (vx + self._coupling / self.qa * vz) / 2, (vz - self._coupling / self.qb * vx) / 2

    def response(self, force: Complex) -> tuple[Complex, Complex]:
        """The half-space's own motion under an upward force. It has no up-going part."""
        vertical = 2 * self.of_push * force / (1 + self._coupling**2 / (self.qa * self.qb))
        return -self._coupling / self.qa * vertical, vertical


@dataclass(frozen=True, eq=False)
class Remainder:
    """A record less the half-space's own response, which takes most ground roll with it.

    That would otherwise diffract at the line's ends.
    """

    vx: Complex
    vz: Complex
    force: Complex
    """By frequency, whose response was taken out."""
    response: tuple[Complex, Complex]


class LineRecord:
    """With no `source_m`, the source is at the loudest trace."""

    def __init__(
        self, x: Real, z: Real, positions_m: Real, rate_hz: float, source_m: float | None
    ) -> None:
        live = live_traces(x, z)
        loudest_m = positions_m[np.argmax(np.nansum(z**2, axis=1) * live)]
        self.source_m = float(loudest_m if source_m is None else source_m)
        self.plane = Plane(positions_m, live, x.shape[1], rate_hz, _FADING, self.source_m)
        self._gathers, self.recorded = (x, z), (self.plane.forward(x), self.plane.forward(z))

    def waves(self, ground: Ground) -> Waves:
        """Over the whole plane."""
        return Waves(self.plane.wavenumbers, self.plane.omega, ground)

    def source(self, footprint: Real) -> Complex:
        """The transform of a unit force that is spread like this."""
        shifts_m = self.plane.spacing_m * (np.arange(len(footprint)) - len(footprint) // 2)
        spread = np.exp(-1j * self.plane.wavenumbers * shifts_m) @ footprint
        return self.plane.point_at(self.source_m) * spread[:, None]

    def remainder(self, waves: Waves, footprint: Real) -> Remainder:
        """With the force that fits the line best."""
        plane, response = self.plane, waves.response(self.source(footprint))
        model, data = (
            np.vstack([plane.along_line(one) for one in pair]) for pair in (response, self.recorded)
        )
        force = np.sum(model.conj() * data, axis=0) / np.sum(np.abs(model) ** 2, axis=0)
        vx, vz = (
            plane.forward(gather - plane.back(force * own))
            for gather, own in zip(self._gathers, response, strict=True)
        )
        return Remainder(vx, vz, force, response)
