"""Horizontal derivatives at a group's reference point, for any layout.

A derivative's weights are the smallest that give it exactly for every polynomial up to some
degree, which is what a least-squares polynomial fit does. Each derivative takes the highest
degree that the layout offers without much more noise. This rule is derived here.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Real

Powers = tuple[int, int]
"""How often a derivative is taken towards east, and towards north."""

HIGHEST_ORDER = 3  # of a derivative: what `taylor3`, the highest filter, needs
# The noise gain of a polynomial coefficient, with offsets in units of the layout's RMS radius.
# Beyond it, a derivative would be mostly sensor noise, and counts as unresolved.
_GAIN_LIMIT = 5.0
# The factor by which a derivative's noise may grow in return for a higher degree's smaller bias.
_NOISE_GROWTH_LIMIT = 4.0
# A higher degree may leave the motion itself little noisier than one sensor.
_VALUE_GAIN_LIMIT = 1.2
_EXTRA_DEGREES = 5  # above a derivative's order; it ends the search on a large layout
_SAME_PLACE_M = 1e-3  # a layout smaller than a survey can resolve is one point


class LayoutError(ValueError):
    """The sensors' positions cannot give what was asked for."""


def powers_of_order(order: int) -> list[Powers]:
    """The distinct horizontal derivatives of one order."""
    return [(order - north, north) for north in range(order + 1)]


@dataclass(frozen=True, eq=False)
class Stencil:
    """Weights that turn the sensors' samples into derivatives at the reference point."""

    offsets_m: Real
    """East and north of each sensor."""
    weights: Mapping[Powers, Real]
    """One weight per sensor, for each derivative up to `order`."""
    line_direction: Real | None
    """The unit vector along a line. Derivatives across a line are taken to be zero."""

    @property
    def order(self) -> int:
        """The highest order of which every derivative is resolved."""
        return max(sum(powers) for powers in self.weights)

    def derivative(self, samples: ArrayLike, east: int = 0, north: int = 0) -> Real:
        """One derivative of `samples`, whose first axis runs over the sensors."""
        self.require(east + north)
        return np.tensordot(self.weights[east, north], np.asarray(samples), axes=1)

    def gradient(self, samples: ArrayLike) -> Real:
        """The east and north derivatives, stacked on a new first axis."""
        return np.stack([self.derivative(samples, east=1), self.derivative(samples, north=1)])

    def noise_gain(self, order: int) -> float:
        """RMS of the noisiest derivative of this order for unit sensor noise, in 1/m^order."""
        self.require(order)
        if self.line_direction is not None:
            return float(np.linalg.norm(self._along(self.line_direction, order)))
        return max(float(np.linalg.norm(self.weights[p])) for p in powers_of_order(order))

    def shortest_wavelength_m(self, order: int, tolerance: float = 0.1) -> float:
        """The apparent wavelength below which this order errs by more than `tolerance`."""
        self.require(order)
        reach_m = max(float(np.linalg.norm(self.offsets_m, axis=1).max()), _SAME_PLACE_M)
        wavenumbers = np.geomspace(0.01, 30, 500) / reach_m
        angles = np.radians(np.arange(0, 180, 7.5))
        directions = np.stack([np.sin(angles), np.cos(angles)], axis=1)
        if self.line_direction is not None:
            directions = self.line_direction[None]
        error = np.zeros_like(wavenumbers)
        for direction in directions:
            waves = np.exp(1j * np.outer(wavenumbers, self.offsets_m @ direction))
            reading = waves @ self._along(direction, order) / (1j * wavenumbers) ** order
            error = np.maximum(error, np.abs(reading - 1))
        too_short = wavenumbers[error > tolerance]
        return 2 * math.pi / float(too_short[0]) if too_short.size else 0.0

    def require(self, order: int) -> None:
        """Raise `LayoutError` unless this order is resolved."""
        if not 0 <= order <= self.order:
            raise LayoutError(
                f"derivatives of order {order} were asked for, but these "
                f"{len(self.offsets_m)} sensors resolve only order {self.order}"
            )

    def _along(self, direction: Real, order: int) -> Real:
        powers = powers_of_order(order)
        shares = [math.comb(order, n) * direction[0] ** e * direction[1] ** n for e, n in powers]
        return np.tensordot(shares, [self.weights[p] for p in powers], axes=1)


def layout_radius_m(offsets_m: Real) -> float:
    """The RMS distance of (east, north) offsets from their centre. It is never zero."""
    centred = offsets_m - offsets_m.mean(axis=0)
    return max(math.sqrt(np.mean(np.sum(centred**2, axis=1))), _SAME_PLACE_M)


def design_stencil(offsets_m: ArrayLike) -> Stencil:
    """The stencil for surface sensors at these (east, north) offsets from the reference point.

    >>> design_stencil([(x, y) for x in (-1, 0, 1) for y in (-1, 0, 1)]).order
    2
    """
    points = np.array(offsets_m, dtype=np.float64)
    if points.ndim != 2 or points.shape[1] != 2 or not points.size or not np.isfinite(points).all():
        raise LayoutError(f"need a finite (east, north) for each sensor, got shape {points.shape}")
    centred = points - points.mean(axis=0)
    radius_m = layout_radius_m(points)
    line_direction = None
    if radius_m <= _SAME_PLACE_M:
        near = np.linalg.norm(points[0]) < _SAME_PLACE_M
        weights = {(0, 0): np.full(len(points), 1 / len(points))} if near else {}
    else:
        _, spreads, axes = np.linalg.svd(centred, full_matrices=False)
        if spreads[1] * _GAIN_LIMIT > radius_m:
            weights = _resolved_weights(points, radius_m, is_line=False)
        else:
            line_direction = axes[0]
            weights = _line_weights(points, radius_m, axes)
    if not weights:
        raise LayoutError("the reference point lies too far outside the surface sensors")
    return Stencil(points, weights, line_direction)


def _line_weights(points: Real, radius_m: float, axes: Real) -> dict[Powers, Real]:
    along_m, across_m = axes @ points.T
    if abs(across_m.mean()) > radius_m:
        return {}
    on_axis = np.stack([along_m, np.zeros_like(along_m)], axis=1)
    return {
        (east, north): axes[0, 0] ** east * axes[0, 1] ** north * weights
        for (order, _), weights in _resolved_weights(on_axis, radius_m, is_line=True).items()
        for east, north in powers_of_order(order)
    }


def _resolved_weights(points: Real, radius_m: float, is_line: bool) -> dict[Powers, Real]:
    resolved: dict[Powers, Real] = {}
    for order in range(HIGHEST_ORDER + 1):
        of_order = {}
        for east, north in [(order, 0)] if is_line else powers_of_order(order):
            weights = _coefficient_weights(points / radius_m, (east, north))
            if weights is None:
                return resolved
            scale = math.factorial(east) * math.factorial(north) / radius_m**order
            of_order[east, north] = scale * weights
        resolved |= of_order
    return resolved


def _coefficient_weights(points: Real, powers: Powers) -> Real | None:
    order = sum(powers)
    at_reference = np.linalg.norm(points, axis=1) < 1e-6
    if order == 0 and at_reference.any():
        own_samples: Real = at_reference / at_reference.sum()
        return own_samples
    lowest_degree = max(order, 1)
    best = _exact_weights(points, powers, lowest_degree)
    if best is None or np.linalg.norm(best) > _GAIN_LIMIT:
        return None
    limit = min(_NOISE_GROWTH_LIMIT * float(np.linalg.norm(best)), _GAIN_LIMIT)
    for degree in range(lowest_degree + 1, order + _EXTRA_DEGREES + 1):
        better = _exact_weights(points, powers, degree)
        if better is None or np.linalg.norm(better) > (limit if order else _VALUE_GAIN_LIMIT):
            break
        best = better
    return best


def _exact_weights(points: Real, powers: Powers, degree: int) -> Real | None:
    """The smallest weights that pick one coefficient out of any polynomial of this degree."""
    terms = [term for order in range(degree + 1) for term in powers_of_order(order)]
    moments = np.array([points[:, 0] ** east * points[:, 1] ** north for east, north in terms])
    wanted = np.array([float(term == powers) for term in terms])
    weights: Real = np.linalg.lstsq(moments, wanted, rcond=1e-11)[0].astype(np.float64)
    return weights if np.abs(moments @ weights - wanted).max() < 1e-8 else None
