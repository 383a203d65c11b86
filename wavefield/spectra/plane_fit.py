"""One plane wave fitted to each cell, and what it leaves, sorted by its pattern in space.

Derived here: the wavenumber is the least-squares slope of phase over the sensors' offsets.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ..arrays import Complex, Mask, Real, longest_steps, phasors, power_of
from ..filters.stencil import powers_of_order

_THIN = 0.2  # a pattern this weak beside the others of its order is not resolved
PATTERN_ORDERS = 4
"""Constant, linear, quadratic, and all the rest."""


@dataclass(frozen=True, eq=False)
class PlaneFit:
    """For each time-frequency cell, its wave and what that leaves. A mask selects cells."""

    wavenumber: Real
    """Shape (cells, 2), in rad/m, along the direction of travel."""
    parts: Complex
    """Shape (cells, patterns, 3): the motion less the wave's phases, on the aperture's patterns."""
    power: Real
    """Shape (cells, PATTERN_ORDERS): mean power of a pattern of each order; NaN if it has none."""
    misfit: Real
    """The share of each cell's energy that the wave leaves."""

    def __getitem__(self, chosen: Mask) -> Self:
        return type(self)(
            self.wavenumber[chosen], self.parts[chosen], self.power[chosen], self.misfit[chosen]
        )

    @property
    def roughness(self) -> Real:
        """Power in the highest order that the layout has, over that of the wave: mostly noise."""
        highest = np.isfinite(self.power).sum(axis=1).min(initial=PATTERN_ORDERS) - 1
        roughness: Real = self.power[:, highest] / np.maximum(self.power[:, 0], 1e-300)
        return roughness

    @property
    def motion(self) -> Complex:
        """The wave at the origin, shape (cells, 3)."""
        return self.parts[:, 0] / math.sqrt(self.parts.shape[1])


class Aperture:
    """Two or more surface sensors, by their (east, north) offsets."""

    def __init__(self, offsets_m: Real) -> None:
        self.offsets_m = offsets_m
        centred = offsets_m - offsets_m.mean(axis=0)
        self.radius_m = math.sqrt(np.mean(np.sum(centred**2, axis=1)))
        _, spreads, axes = np.linalg.svd(centred, full_matrices=False)
        self.axes = axes[spreads > _THIN * self.radius_m]
        """Unit vectors of the directions that are resolved: one on a line, else two."""
        along = centred @ self.axes.T
        self.patterns, self.orders = _patterns(along @ self.axes / self.radius_m)
        """Orthonormal polynomials over the sensors, one in each row, and the order of each."""
        self.slopes = self.axes.T @ np.linalg.pinv(along)
        """Shape (2, sensors): from their values to a plane's rise to the east and north."""
        distances_m = np.linalg.norm(offsets_m[:, None] - offsets_m, axis=-1)
        self.spacing_m = float(longest_steps(distances_m).max()) + 1e-9
        while True:
            self.pairs = np.nonzero(np.triu(distances_m <= 1.2 * self.spacing_m, 1))
            steps = along[self.pairs[1]] - along[self.pairs[0]]
            if np.linalg.matrix_rank(steps, rtol=_THIN) == len(self.axes):
                break
            if self.spacing_m > distances_m.max():
                break
            self.spacing_m *= 1.2
        self._pair_slopes = self.axes.T @ np.linalg.pinv(steps)
        members = self.orders[:, None] == np.arange(PATTERN_ORDERS)
        self._averages = members / np.where(members.any(axis=0), members.sum(axis=0), np.nan)

    @property
    def is_line(self) -> bool:
        """Whether the sensors resolve only one direction."""
        return len(self.axes) == 1

    @property
    def has_curvature(self) -> bool:
        """Whether the second derivative is seen in each direction."""
        return bool(np.sum(self.orders == 2) >= len(self.axes))

    @property
    def spare_sensors(self) -> int:
        """Beyond those that a plane needs."""
        return int(np.sum(self.orders > 1))

    def fit(self, spectra: Complex) -> PlaneFit:
        """`spectra` has the shape (sensors, components, cells)."""
        wavenumber = self._wavenumber(spectra)
        aligned = np.multiply(spectra, self.undoing(wavenumber)[:, None], order="C")
        pairs = aligned.reshape(len(spectra), -1).view(np.float64)
        parts = (self.patterns @ pairs).view(np.complex128).reshape(spectra.shape)
        energy = power_of(parts).sum(axis=1)
        misfit = np.maximum(1 - energy[0] / np.maximum(energy.sum(axis=0), 1e-300), 1e-12)
        return PlaneFit(wavenumber, parts.transpose(2, 0, 1), energy.T @ self._averages, misfit)

    def undoing(self, wavenumber: Real) -> Complex:
        """Shape (sensors, cells): what turns a wave's phase back to that at the origin."""
        return phasors(self.offsets_m @ wavenumber.T).astype(np.complex128)

    def _wavenumber(self, spectra: Complex) -> Real:
        """Neighbours first, whose phases do not wrap; then the whole aperture, for precision."""
        pairs = np.ascontiguousarray(spectra).view(np.float64)
        scale = 1 / max(pairs.max(initial=1e-300), -pairs.min(initial=0))
        single = (pairs * scale).astype(np.float32).view(np.complex64)
        (one, other), mirrored = self.pairs, single.conj()
        rough = self._pair_slopes @ _angle((single[one] * mirrored[other]).sum(axis=1))
        turns = phasors(self.offsets_m @ rough)
        stack = (single * turns[:, None]).sum(axis=0)
        rest = self.slopes @ _angle((mirrored * stack).sum(axis=1) * turns.conj())
        return np.asarray(rough + rest).T


def aperture_at(offsets_m: Real) -> Aperture:
    """As `Aperture`, but made once for all the groups and fits that have this layout."""
    return _shared_aperture(tuple(map(tuple, offsets_m.tolist())))


@lru_cache(maxsize=256)
def _shared_aperture(offsets_m: tuple[tuple[float, ...], ...]) -> Aperture:
    return Aperture(np.array(offsets_m))


def _angle(values: Complex) -> Real:
    """As `np.angle`, but on whole arrays, for which numpy has vector code."""
    return np.arctan2(values.imag.copy(), values.real.copy())


def _patterns(points: Real) -> tuple[Real, NDArray[np.intp]]:
    count = len(points)
    patterns, orders = np.full((1, count), count**-0.5), [0]
    for order in range(1, PATTERN_ORDERS):
        shapes = np.eye(count)
        if order < PATTERN_ORDERS - 1:
            shapes = np.array(
                [np.prod(points**powers, axis=1) for powers in powers_of_order(order)]
            )
        _, sizes, new = np.linalg.svd(shapes - shapes @ patterns.T @ patterns, full_matrices=False)
        patterns = np.concatenate([patterns, new[sizes > _THIN]])
        orders += [order] * (len(patterns) - len(orders))
    return patterns, np.array(orders)
