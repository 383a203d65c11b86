"""P and SV from a common receiver gather (Dankbaar; Guevara, Margrave and Lawton).

In the frame of the ground, with g = 1 - 2 b^2 p^2:

    P = b^2/a p vx + g/(2 a qa) vz        SV = g/(2 b qb) vx - b p vz

where p is minus the slope of arrival time against the source's position along the ground.
This is the inverse, derived here with z up, of Dankbaar's free-surface response as Guevara,
Margrave and Lawton give it under "Theory". The rotation is theirs. They number no equations.
"""

import math
from typing import Literal

import numpy as np

from ..arrays import Real
from ..ground import Ground
from .fk import Plane, live_traces
from .radon import Radon

_SMALLEST_COSINE = 0.2  # of incidence, at 78 degrees; it bounds the gain at the pole
_FADE_BEYOND_CRITICAL = 0.15  # of the critical slowness; a sharp cut would ring


def separate_modes(
    x: Real,
    z: Real,
    sources_m: Real,
    rate_hz: float,
    ground: Ground,
    slope_deg: float = 0.0,
    domain: Literal["fk", "taup"] = "fk",
) -> Real:
    """Incident P and SV, of shape (2, traces, time).

    The geophone stands plumb, the sources' positions are horizontal, and the slope is positive
    where the ground rises towards +X.
    """
    if not abs(slope_deg) <= 60 or domain not in ("fk", "taup"):
        raise ValueError(
            f"need a slope within 60 degrees and fk or taup, got {slope_deg}, {domain}"
        )
    cosine, sine = math.cos(math.radians(slope_deg)), math.sin(math.radians(slope_deg))
    fields, along_m = (cosine * x + sine * z, cosine * z - sine * x), sources_m / cosine
    if domain == "taup":
        modes = np.zeros((2, *x.shape))
        for column, field in enumerate(fields):
            if live_traces(field).any():
                radon = Radon(field, along_m, rate_hz, "taup")
                modes += [radon.gather(gain) for gain in _gains(-radon.slowness, ground)[:, column]]
        return modes
    plane = Plane(along_m, live_traces(x, z), x.shape[1], rate_hz)
    along, normal = map(plane.forward, fields)
    slowness = plane.wavenumbers / np.maximum(plane.omega.real, 1e-9)
    return np.array([plane.back(a * along + b * normal) for a, b in _gains(slowness, ground)])


def _gains(p: Real, ground: Ground) -> Real:
    """Shape (mode, component, ...). Each is held near its critical slowness, and fades beyond."""
    a, b = ground.vp, ground.vs
    g = 1 - 2 * b**2 * p**2
    (cos_p, fade_p), (cos_s, fade_s) = (_grazing(p * velocity) for velocity in (a, b))
    return np.array(
        [
            [fade_p * b**2 / a * p, fade_p * g / (2 * cos_p)],
            [fade_s * g / (2 * cos_s), -fade_s * b * p],
        ]
    )


def _grazing(sine: Real) -> tuple[Real, Real]:
    cosine = np.sqrt(np.maximum(1 - sine**2, _SMALLEST_COSINE**2))
    beyond = np.clip((np.abs(sine) - 1) / _FADE_BEYOND_CRITICAL, 0, 1)
    return cosine, np.cos(np.pi / 2 * beyond) ** 2
