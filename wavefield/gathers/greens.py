"""Green's theorem on a flat surface (Wu and Weglein 2016). `half_space` holds its formulas."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Complex, Real
from ..ground import Ground
from .fk import Plane
from .greens_fit import fit_shot, ground_roll_left
from .half_space import POINT, LineRecord, Waves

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


@dataclass(frozen=True, eq=False)
class GreensFit:
    """A separated shot, and what it was separated with."""

    up: Real
    """Shape (2, traces, time)."""
    ground: Ground
    source_width_m: float
    """Twice the standard deviation of the force along the line; 0 for a point."""
    ground_roll_left: float
    """As a share of that in half the record, which is what `up` would be with no separation."""


def separate_greens(
    x: Real, z: Real, positions_m: Real, rate_hz: float, ground: Ground, load: Load
) -> Real:
    """The up-going field, of shape (2, traces, time). A force beyond the line's ends is ignored."""
    record = LineRecord(x, z, positions_m, rate_hz, getattr(load, "position_m", None))
    footprint = fit_shot(record, ground, fits_ground=False)[1] if _has_place(load) else POINT
    return _separated(record, ground, footprint, load)


def fit_greens(
    x: Real,
    z: Real,
    positions_m: Real,
    rate_hz: float,
    ground: Ground,
    load: Load,
    *,
    fits_velocities: bool = True,
) -> GreensFit:
    """As `separate_greens`, but `ground` is only a start: the ground roll refines Vp and Vs."""
    record = LineRecord(x, z, positions_m, rate_hz, getattr(load, "position_m", None))
    ground, footprint = fit_shot(record, ground, fits_velocities)
    up = _separated(record, ground, footprint, load)
    along_m = record.plane.spacing_m * np.arange(len(footprint))
    width_m = 2 * np.sqrt(np.cov(along_m, aweights=footprint**2, ddof=0))
    return GreensFit(up, ground, float(width_m), ground_roll_left(record, up, ground))


def _has_place(load: Load) -> bool:
    return load is not None and not isinstance(load, Tractions)


def _separated(record: LineRecord, ground: Ground, footprint: Real, load: Load) -> Real:
    plane, waves = record.plane, record.waves(ground)
    rest, source = record.remainder(waves, footprint), record.source(footprint)
    (up_x, up_z), of_source = waves.up(rest.vx, rest.vz), waves.of_push * source
    force = np.zeros_like(rest.force)
    if isinstance(load, Tractions):
        of_drag = (waves.qb + waves.p**2 / waves.qa) / 2
        up_x -= plane.forward(load.samples[0]) / load.density * of_drag
        up_z -= plane.forward(load.samples[1]) / load.density * waves.of_push
    elif isinstance(load, ForceRecord):
        force = plane.spectrum(load.samples) / load.density
    elif isinstance(load, BuriedGeophone):
        force = _force_from(load, record, waves, source)
    elif load:
        force = rest.force + _force_fitted(plane, waves, up_z, of_source)
    if plane.holds(record.source_m):
        up_z -= (force - rest.force) * of_source
    return np.array([plane.back(up_x), plane.back(up_z)])


def _force_fitted(plane: Plane, waves: Waves, up_z: Complex, of_push: Complex) -> Complex:
    """Derived here: the least-squares force for what `up_z` holds that is slower than S."""
    is_slow = np.sin(np.pi / 2 * np.clip((np.abs(waves.p) * waves.vs - 1.15) / 0.6, 0, 1)) ** 2
    is_slow *= np.cos(plane.wavenumbers * plane.spacing_m / 2) ** 2
    left, wanted = (plane.along_line(is_slow * one) for one in (up_z, of_push))
    # Near the source, and not at the line's ends, which have errors of their own.
    weights = np.abs(wanted) ** 2 * np.hanning(len(left) + 2)[1:-1, None] ** 0.5
    energy = np.sum(weights * np.abs(wanted) ** 2, axis=0)
    # Where even ground roll is aliased, nothing is slow enough to show the force.
    seen = np.maximum(is_slow.max(axis=0), 1e-30) ** 4
    trust = seen / (seen + 1e-8)
    return np.asarray(trust * np.sum(weights * wanted.conj() * left, axis=0) / (energy + 1e-300))


def _force_from(load: BuriedGeophone, record: LineRecord, waves: Waves, source: Complex) -> Complex:
    """Hooke's law to all orders of the depth: the force that carries the line's field there.

    Derived here. Wu and Weglein 2016 use the first derivatives, in equations 4 and 5.
    """
    plane, (vx, vz) = record.plane, record.recorded
    p, qa, qb, g, b = waves.p, waves.qa, waves.qb, waves.g, waves.vs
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
        free += of_p * (going * qa * b**2 * p * vx + g * vz / 2)
        free += of_s * (b**2 * p**2 * vz - going * g * p * vx / (2 * qb))
        forced -= going * (of_p * qa + of_s * p**2 / qb) / 2 * source
    there = plane.point_at(load.position_m).conj() * plane.spacing_m
    rest = plane.spectrum(load.samples) - np.mean(free * there, axis=0)
    return np.asarray(rest / np.mean(forced * there, axis=0))
