"""The motion at a depth from that on the free surface, in soil that stiffens and is lossy.

With z down, depth and density 1, K = |k|^2 and W = w^2, write the motion along k as a, the upward
motion as i |k| b, and their tractions as t and |k| s. Then the equations of P and SV (Aki and
Richards 2002, equation 7.28) and those of SH, with the motion v and the traction r, are

    a' = K b + t/mu      t' = (K z - W) a + K g s      v' = r/mu
    b' = -g a + s/M      s' = -W b - t                 r' = (K mu - W) v

where M is the P wave's modulus, g = 1 - 2 mu/M and z = 4 mu (1 - mu/M). From zero traction on
top, their solutions are power series in K and W, which are integrated here degree by degree. In
uniform ground, the first degree is the wave-equation inversion of Curtis and Robertsson (2002).
"""

import numpy as np
from numpy.polynomial import legendre

from ..arrays import EAST, NORTH, UP, Array, Complex, Real

SLOWNESS, RATIO, STIFFENING, RATIO_RISE, LOSS, DEPTH = range(6)
"""A soil's parameters. Slowness is 1/vs^2 and ratio is (vs/vp)^2, of the travel-time averages.
Stiffening is the rise of log(mu) down to the sensor, and the next that of log(mu/M). Loss is 1/Q,
and depth the share by which the sensor lies deeper than was stated.
"""
_DEGREE = 5  # the series then hold to 1e-5 up to two radians over the depth
_K_POWERS, _W_POWERS = np.array([(i, n - i) for n in range(_DEGREE + 1) for i in range(n + 1)]).T
_K_FACTORS = np.array([[0], [2], [1], [1], [0]])  # that each function of `Waves` is multiplied by
_CELLS_AT_ONCE = 64  # keeps the work arrays in the cache
_PACKED_SHARE = 0.6  # of the depth: soil stiffens as if its top already lay under this much


def _depth_rule(count: int) -> tuple[Real, Real]:
    """Gauss's points from 0 to 1, and what integrates values there up to each, and then up to 1."""
    points, _ = legendre.leggauss(count)
    integrals = legendre.legint(np.linalg.inv(legendre.legvander(points, count - 1)), lbnd=-1)
    return (points + 1) / 2, legendre.legvander(np.append(points, 1), count) @ integrals / 2


_DEPTHS, _INTEGRALS = _depth_rule(8)
_SHAPE = np.log1p(_DEPTHS / _PACKED_SHARE) / np.log1p(1 / _PACKED_SHARE)


def series_of(soils: Real, depth_m: float) -> Complex:
    """For soils (count, 6), the coefficients (count, 5, K, W) of the functions in `Waves`."""
    slowness, ratio, stiffening, ratio_rise, loss, deeper = soils.T[..., None]
    s_time, p_time = (np.exp(-rise * _SHAPE / 2) for rise in (stiffening, stiffening - ratio_rise))
    s_time, p_time = (one / (one @ _INTEGRALS[-1])[:, None] for one in (s_time, p_time))
    softness = s_time**2
    local_ratio = ratio * p_time**2 / softness
    g, z = 1 - 2 * local_ratio, 4 * (1 - local_ratio) / softness

    def integral(slope: Real) -> tuple[Real, Real]:
        whole = slope @ _INTEGRALS.T
        return whole[..., :-1], whole[..., -1]

    # The axes are the power of K, the start (from a, or from b), the soil and the depth.
    a, s, v = np.zeros((3, _DEGREE + 3, 2, *softness.shape))
    a[1, 0] = v[1] = 1
    b, ends = np.zeros_like(a), np.zeros((3, _DEGREE + 2, _DEGREE + 2, 2, len(soils)))
    b[1, 0], ends[1, 0, 0, 0] = integral(-g)
    b[1, 1] = ends[1, 0, 0, 1] = ends[::2, 0, 0, 0] = 1
    for degree in range(1, _DEGREE + 2):
        same, lower = np.s_[1 : degree + 2], np.s_[: degree + 1]
        t, _ = integral(z * a[lower] + g * s[lower] - a[same])
        r, _ = integral(v[lower] / softness - v[same])
        s[same], _ = integral(-b[same] - t)
        a[same], ends[0, degree, lower] = integral(b[lower] + softness * t)
        b[same], ends[1, degree, lower] = integral(softness * local_ratio * s[same] - g * a[same])
        v[same], ends[2, degree, lower] = integral(softness * r)
    degrees = _K_POWERS + _W_POWERS
    (_, b_ends, v_ends), (a_over_k, _, v_over_k) = (
        ends[:, degrees + n, _K_POWERS + n] for n in (0, 1)
    )
    functions = [v_ends[:, 0], a_over_k[:, 0] - v_over_k[:, 0], -1j * a_over_k[:, 1]]
    functions += [1j * b_ends[:, 0], b_ends[:, 1]]
    scales = (slowness * (1 - 1j * loss) * depth_m**2) ** _W_POWERS
    scales = scales[:, None] * (1 + deeper[..., None]) ** (2 * degrees + _K_FACTORS)
    series = np.zeros((len(soils), 5, _DEGREE + 1, _DEGREE + 1), np.complex128)
    series[..., _K_POWERS, _W_POWERS] = np.transpose(functions, (2, 0, 1)) * scales
    return series


def _powers(values: Array) -> Array:
    powers = np.ones((_DEGREE + 1, *values.shape), values.dtype)
    for number in range(_DEGREE):
        np.multiply(powers[number], values, out=powers[number + 1])
    return powers


class Waves:
    """In each cell, several patterns of motion, each a sum of plane waves. The soil comes later.

    With k in radians over the depth, and the five functions f of `series_of`, one wave moves as

        vh(-d) = f0 vh + f1 k (k.vh) + f2 k vz        vz(-d) = f3 k.vh + f4 vz
    """

    def __init__(self, wavenumber: Real, shares: Complex, omega: Complex, depth_m: float) -> None:
        """`wavenumber` has the shape (2, cells, waves), and `shares` (cells, waves, patterns)."""
        self._w_powers, pairs = _powers(omega**2), np.ascontiguousarray(shares).view(np.float64)
        sums = np.empty((6 * (_DEGREE + 1), shares.shape[-1], len(omega)), np.complex128)
        for first in range(0, len(omega), _CELLS_AT_ONCE):
            own = slice(first, first + _CELLS_AT_ONCE)
            east, north = wavenumber[:, own] * depth_m
            factors = np.array([np.ones_like(east), east, north, east**2, east * north, north**2])
            terms = (factors[:, None] * _powers(factors[3] + factors[5])).reshape(-1, *east.shape)
            summed = (terms.swapaxes(0, 1) @ pairs[own]).view(np.complex128)
            sums[..., own] = summed.transpose(1, 2, 0)
        self._sums = sums.reshape(6, _DEGREE + 1, -1, len(omega))

    def propagator(self, series: Complex) -> Complex:
        """For one soil, from the motion on top to that at the depth: (3, 3, patterns, cells)."""
        across, along, from_vertical, to_vertical, vertical = self._by_k_power(series)[:, :, None]
        plain, first, second = self._sums[0], self._sums[1:3], self._sums[3:]
        matrix = np.empty((3, 3, *plain.shape[1:]), dtype=np.complex128)
        matrix[:UP, :UP] = (along * second).sum(axis=1)[[[0, 1], [1, 2]]]
        matrix[[EAST, NORTH], [EAST, NORTH]] += (across * plain).sum(axis=0)
        matrix[:UP, UP] = (from_vertical * first).sum(axis=1)
        matrix[UP, :UP] = (to_vertical * first).sum(axis=1)
        matrix[UP, UP] = (vertical * plain).sum(axis=0)
        return matrix

    def carried(self, series: Complex, motion: Complex) -> Complex:
        """For each soil, the motion (3, cells) at the depth, from (3, patterns, cells) on top."""

        def summed(factors: slice, axis: int) -> Complex:
            return np.asarray(np.einsum("akpc,pc->akc", self._sums[factors], motion[axis]))

        across, along, from_vertical, to_vertical, vertical = self._by_k_power(series).swapaxes(
            0, 1
        )
        east, north, up = summed(np.s_[:5], EAST), summed(np.s_[:], NORTH), summed(np.s_[:3], UP)
        level = [
            across * own[0] + along * (east[3 + n] + north[4 + n]) + from_vertical * up[1 + n]
            for n, own in enumerate((east, north))
        ]
        terms = np.stack([*level, to_vertical * (east[1] + north[2]) + vertical * up[0]], axis=1)
        return np.asarray(terms.sum(axis=2))

    def _by_k_power(self, series: Complex) -> Complex:
        values = series.reshape(-1, _DEGREE + 1) @ self._w_powers
        return np.asarray(values.reshape(*series.shape[:-1], -1))
