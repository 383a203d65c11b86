"""A blow on the surface: its body waves, and its Rayleigh and Love waves with all their modes."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import j0, j1

from ..arrays import UP, Complex, Real, complex_of
from .profile import Soil
from .stiffness import Coupled, Medium, stacked

_WRAPPED = 0.01  # what comes after the record's end wraps round to its start, this much weaker
_SLOWEST = 0.85  # of the lowest vs: no wave along the surface is slower
_TAPER_RADIANS = 24.0  # of phase at the nearest place, over which the sum of wavenumbers fades out
_FADED = 6.0  # nepers, by which the false sources of a sum over spaced wavenumbers must have faded
_FREQUENCIES_AT_ONCE = 6  # keeps the work arrays in the cache


class PointForce:
    """Sums waves over their wavenumbers, at complex frequencies (the method of Bouchon 1981).

    The slow part is done once, here. It then serves any place at these depths and distances.
    """

    def __init__(
        self,
        soil: Soil,
        depths_m: Iterable[float],
        distances_m: tuple[float, float],
        rate_hz: float,
        count: int,
        highest_hz: float,
    ) -> None:
        """Records have `count` samples, and nothing above `highest_hz`."""
        depths_m = set(depths_m)
        self._soil, self._count = soil.cut_at(depths_m), count
        damping = -math.log(_WRAPPED) * rate_hz / count
        self._growth = np.exp(damping * np.arange(count) / rate_hz)
        frequencies_hz = np.fft.rfftfreq(count, 1 / rate_hz)
        omega = 2 * np.pi * frequencies_hz[frequencies_hz <= highest_hz]
        self._laplace = complex_of(np.full_like(omega, damping), omega)
        reach = omega / (_SLOWEST * min(layer.vs for layer in soil.layers))
        taper_width = _TAPER_RADIANS / distances_m[0]
        self._k, steps = _wavenumbers(soil, damping, distances_m[1], reach[-1] + taper_width)
        shape = len(Coupled._fields), len(reach), len(self._k)
        self._kernels = {
            self._soil.boundary_at(depth_m): np.zeros(shape, np.complex64) for depth_m in depths_m
        }
        for first in range(0, len(reach), _FREQUENCIES_AT_ONCE):
            rows = slice(first, first + _FREQUENCIES_AT_ONCE)
            beyond = np.clip((self._k - reach[rows, None]) / taper_width, 0, 1)
            used = slice(np.count_nonzero(beyond[-1] < 1))
            taper = 1 - beyond + np.sin(2 * np.pi * beyond) / (2 * np.pi)
            weights = taper * self._k * steps * self._laplace[rows, None] / (2 * np.pi)
            for boundary, motion in self._motions(self._laplace[rows, None], self._k[used]).items():
                self._kernels[boundary][:, rows, used] = np.array(motion) * weights[:, used]

    def record(self, places_m: ArrayLike, direction: ArrayLike, force_n: Real) -> Real:
        """Particle velocity in m/s, of the shape (places, 3, time).

        Places are east, north and up of the blow, like the direction of its force.
        """
        places, aim = np.asarray(places_m, np.float64), np.asarray(direction, np.float64)
        boundaries = np.array([self._soil.boundary_at(-up_m) for up_m in places[:, UP]])
        spectra = np.zeros((len(places), 3, len(self._laplace)), np.complex128)
        for boundary in set(boundaries.tolist()):
            here = boundaries == boundary
            spectra[here] = self._spectra(self._kernels[boundary], places[here, :UP], aim)
        spectra *= np.fft.rfft(force_n / self._growth)[: len(self._laplace)]
        velocity: Real = np.fft.irfft(spectra, self._count) * self._growth
        return velocity

    def _motions(self, laplace: Complex, wavenumbers: Real) -> dict[int, Coupled]:
        *layers, half_space = self._soil.layers
        base = Medium(half_space, laplace, wavenumbers).half_space()
        stiffness, passes = stacked(layers, base, laplace, wavenumbers)
        motions = [stiffness.inverse()]
        for one in passes[: max(self._kernels)]:
            motions.append(one.times(motions[-1]))
        return {boundary: motions[boundary] for boundary in self._kernels}

    def _spectra(self, kernels: Complex, places_m: Real, aim: Real) -> Complex:
        """An upright force spreads as J0(k r), and a level one as J1(k r) cos(azimuth)."""
        distances_m = np.hypot(*places_m.T)[:, None]
        outward = places_m / distances_m
        sideways = outward[:, ::-1] * [-1, 1]
        along, across = outward @ aim[:UP, None], sideways @ aim[:UP, None]
        phase = (distances_m * self._k).astype(np.float32)
        zeroth, first = j0(phase), j1(phase)
        ratio = first / phase
        slope = zeroth - ratio
        uu, uw, wu, ww, sh = kernels.swapaxes(1, 2)
        radial = along * (slope @ uu + ratio @ sh) - aim[UP] * (first @ uw)
        transverse = across * (ratio @ uu + slope @ sh)
        vertical = along * (first @ wu) + aim[UP] * (zeroth @ ww)
        level = outward[..., None] * radial[:, None] + sideways[..., None] * transverse[:, None]
        return np.concatenate([level, vertical[:, None]], axis=1)


def _wavenumbers(soil: Soil, damping: float, farthest_m: float, top: float) -> tuple[Real, Real]:
    """With their steps. A step of dk acts as a ring of false sources 2 pi / dk away. Short waves
    fade over less ground, so their ring may be nearer."""
    fastest = max(layer.vp for layer in soil.layers)
    quality = max(layer.quality for layer in soil.layers)
    edges = [0.0]
    while edges[-1] < top:
        fading_per_m = damping / fastest + edges[-1] / (2 * quality)
        edges.append(edges[-1] + 2 * np.pi / (2 * farthest_m + _FADED / fading_per_m))
    middles = (np.array(edges[1:]) + edges[:-1]) / 2
    return middles, np.gradient(middles)
