"""The gains and angles by which two sensors differ, apart from the waves' travel between them.

For a pair, a - b = (A + i w t) (a + b) / 2. The real matrix A holds three gains and three angles,
and t is a travel time, fitted anew in each frame. Without t, Rayleigh waves from one side would
pass for a lean. The form is exact for any gain or turn: a = (1 - A/2)^-1 (1 + A/2) b. The method
is our own.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Complex, Real
from ..calibration.planting import Planting

GAINS, LEANS, TURN = [0, 1, 2], [3, 4], [5]
"""Of the six terms. Leans are about the east and north axes, and the turn about the vertical."""
DELAY = 6
"""Where a delay in seconds follows them."""
_KEPT_SHARE = 0.8  # of a limit: what has passed it once must not be dropped by chance
_GENERATORS = np.array(
    [np.diag(axis) for axis in np.eye(3)] + [np.cross(np.eye(3), axis) for axis in np.eye(3)]
)
_PRODUCTS = np.einsum("tij,uik->tujk", _GENERATORS, _GENERATORS).reshape(36, 9)


class Equations(NamedTuple):
    """Of least squares for the six terms, for each pair."""

    normal: Real
    """Shape (pairs, 6, 6)."""
    side: Real
    squares: Real
    """What is left with all terms at zero."""
    travel_s: Real
    """By how much the first sensor is later than the second, on average over the frames."""
    omega: float
    """The typical angular frequency."""


def pair_equations(one: Complex, other: Complex, omega: Real, weights: Real) -> Equations:
    """The motions have the shape (pairs, 3, bins, frames), and `weights` (bins, frames)."""
    scale = np.sqrt(weights).astype(np.float32)
    rows = np.concatenate([(one + other) * (scale / 2), (one - other) * scale], axis=1)
    flat = rows.reshape(len(rows), 6, -1).view(np.float32)
    products = (flat @ flat.mT).astype(np.float64)
    normal = (products[:, :3, :3].reshape(-1, 9) @ _PRODUCTS.T).reshape(-1, 6, 6)
    side = products[:, 3:, :3].reshape(-1, 9) @ _GENERATORS.reshape(6, 9).T
    squares = np.trace(products[:, 3:, 3:], axis1=1, axis2=2)
    # Each frame's travel time is solved for, and taken out.
    by_frame = np.ascontiguousarray(rows.transpose(0, 3, 1, 2))
    travel = by_frame[:, :, :3] * (1j * omega).astype(np.complex64)
    pairs = travel.view(np.float32)
    shared = (pairs @ by_frame.view(np.float32).mT).astype(np.float64)
    sizes = np.sqrt(np.vecdot(pairs, pairs).sum(axis=-1, dtype=np.float64) + 1e-300)
    terms = (
        shared[..., :3].reshape(*sizes.shape, 9) @ _GENERATORS.reshape(6, 9).T / sizes[..., None]
    )
    taken = np.trace(shared[..., 3:], axis1=2, axis2=3) / sizes
    return Equations(
        normal - terms.mT @ terms,
        side - (taken[:, None] @ terms)[:, 0],
        squares - np.vecdot(taken, taken),
        -np.vecdot(taken, sizes) / np.vecdot(sizes, sizes),
        float(np.sqrt(np.sum(sizes**2) / (np.trace(products[:, :3, :3], 0, 1, 2).sum() + 1e-300))),
    )


def matrix_of(terms: Real) -> Real:
    """From the second sensor's motion to the first's."""
    half = np.tensordot(terms, _GENERATORS, axes=1) / 2
    return np.linalg.solve(np.eye(3) - half, np.eye(3) + half)


def simplest(fault: Real, limits: Real) -> Real:
    """A fault's matrix, without those of its gains, lean and turn that are well within limits."""
    planting = Planting.of(fault)
    left, _, right = np.linalg.svd(planting.wiring.T @ (fault / planting.gains[:, None]))
    turn = left @ right
    skew = 2 * (turn - np.eye(3)) @ np.linalg.pinv(turn + np.eye(3))
    terms = np.tensordot(_GENERATORS, skew, axes=2) / 2 * [0, 0, 0, 1, 1, 1]
    least = _KEPT_SHARE * limits
    terms[LEANS] *= np.hypot(*terms[LEANS]) > least[LEANS].max() * np.hypot(1, terms[TURN] / 2)
    terms[TURN] *= np.abs(terms[TURN]) > least[TURN]
    gains = np.where(np.abs(np.log(planting.gains)) > least[GAINS], planting.gains, 1)
    return np.asarray(gains[:, None] * planting.wiring @ matrix_of(terms))
