"""Which sensors move with their neighbours, judged where waves are long beside the spacing.

The disagreement of two channels is |a - b|^2 / (|a|^2 + |b|^2): 0 if they are the same, 1 if they
are unrelated, and 2 if one is reversed. The measure and its limits are our own.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ..arrays import Complex, Mask, Real, longest_steps, sorted_median
from ..spectra.plane_fit import Aperture

WEAK_SHARE = 0.03
"""A component with less of the energy may hold only what leaks from the others."""
_COHERENT = 0.1  # disagreement, as at a correlation of 0.9; above it, a band cannot show a fault
_BANDS_JUDGED = 6  # the lowest coherent ones, in which the waves are longest
# The disagreement allowed: a floor for sound sensors' errors, plus a multiple of the typical one,
# which shows how much the waves themselves differ.
_TOLERANCE, _TOLERANCE_PER_TYPICAL = 0.04, 3.0
_REMOTE = 1.5  # in the square of the typical distance, beyond which a sensor stands on its own
_FEW = 5  # sensors, of whose pairs a single bad one may spoil half
_DIRECTIONS = 4  # in which pairs are classed: a grid's rows, columns and diagonals
_FEWEST_ON_A_WAVEFRONT = 2  # sensors that stand apart, from which the waves may be the cause
_FEWEST_PARALLEL = 6  # pairs of a class, so that a bad sensor cannot spoil its lower third


def disagreement(difference: Real, both: Real) -> Real:
    """From sums of |a - b|^2 and of |a|^2 + |b|^2, whose last axis is the component."""
    scores: Real = difference / (both + WEAK_SHARE * both.sum(axis=-1, keepdims=True) + 1e-300)
    return scores


@dataclass(frozen=True, eq=False)
class Agreement:
    """How alike a group's sensors moved over some frames, as disagreements."""

    coherent: Mask
    """Shape (bands, 3): the lowest bands in which most neighbours agree."""
    tolerance: Real
    """For each component, the disagreement that sound neighbours may show."""
    apart: Real
    """For each sensor, how far it is from the majority; zero for those who belong to it.

    It is NaN for one so far from all others that the waves alone would set it apart.
    """
    typical: Real
    """For each band, the median disagreement of nearest neighbours."""


class Neighbours:
    """The pairs of an aperture's sensors that are worth comparing."""

    def __init__(self, aperture: Aperture) -> None:
        offsets_m = aperture.offsets_m
        self._count = len(offsets_m)
        distances = np.linalg.norm(offsets_m[:, None] - offsets_m, axis=-1) / aperture.spacing_m
        self._one, self._other = np.nonzero(np.triu(distances <= 2.05, 1))
        lengths = distances[self._one, self._other]
        self._near: Mask = lengths**2 <= 1.5
        ends = np.append(self._one[self._near], self._other[self._near])
        is_small = 2 * np.bincount(ends).max() > self._near.sum()  # one fault would spoil most
        self._near |= is_small
        # Waves differ as the square of the distance, and the typical pair may be a short one.
        usual = float(lower_third(lengths[None, self._near])[0]) * (2 if is_small else 1)
        self._allowance = np.maximum(lengths / max(usual, 1e-9), 1) ** 2
        self._remoteness = np.full(self._count, np.inf)
        for sensors in (self._one, self._other):
            np.minimum.at(self._remoteness, sensors, self._allowance)
        east, north = (offsets_m[self._one] - offsets_m[self._other]).T
        sectors = np.round(np.arctan2(north, east) / np.pi * _DIRECTIONS) % _DIRECTIONS
        parallel = (self._near & (sectors == sector) for sector in range(_DIRECTIONS))
        self._classes = [one for one in parallel if one.sum() >= _FEWEST_PARALLEL]
        if len(self._classes) < 2:
            self._classes = []

    def compare(self, motion: Complex, starts: NDArray[np.intp], usable: Mask) -> Agreement:
        """`motion` has the shape (sensors, 3, bins, frames). Only the `usable` bands count."""
        pairs = motion.view(motion.real.dtype).swapaxes(0, 1)
        bands = (
            pairs[:, :, first:stop].reshape(3, self._count, -1)
            for first, stop in pairwise([*starts.tolist(), None])
        )
        products = np.array([band @ band.mT for band in bands], np.float64).transpose(0, 2, 3, 1)
        both = products[:, self._one, self._one] + products[:, self._other, self._other]
        difference = both - 2 * products[:, self._one, self._other]
        plain = np.where(both > 0, difference / np.maximum(both, 1e-300), 1.0)
        plain[~usable] = 1.0
        found = self._judge(difference, both, lower_third(plain[:, self._near]))
        if self._classes and (
            not found.coherent.any() or np.count_nonzero(found.apart) >= _FEWEST_ON_A_WAVEFRONT
        ):
            # Shots along a grid's rows leave half the pairs on one wavefront. Those agree so well
            # that the group falls into columns, unless the pairs across them set the limit.
            typical = np.max([lower_third(plain[:, pairs]) for pairs in self._classes], axis=0)
            return self._judge(difference, both, typical)
        return found

    def _judge(self, difference: Real, both: Real, typical: Real) -> Agreement:
        """The first two are by band, pair and component."""
        coherent = typical < _COHERENT
        coherent &= np.cumsum(coherent, axis=0) <= _BANDS_JUDGED
        shares = coherent / np.maximum(coherent.sum(axis=0), 1)
        tolerance = _TOLERANCE + _TOLERANCE_PER_TYPICAL * np.sum(shares * typical, axis=0)
        scores = np.sum(shares[:, None] * disagreement(difference, both), axis=0)
        allowed = _TOLERANCE + (tolerance - _TOLERANCE) * self._allowance[:, None]
        waves = np.sum(shares * typical, axis=0).max() * self._remoteness
        is_remote = (self._remoteness > _REMOTE) & (waves > _COHERENT)
        apart = self._apart(scores.max(axis=1), np.all(scores <= allowed, axis=1), is_remote)
        pairs = self._near
        if apart is not None and apart.any():  # a bad sensor says nothing of the waves
            sound = self._near & ~(apart[self._one] > 0) & ~(apart[self._other] > 0)
            pairs = sound if sound.any() else pairs
        plain = (difference.sum(2) / (both.sum(2) + 1e-300))[:, pairs]
        overall = sorted_median(plain, axis=1) if self._count > _FEW else lower_third(plain)
        if apart is None or self._count < 3:
            coherent[:] = False
        return Agreement(
            coherent, tolerance, np.zeros(self._count) if apart is None else apart, overall
        )

    def _apart(self, scores: Real, agrees: Mask, is_remote: Mask) -> Real | None:
        """None where no majority hangs together: then the waves are at fault, not a sensor."""
        if agrees[self._near].all():
            return np.where(is_remote, np.nan, 0.0)
        belongs = self._majority(agrees & self._near)
        # A far pair, which may differ by much, only bridges a bad sensor that lies between.
        is_vetoed = np.zeros(self._count, dtype=np.bool_)
        for sensors, others in ((self._one, self._other), (self._other, self._one)):
            is_vetoed[sensors[self._near & belongs[others] & ~belongs[sensors]]] = True
        if 2 * belongs.sum() > self._count:
            agrees = agrees & ~is_vetoed[self._one] & ~is_vetoed[self._other]
        belongs = self._majority(agrees)
        if 2 * np.sum(belongs & ~is_remote) <= np.sum(~is_remote):
            return None
        table = np.full((self._count, self._count), 2.0)
        table[self._one, self._other] = table[self._other, self._one] = scores
        return np.where(is_remote, np.nan, np.where(belongs, 0.0, table[:, belongs].min(axis=1)))

    def _majority(self, links: Mask) -> Mask:
        """The largest set of sensors that these pairs join."""
        unlinked, one, other = 1 - np.eye(self._count), self._one[links], self._other[links]
        unlinked[one, other] = unlinked[other, one] = 0
        is_joined = longest_steps(unlinked) == 0
        return np.asarray(is_joined[is_joined.sum(axis=1).argmax()])


def lower_third(values: Real) -> Real:
    """Along the second axis: a value that faulty sensors, which only raise some, leave alone."""
    return np.sort(values, axis=1)[:, int(0.35 * (values.shape[1] - 1) + 0.25)]
