"""The mean motion of a group and its horizontal derivatives, along and across the ground roll."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Complex, Real
from ..filters.stencil import layout_radius_m

MEAN, ALONG, ACROSS, LAPLACIAN = range(4)
"""The patterns. Before they are turned, the middle two are the derivatives to east and north."""
RADIAL, TRANSVERSE, VERTICAL = range(3)
PATTERNS = 4
SIGNALS = 3 * PATTERNS
ROLL_SIGNALS = SIGNALS + 3
_RESOLVED = 0.15  # the RMS of what a term adds to the earlier ones: less is mostly sensor error


class Reference(NamedTuple):
    """A sum of derivatives that predicts one component of the mean."""

    component: int
    terms: tuple[tuple[int, int, float], ...]
    """Each a pattern, a component and a factor."""
    size: float = 1.0
    """How much of the mean it is expected to predict."""

    @property
    def order(self) -> int:
        """Of its derivatives."""
        return 2 if self.terms[0][0] == LAPLACIAN else 1


_DIVERGENCE = (ALONG, RADIAL, 1.0), (ACROSS, TRANSVERSE, 1.0)
_CURL = (ALONG, TRANSVERSE, 1.0), (ACROSS, RADIAL, -1.0)
_MINOR = 0.5  # where several references share the work
REFERENCES = (
    Reference(RADIAL, _DIVERGENCE, _MINOR),
    Reference(RADIAL, ((ALONG, VERTICAL, 1.0),), _MINOR),
    Reference(RADIAL, ((LAPLACIAN, RADIAL, 1.0),), _MINOR),
    Reference(RADIAL, ((LAPLACIAN, VERTICAL, 1.0),), _MINOR),
    Reference(TRANSVERSE, _CURL),
    Reference(TRANSVERSE, ((LAPLACIAN, TRANSVERSE, 1.0),), _MINOR),
    Reference(VERTICAL, ((ALONG, VERTICAL, 1.0),)),
    Reference(VERTICAL, _DIVERGENCE, _MINOR),
    Reference(VERTICAL, ((LAPLACIAN, VERTICAL, 1.0),), _MINOR),
)
"""Each further one for a component can cancel one more mode. None depends on the azimuth."""


def _reference_matrix() -> Real:
    matrix = np.zeros((len(REFERENCES), PATTERNS, 3), np.float32)
    for row, reference in zip(matrix, REFERENCES, strict=True):
        for pattern, component, factor in reference.terms:
            row[pattern, component] = factor
    return matrix.reshape(-1, SIGNALS)


_TO_REFERENCES = _reference_matrix()


def pattern_weights(offsets_m: Real, learned: Collection[int], in_use: Collection[int]) -> Real:
    """Shape (patterns, all sensors), by a least-squares fit of up to the second degree.

    The patterns are those of the sensors that a filter was `learned` for, but come only from those
    of them that are `in_use`. So a filter outlasts the loss of a sensor. What these cannot resolve
    is zero. Lengths are in units of the layout's radius.
    """
    weights, shared = np.zeros((PATTERNS, len(offsets_m))), sorted({*learned} & {*in_use})
    if not shared:
        return weights
    points = offsets_m[list(learned)]
    axes = np.linalg.svd(offsets_m[shared] - offsets_m[shared].mean(axis=0))[2]
    terms = _terms((offsets_m - points.mean(axis=0)) @ axes.T / layout_radius_m(points))
    own = terms[:, shared]
    resolved: list[int] = []
    for term in range(len(own)):
        shares = np.linalg.lstsq(own[resolved].T, own[term])[0]
        if np.sqrt(np.mean((own[term] - shares @ own[resolved]) ** 2)) > _RESOLVED:
            resolved.append(term)
    fit = np.zeros_like(own)
    fit[resolved] = np.linalg.pinv(own[resolved].T)
    mean = terms[:, list(learned)].mean(axis=1) @ fit
    weights[:, shared] = mean, *(axes.T @ fit[1:3]), 4 * fit[3]
    return weights


def roll_signal_weights(offsets_m: Real, learned: Sequence[int], in_use: Sequence[int]) -> Real:
    """Shape (`ROLL_SIGNALS`, sensors in use, 3): each pattern's east, north and up, and last by how
    much the plain mean of the sensors in use exceeds the first pattern."""
    patterns = pattern_weights(offsets_m, learned, in_use)[:, list(in_use)]
    excess = (1 / len(in_use) - patterns[MEAN]) * (learned != in_use and patterns.any())
    weights: Real = np.einsum("ps,ij->pisj", np.vstack([patterns, excess]), np.eye(3))
    return weights.reshape(ROLL_SIGNALS, -1, 3)


def _terms(points: Real) -> Real:
    x, y = points.T
    return np.array([np.ones_like(x), x, y, x * x + y * y, x * x - y * y, x * y])


def central_motion(signals: Complex) -> Complex:
    """The fit's value at the centre. Unlike the mean, it does not vanish for a wave that is as
    long as the group. `signals` has the shape (frames, signals, bins), like the result."""
    return signals[:, :3] - 0.25 * signals[:, 3 * LAPLACIAN : SIGNALS]


def travel(signals: Complex) -> Real:
    """Towards east and north: each frame's energy, times its wavenumber in units of the radius.

    A wave exp(i (w t - k x)) has the derivative -i k times its motion.
    """
    gradient = signals[:, 3 * ALONG : 3 * LAPLACIAN].reshape(len(signals), 2, -1)
    motion = central_motion(signals).reshape(len(signals), 1, -1)
    return np.asarray(np.vecdot(gradient, motion).imag)


class Turned:
    """Frames of signals, each seen along its own direction of travel."""

    def __init__(self, signals: Complex) -> None:
        east, north = travel(signals).T
        size = np.hypot(east, north)
        is_still = size == 0
        cos, sin = (east + is_still) / (size + is_still), north / (size + is_still)
        self.axes: Real = np.zeros((len(signals), 3, 3), np.float32)
        """For each frame, from east, north and up to radial, transverse and vertical."""
        self.axes[:, 0, 0] = self.axes[:, 1, 1] = cos
        self.axes[:, 0, 1], self.axes[:, 1, 0], self.axes[:, 2, 2] = sin, -sin, 1
        patterns = np.zeros((len(signals), PATTERNS, PATTERNS), np.float32)
        patterns[:, ALONG:, ALONG:], patterns[:, MEAN, MEAN] = self.axes, 1
        both = patterns[:, :, None, :, None] * self.axes[:, None, :, None, :]
        parts = signals.view(np.float32)
        self.mean: Complex = (self.axes @ parts[:, :3]).view(np.complex64)
        """Shape (frames, 3, bins)."""
        to_references = _TO_REFERENCES @ both.reshape(-1, SIGNALS, SIGNALS)
        self.references: Complex = (to_references @ parts[:, :SIGNALS]).view(np.complex64)
        """Shape (frames, references, bins)."""
