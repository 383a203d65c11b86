"""Uncertainty from how a weighted least-squares fit moves when parts of its data are left out."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ..arrays import Complex, Real

Labels = NDArray[np.intp]
SECTORS = 8  # of azimuth: 45 degrees each, so that one source's cells are mostly left out together
DEPENDENCE = 3.0
"""Frames overlap and bins leak, so about one cell in this many is independent."""


def stacked(values: Complex) -> Real:
    """Complex equations as real ones."""
    return np.concatenate([values.real, values.imag])


def equal_shares(values: Real, weights: Real, count: int) -> Labels:
    """Labels for runs of rising value that carry about equal weight. Equal values stay together."""
    _, ranks = np.unique(values, return_inverse=True)
    totals = np.bincount(ranks, weights)
    middles = (np.cumsum(totals) - totals / 2) / max(totals.sum(), 1e-300)
    labels: Labels = np.minimum(middles * count, count - 1).astype(np.intp)[ranks]
    return labels


def sectors(wavenumber: Real, offset: float = 0.3) -> Labels:
    """Labels by direction. The offset keeps sources due east or north off the borders."""
    turns = np.arctan2(wavenumber[:, 0], wavenumber[:, 1]) / (2 * np.pi)
    labels: Labels = np.floor(turns * SECTORS + offset).astype(np.intp) % SECTORS
    return labels


def part_sums(rows: Real, labels: Labels) -> Real:
    """Each part's products of columns. `rows` is (..., cells, equations, columns)."""
    ordered = rows.take(np.argsort(labels, kind="stable"), axis=-3)
    ordered = ordered.reshape(*rows.shape[:-3], -1, rows.shape[-1])
    bounds = (np.bincount(labels - labels.min()).cumsum() * rows.shape[-2]).tolist()
    parts = (ordered[..., first:stop, :] for first, stop in pairwise([0, *bounds]) if stop > first)
    return np.array([part.mT @ part for part in parts])


def jackknife_variance(normals: Real, sides: Real, prior: Real) -> Real:
    """Of each parameter and right side, from each part's normal equations and a prior.

    It is the sum, over the parts, of the squared change in the solution when that part is left out.
    The usual factor (n - 1)/n is omitted, which errs on the large side.
    """
    normal, side = normals.sum(axis=0) + prior, sides.sum(axis=0)
    normal = normal * (1 + 1e-12 * np.eye(normal.shape[-1]))
    moves = np.linalg.solve(normal - normals, side - sides) - np.linalg.solve(normal, side)
    variance: Real = np.sum(moves**2, axis=0)
    return variance
