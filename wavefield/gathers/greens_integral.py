"""Green's theorem as an integral along any surface (Wu and Weglein 2016, equation 1)."""

import math

import numpy as np
import scipy

from ..arrays import Complex, Real
from ..ground import Ground

_FADING = 10.0  # factor over a trace: it damps what wraps round, yet late noise grows little
_TAPERED_SHARE = 0.15  # of the receivers at each end, so that the ends do not diffract
_WEAKEST_FREQUENCY = 1e-4  # of the strongest's amplitude; weaker ones are not worth their cost


def integrate_greens(
    velocity: Real,
    traction_over_density: Real,
    surface_m: Real,
    points_m: Real,
    rate_hz: float,
    ground: Ground,
) -> Real:
    """The up-going field at points above the receivers, of shape (2, points, time).

    The fields have the shape (2, receivers, time), and the traction is for the upward normal.
    Positions are (x, z) rows, with x rising. A point must be two receiver spacings clear.
    """
    tangents = np.gradient(surface_m, axis=0)
    lengths_m = np.linalg.norm(tangents, axis=1)
    normals = np.stack([-tangents[:, 1], tangents[:, 0]]) / lengths_m
    apart = np.moveaxis(surface_m[None] - points_m[:, None], -1, 0)
    distances_m = np.linalg.norm(apart, axis=0)
    is_above = points_m[:, 1] > np.interp(points_m[:, 0], *surface_m.T)
    if (tangents[:, 0] <= 0).any() or not is_above.all() or (distances_m < 1.99 * lengths_m).any():
        raise ValueError("need x rising, and points at least two spacings above the surface")
    count, from_end = (
        velocity.shape[-1],
        np.minimum(*(np.linspace(0, 1, len(surface_m))[::n] for n in (1, -1))),
    )
    weights = lengths_m * np.sin(np.pi / 2 * np.minimum(from_end / _TAPERED_SHARE, 1)) ** 2
    decay = _FADING ** -(np.arange(count) / count)
    v, t = (
        scipy.fft.rfft(field * weights[:, None] * decay, 2 * count)[:, None]
        for field in (velocity, traction_over_density)
    )
    omegas = (
        2 * np.pi * scipy.fft.rfftfreq(2 * count, 1 / rate_hz)
        - 1j * math.log(_FADING) * rate_hz / count
    )
    strength = np.linalg.norm(v, axis=(0, 2))[0]
    up = np.zeros((2, len(points_m), len(omegas)), dtype=np.complex128)
    geometry = apart / distances_m, distances_m, normals[:, None]
    for n in np.flatnonzero(strength > _WEAKEST_FREQUENCY * strength.max()):
        up[..., n] = _integrand(v[..., n], t[..., n], *geometry, omegas[n], ground).sum(axis=-1)
    return np.asarray(scipy.fft.irfft(up, 2 * count)[..., :count] / decay)


def _integrand(
    v: Complex, t: Complex, ray: Real, r: Real, normal: Real, omega: complex, ground: Ground
) -> Complex:
    """v . (n . stress of G) - i omega t . G, where density times G is a I + b ray ray."""
    ka, kb = omega / ground.vp, omega / ground.vs
    (a0, a1), (b0, b1) = (
        [-0.25j * k ** (2 + n) * scipy.special.hankel2(n, k * r) / omega**2 for n in (0, 1)]
        for k in (ka, kb)
    )
    near = (b1 / kb**2 - a1 / ka**2) / r
    a, b = b0 - near, 2 * near - b0 + a0
    a_slope, b_slope = b / r - b1, b1 - a1 - 2 * b / r
    v_ray, n_ray, v_normal = (v * ray).sum(0), (normal * ray).sum(0), (v * normal).sum(0)
    swelling = (ground.vp**2 - 2 * ground.vs**2) * v_normal * (a_slope + b_slope + b / r) * ray
    shearing = (a_slope + b / r) * (v * n_ray + normal * v_ray)
    shearing = shearing + 2 * ((b_slope - 2 * b / r) * v_ray * n_ray + b / r * v_normal) * ray
    motion = a * t + b * (t * ray).sum(0) * ray
    return np.asarray(swelling + ground.vs**2 * shearing - 1j * omega * motion)
