"""Uncertainty from how a weighted least-squares fit moves when parts of its data are left out."""

import numpy as np
from numpy.typing import NDArray

from .arrays import Complex, Real

Labels = NDArray[np.intp]
SECTORS = 8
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


def part_sums(design: Real, target: Real, labels: Labels) -> tuple[Real, Real]:
    """Normal matrices and right sides of each part. `design` is (..., rows, parameters)."""
    chosen = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    parts = [(design[..., rows, :], target[..., rows, None]) for rows in chosen]
    return np.array([a.mT @ a for a, _ in parts]), np.array([a.mT @ b for a, b in parts])


def jackknife_variance(normals: Real, sides: Real, prior: Real) -> Real:
    """The variance of each parameter, from the sums of `part_sums` and a prior normal matrix."""
    normal, side = normals.sum(axis=0) + prior, sides.sum(axis=0)
    normal = normal * (1 + 1e-12 * np.eye(normal.shape[-1]))
    moves = np.linalg.solve(normal - normals, side - sides) - np.linalg.solve(normal, side)
    variance: Real = np.sum(moves[..., 0] ** 2, axis=0)
    return variance
