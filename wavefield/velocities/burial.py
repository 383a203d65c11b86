"""The motion under a free surface, from the motion on it.

For a plane wave of horizontal wavenumber k, with ca = cos(qa d), sa = sin(qa d)/qa, where
qa^2 = w^2/a^2 - |k|^2, the same for b, B = w^2/b^2 and g = 1 - 2 |k|^2/B:

    vh(-d) = cb vh + 2 (ca - cb)/B k (k.vh) + i k (g sa - 2 qb^2/B sb) vz
    vz(-d) = (g ca + (1 - g) cb) vz + i (2 qa^2/B sa - g sb) k.vh

These are derived here, from zero traction at the surface. To second order in d they are the
wave-equation inversion of Curtis and Robertsson (2002).
"""

import math

import numpy as np

from ..arrays import EAST, NORTH, UP, Complex, Real
from ..filters.stencil import powers_of_order
from ..spectra.plane_fit import Aperture

# cos(x) and sin(x)/x as series in x^2 need no branch, and hold to 1e-6 up to x = 3.
_COSINE = [(-1) ** n / math.factorial(2 * n) for n in range(7, -1, -1)]
_SINC = [(-1) ** n / math.factorial(2 * n + 1) for n in range(7, -1, -1)]
_NODE_RADIUS = 0.2  # radians over the aperture's radius: small, so that second order holds
_RAYLEIGH_OVER_S_SQUARED = 1.2  # of wavenumbers: a Rayleigh wave travels at about 0.92 Vs
_SPREADING_ALONE = 0.05  # the misfit of one near source, as a share of that of crossing waves


def propagator(
    wavenumber: Real, omega: Complex, depth_m: float, s_slowness_squared: float, ratio: float
) -> Complex:
    """Matrices of shape (3, 3, ...) for wavenumbers (2, ...). `ratio` is (vs/vp)^2."""
    east, north = wavenumber * depth_m
    squared = east**2 + north**2
    shear = omega**2 * (s_slowness_squared * depth_m**2)
    p_squared, s_squared = ratio * shear - squared, shear - squared
    ca, cb, sa, sb = (_series(c, x) for c in (_COSINE, _SINC) for x in (p_squared, s_squared))
    twice = 2 / shear
    g = 1 - twice * squared
    coupling = twice * (ca - cb)
    from_vertical = 1j * (g * sa - twice * s_squared * sb)
    to_vertical = 1j * (twice * p_squared * sa - g * sb)
    matrix = np.empty((3, 3, *g.shape), dtype=np.complex128)
    matrix[EAST, EAST], matrix[NORTH, NORTH] = cb + coupling * east**2, cb + coupling * north**2
    matrix[EAST, NORTH] = matrix[NORTH, EAST] = coupling * (east * north)
    matrix[EAST, UP], matrix[NORTH, UP] = from_vertical * east, from_vertical * north
    matrix[UP, EAST], matrix[UP, NORTH] = to_vertical * east, to_vertical * north
    matrix[UP, UP] = ca - coupling * squared
    return matrix


class Envelope:
    """Carries cells down that are not quite plane waves.

    A real arrival is a plane wave times a slow envelope: it spreads, curves and overlaps others.
    Seven plane waves around its wavenumber stand for that envelope to second order (derived here).
    `power` is that of the cells' `PlaneFit`.
    """

    def __init__(self, aperture: Aperture, depth_m: float, power: Real) -> None:
        self._depth_m, self._radius_m = depth_m, aperture.radius_m
        self._shifts, self._shares = _nodes(aperture)
        self.pattern_count = len(self._shares)
        orders = aperture.orders[: self.pattern_count]
        self._is_gradient = orders == 1
        noise = np.nan_to_num(power[:, 3:])
        self._misfit = np.maximum((power[:, orders[1:]] - noise).sum(axis=1) / power[:, 0], 0)
        along_m = aperture.offsets_m @ aperture.axes.T
        self._third_order_m2 = np.sum(np.sum(along_m**2, 1) ** 2) / np.sum(along_m**2) / 8
        self._third_order_m2 += depth_m**2 / 6

    def down(
        self, wavenumber: Real, omega: Complex, s_slowness_squared: float, ratio: float
    ) -> Complex:
        """From the parts of a `PlaneFit` to the buried motion: shape (3, 3, patterns, cells)."""
        nodes = wavenumber.T[:, None] + self._shifts[..., None]
        return self._shares @ propagator(nodes, omega, self._depth_m, s_slowness_squared, ratio)

    def closure(self, down: Complex, s_wavenumber_squared: Real) -> Complex:
        """What `down` lacks in third order, where many waves cross.

        There the envelope is mostly other surface waves, so its third derivatives are about
        -k^2 times its first. Without this, Vp from ambient noise reads 5 to 50 % high.
        """
        crossing = self._misfit / (s_wavenumber_squared * self._radius_m**2 / 2)
        share = crossing / (crossing + _SPREADING_ALONE) * self._third_order_m2
        closure = np.zeros_like(down)
        closure[:, :, self._is_gradient] = down[:, :, self._is_gradient] * (
            _RAYLEIGH_OVER_S_SQUARED * s_wavenumber_squared * share
        )
        # The fitted wavenumber is a mean of several, and so shorter than any.
        shortfall = 4 * self._misfit / self._radius_m**2 * share
        closure[:UP, UP, 0], closure[UP, :UP, 0] = down[:UP, UP, 0], down[UP, :UP, 0]
        closure[:, :, 0] *= shortfall
        return closure


def _nodes(aperture: Aperture) -> tuple[Real, Real]:
    """Wavenumber shifts (2, 7), and the share (patterns, 7) of each in each pattern."""
    angles = np.arange(6) * np.pi / 3
    shifts = _NODE_RADIUS * np.pad([np.cos(angles), np.sin(angles)], [(0, 0), (1, 0)])
    powers = [one for order in range(3) for one in powers_of_order(order)]
    points = aperture.offsets_m / aperture.radius_m
    smooth = aperture.patterns[aperture.orders < 3]
    # Where the layout lacks a second derivative, the lower terms must win.
    priority = np.array([1e-3 ** (sum(one) == 2) for one in powers])
    monomials = np.array([np.prod(points**one, axis=1) for one in powers])
    coefficients = priority[:, None] * np.linalg.pinv(smooth @ monomials.T * priority)
    series = np.array(
        [
            np.prod((-1j * shifts.T) ** one, axis=1) / math.prod(map(math.factorial, one))
            for one in powers
        ]
    )
    return shifts / aperture.radius_m, (np.linalg.pinv(series) @ coefficients).T


def _series(coefficients: list[float], x: Complex) -> Complex:
    total = coefficients[0] * x + coefficients[1]
    for coefficient in coefficients[2:]:
        total *= x
        total += coefficient
    return total
