"""The set-ups of two published tests of the free-surface filters."""

from functools import cache

import numpy as np
from scipy.linalg import expm
from scipy.optimize import minimize_scalar
from scipy.special import j0, j1

from gradnode.wavefield import Ground, ricker
from gradnode.wavefield.filters.separation import taylor_terms

SQUARE_M = [(east, north) for east in (-0.25, 0.25) for north in (-0.25, 0.25)]
ANGLES_DEG = [10, 20, 30, 40, 50, 60, 70]
SURFACE = Ground(1800.0, 600.0)
_DEPTH_M = 100.0
_GRADIENT_M = 40.0


@cache
def four_geophone_groups(ground, rate_hz):
    """Robertsson and Curtis (2002): a 50 Hz explosion 100 m deep, here in a half-space.

    The motion is Sommerfeld's integral over the free surface's plane-wave response, and the truth
    is the whole-space wave. Both have one row for each sensor or product.
    """
    count, damping_per_s = 1000, 6.0
    times_s = np.arange(count) / rate_hz
    omega = 2 * np.pi * np.fft.rfftfreq(count, 1 / rate_hz)[:200, None] - 1j * damping_per_s
    wavelet = np.fft.rfft(ricker(times_s - 0.05, 50) * np.exp(-damping_per_s * times_s))[:200]
    k = np.arange(0.5, 1600) * 0.0005
    qa, qb = (-1j * np.sqrt(k**2 - (omega / velocity) ** 2) for velocity in (ground.vp, ground.vs))
    shear = (omega / ground.vs) ** 2
    weight = (
        0.0005 * k * np.exp(-1j * qa * _DEPTH_M) / ((shear - 2 * k**2) ** 2 + 4 * k**2 * qa * qb)
    )
    radial, vertical = 4j * shear * k * qb * weight, -2 * shear * (shear - 2 * k**2) * weight

    def in_time(spectra):
        samples = np.fft.irfft(spectra * wavelet / omega[:, 0], count) * np.exp(
            damping_per_s * times_s
        )
        return np.pad(
            samples * np.clip(4 * (0.6 - times_s), 0, 1),
            [(0, 0)] * (samples.ndim - 1) + [(600, 400)],
        )

    groups = []
    for angle in np.radians(ANGLES_DEG):
        places_m = np.add(SQUARE_M, [_DEPTH_M * np.tan(angle), 0])
        motion = [
            [*np.outer(place / r, radial @ j1(k * r)), vertical @ j0(k * r)]
            for place, r in zip(places_m, np.linalg.norm(places_m, axis=1), strict=True)
        ]
        ray_m, ka = _DEPTH_M / np.cos(angle), omega[:, 0] / ground.vp
        along = -(1j * ka + 1 / ray_m) * np.exp(-1j * ka * ray_m) / ray_m
        truth = np.outer([np.sin(angle), 0, np.cos(angle), 1, 0, 0, 0], along)
        groups.append((in_time(np.array(motion)), in_time(truth)))
    return groups


def best_vp_over_a_gradient(frequencies_hz=(20, 40, 60, 80, 100, 130, 160), per_metre=20 / 1800):
    """Van Renterghem and others: which Vp separates best, where the velocities rise with depth?

    Plane P waves of 5 to 30 degrees come up through 40 m of gradient. Propagator matrices give
    the surface motion, and the truth is what they deliver when the surface layer goes on upwards.
    """
    slownesses = np.sin(np.radians([5, 10, 15, 20, 25, 30])) / SURFACE.vp
    best = []
    for frequency_hz in frequencies_hz:
        pairs = [_over_gradient(p, 2 * np.pi * frequency_hz, per_metre) for p in slownesses]

        def error(vp, pairs=pairs):
            terms = taylor_terms(3, Ground(vp, SURFACE.vs))
            operators = [sum(terms[n, 0][:3:2, ::2] * p**n for n in range(4)) for p in slownesses]
            return sum(
                np.sum(np.abs(one @ motion - up) ** 2)
                for one, (motion, up) in zip(operators, pairs, strict=True)
            )

        best.append(minimize_scalar(error, bounds=(1300, 3000)).x)
    return list(frequencies_hz), np.array(best)


def _over_gradient(p, omega, per_metre):
    """Horizontal and vertical motion on a free surface, and with no surface there."""

    def system(depth_m):
        """d/dz of (vx, vz, shear, normal stress) is -i omega times this."""
        vp, vs = np.array([SURFACE.vp, SURFACE.vs]) * (1 + per_metre * depth_m)
        share = 1 - 2 * (vs / vp) ** 2
        stiffness = 4 * vs**2 * (1 - (vs / vp) ** 2)
        return np.array(
            [
                [0, -p, vs**-2, 0],
                [-p * share, 0, 0, vp**-2],
                [1 - p**2 * stiffness, 0, 0, -p * share],
                [0, 1, -p, 0],
            ]
        )

    def waves(depth_m):
        """In the order down S, down P, up P, up S."""
        values, vectors = np.linalg.eig(system(depth_m))
        return vectors[:, np.argsort(values.real)]

    upwards = np.eye(4)
    for depth_m in np.arange(0.125, _GRADIENT_M, 0.25):
        upwards = upwards @ expm(-0.25j * omega * system(depth_m))
    top = upwards @ waves(_GRADIENT_M)
    results = []
    for conditions in (top[2:], np.linalg.solve(waves(0), top)[:2]):
        reflected = np.linalg.solve(conditions[:, :2], -conditions[:, 2])
        results.append((top @ [*reflected, 1, 0])[:2])
    return [one / np.linalg.norm(results[1]) for one in results]
