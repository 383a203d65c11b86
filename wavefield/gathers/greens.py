"""Green's theorem on a flat surface (Wu and Weglein 2016, equations 1 and 3).

With g = 1 - 2 b^2 p^2, H = g - 2 b^2 qa qb and the traction t, their integral in frequency
and wavenumber, as derived here, is

    up_x = (vx + p H/qa vz) / 2 - tx (qb + p^2/qa) / (2 rho)
    up_z = (vz - p H/qb vx) / 2 - tz (qa + p^2/qb) / (2 rho)
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Complex, Real
from ..ground import Ground
from .fk import Plane, live_traces

_FADING = 10.0  # factor over a trace: it moves the poles off the axis, yet late noise grows little
_LARGEST_GROWTH = 1.5  # as a power of e, down to a buried geophone; more would amplify noise


@dataclass(frozen=True, eq=False)
class Tractions:
    """Measured under every receiver: shape (2, traces, time), in Pa for velocities in m/s."""

    samples: Real
    density: float


@dataclass(frozen=True, eq=False)
class ForceRecord:
    """The upward force, in N/m for velocities in m/s."""

    position_m: float
    samples: Real
    density: float


@dataclass(frozen=True, eq=False)
class BuriedGeophone:
    """The upward velocity under the source."""

    position_m: float
    samples: Real
    depth_m: float


@dataclass(frozen=True)
class FittedForce:
    """The force that best explains what is too slow to have come from below."""

    position_m: float


Load = Tractions | ForceRecord | BuriedGeophone | FittedForce | None


def separate_greens(
    x: Real, z: Real, positions_m: Real, rate_hz: float, ground: Ground, load: Load
) -> Real:
    """The up-going field, of shape (2, traces, time). A force beyond the line's ends is ignored."""
    live = live_traces(x, z)
    source_m = getattr(load, "position_m", positions_m[np.argmax(np.nansum(z**2, axis=1) * live)])
    plane = Plane(positions_m, live, x.shape[1], rate_hz, _FADING, source_m)
    waves = _Waves(plane, ground)
    p, qa, qb = waves.p, waves.qa, waves.qb
    coupling = p * (waves.g - 2 * ground.vs**2 * qa * qb)
    of_push = (qa + p**2 / qb) / 2
    of_source = of_push * plane.point_at(source_m)
    recorded = plane.forward(x), plane.forward(z)
    # A half-space's own response has no up-going part, so any amount of it may be taken out.
    # That takes most ground roll with it, which would otherwise diffract at the line's ends.
    vertical = 2 * of_source / (1 + coupling**2 / (qa * qb))
    response = -coupling / qa * vertical, vertical
    model, data = (np.vstack([plane.along_line(c) for c in pair]) for pair in (response, recorded))
    taken_out = np.sum(model.conj() * data, axis=0) / np.sum(np.abs(model) ** 2, axis=0)
    vx, vz = (
        plane.forward(v - plane.back(taken_out * r)) for v, r in zip((x, z), response, strict=True)
    )
    up_x, up_z = (vx + coupling / qa * vz) / 2, (vz - coupling / qb * vx) / 2
    force = np.zeros_like(taken_out)
    if isinstance(load, Tractions):
        up_x -= plane.forward(load.samples[0]) / load.density * (qb + p**2 / qa) / 2
        up_z -= plane.forward(load.samples[1]) / load.density * of_push
    elif isinstance(load, ForceRecord):
        force = plane.spectrum(load.samples) / load.density
    elif isinstance(load, BuriedGeophone):
        force = waves.force_from(load, *recorded)
    elif load:
        force = taken_out + waves.force_fitted(up_z, of_source)
    if plane.holds(source_m):
        up_z -= (force - taken_out) * of_source
    return np.array([plane.back(up_x), plane.back(up_z)])


class _Waves:
    """Slownesses over the plane. Forces here are divided by the density."""

    def __init__(self, plane: Plane, ground: Ground) -> None:
        self._plane, self._vs = plane, ground.vs
        self.p = -plane.wavenumbers / plane.omega
        self.qa, self.qb = (
            -1j * np.sqrt(plane.wavenumbers**2 - (plane.omega / velocity) ** 2) / plane.omega
            for velocity in (ground.vp, ground.vs)
        )
        self.g = 1 - 2 * ground.vs**2 * self.p**2

    def force_fitted(self, up_z: Complex, of_push: Complex) -> Complex:
        """Derived here: the least-squares force for what `up_z` holds that is slower than S."""
        plane = self._plane
        is_slow = self._slower_than_s() * np.cos(plane.wavenumbers * plane.spacing_m / 2) ** 2
        left, wanted = (plane.along_line(is_slow * one) for one in (up_z, of_push))
        # Near the source, and not at the line's ends, which have errors of their own.
        weights = np.abs(wanted) ** 2 * np.hanning(len(left) + 2)[1:-1, None] ** 0.5
        energy = np.sum(weights * np.abs(wanted) ** 2, axis=0)
        # Where even ground roll is aliased, nothing is slow enough to show the force.
        seen = np.maximum(is_slow.max(axis=0), 1e-30) ** 4
        trust = seen / (seen + 1e-8)
        return np.asarray(
            trust * np.sum(weights * wanted.conj() * left, axis=0) / (energy + 1e-300)
        )

    def force_from(self, load: BuriedGeophone, vx: Complex, vz: Complex) -> Complex:
        """Hooke's law to all orders of the depth: the force that carries the line's field there.

        Derived here. Wu and Weglein 2016 use the first derivatives, in equations 4 and 5.
        """
        plane, p, qa, qb, b = self._plane, self.p, self.qa, self.qb, self._vs
        point = plane.point_at(load.position_m)
        free, forced = np.zeros((2, *p.shape), dtype=np.complex128)
        for going in (1, -1):
            # Very short waves cannot have risen from below, and would grow without bound here.
            growth = going * np.abs((plane.omega * qa).imag) * load.depth_m
            weight = np.maximum(
                np.clip(_LARGEST_GROWTH - growth, 0, 1), np.clip(2.5 - np.abs(p) * b, 0, 1)
            )
            of_p, of_s = (
                weight * np.exp(1j * going * plane.omega * q * load.depth_m * (weight > 0))
                for q in (qa, qb)
            )
            free += of_p * (going * qa * b**2 * p * vx + self.g * vz / 2)
            free += of_s * (b**2 * p**2 * vz - going * self.g * p * vx / (2 * qb))
            forced -= going * (of_p * qa + of_s * p**2 / qb) / 2 * point
        there = point.conj() * plane.spacing_m
        rest = plane.spectrum(load.samples) - np.mean(free * there, axis=0)
        return np.asarray(rest / np.mean(forced * there, axis=0))

    def _slower_than_s(self) -> Real:
        """0 up to the S wave's slowness, and 1 from well beyond it."""
        beyond = np.abs(self.p) * self._vs
        return np.asarray(np.sin(np.pi / 2 * np.clip((beyond - 1.15) / 0.6, 0, 1)) ** 2)
