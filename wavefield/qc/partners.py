"""How each sensor differs from its partners, and how much of that the waves could mimic."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Complex, Mask, Real, power_of
from ..spectra.epoch import Epoch
from ..spectra.plane_fit import Aperture
from .agreement import lower_third
from .mismatch import DELAY, LEANS, pair_equations
from .pickup import Moving

_RELATED = 0.25  # disagreement of near sensors, up to which a band tells anything
_CLEANEST = 0.005  # disagreement: no band counts for more, as sound sensors differ by this
_ORDINARY_PHASE = 0.06  # radians: what a spike's coupling adds to a sound sensor's delay
_NEAREST_SHOT_M, _SLOWEST_M_PER_S = 8.0, 120.0  # which bend a wavefront the most
_LEAST_OFF_PLANE = 0.1  # of one pair's weight: a sensor with less has no delay of its own
_ALIKE = 0.9  # the squared correlation of two sensors' patterns, from which they are twins
_TWIN_RATIO = 2.5  # of slownesses: the mean travel is seldom so nearly the opposite of a delay
_NOISY = 3.0  # in power, over what the other pairs leave
_ORDINARY = 0.15  # of a term: planting by hand stays within it
_MIMICRY = np.array([0.2, 0.2, 0.2, 0.45, 0.45, 0.2])
"""How much of what a fit leaves unexplained may pass for each term. Leans are mimicked most."""
_TRIANGLE_MIMICRY = np.array([0.2, 0.2, 0.2, 0.7, 0.7, 0.2])  # its third pair may show no lean
_OVER_OTHER_LEANS = 0.12  # radians
_BURIED_ORDINARY = np.array([0.3, 0.3, 0.3, 0.22, 0.22, 0.2])
_BURIED_MIMICRY = np.array([1.6, 1.6, 1.0, 0.7, 0.7, 1.0])
"""The same two at depth, where ground roll truly changes the gains."""


class Mismatch(NamedTuple):
    """Of each sensor against its partners: the six terms of `mismatch`, and its delay."""

    terms: Real
    limits: Real
    """Within which planting and the waves explain them."""
    is_candidate: Mask
    """For each term, the sensor that best explains the pairs. Its partners show it too, weakly."""
    is_noisy: Mask
    """Whether its terms leave far more than the other sensors' pairs do. Noise mimics a gain."""

    @property
    def excess(self) -> Real:
        """Each term over its limit."""
        return np.abs(self.terms) / self.limits


class Partners:
    """The pairs of an aperture's sensors that are compared. Every sensor has two, if it can."""

    def __init__(self, aperture: Aperture) -> None:
        offsets_m = aperture.offsets_m
        distances_m = np.linalg.norm(offsets_m[:, None] - offsets_m, axis=-1)
        second_m = np.sort(distances_m, axis=1)[:, min(2, len(offsets_m) - 1), None]
        is_near = distances_m <= 1.1 * second_m
        self._one, self._other = np.nonzero(np.triu(is_near | is_near.T, 1))
        lengths_m = distances_m[self._one, self._other] + 1e-9
        self._closest = lengths_m <= 1.25 * np.sort(lengths_m)[len(lengths_m) // 3]
        numbers = np.arange(len(offsets_m))[:, None]
        self._closeness = (np.median(lengths_m[self._closest]) / lengths_m) ** 2
        self._signs = (1.0 * (numbers == self._one) - (numbers == self._other)) * self._closeness
        self._mimicry = _MIMICRY if aperture.spare_sensors else _TRIANGLE_MIMICRY
        steps_m = (offsets_m[self._one] - offsets_m[self._other]) @ aperture.axes.T
        self._delays = _OwnDelays(offsets_m, steps_m, np.sign(self._signs), self._closeness)

    def compare(self, motion: Complex, epoch: Epoch, moving: Moving) -> Mismatch | None:
        """`motion` has the shape (sensors, 3, bins, frames). None if no band is of use."""
        one, other, bands = motion[self._one], motion[self._other], epoch.bands
        energy = 2 * bands.sums(power_of(motion).sum(axis=1).mean(axis=0))
        differences = power_of(one[self._closest] - other[self._closest]).sum(axis=1)
        usual = lower_third(bands.sums(differences)[None])[0]
        typical = usual.sum(axis=1) / (energy.sum(axis=1) + 1e-300)
        bins = ((typical < _RELATED) & moving.bands & (energy.min(axis=1) > 0))[bands.of_bin]
        if not bins.any():
            return None
        # What sound sensors differ by: the waves' share of each frame, and the noise between shots.
        noise = np.sort(usual, axis=1)[:, usual.shape[1] // 4, None]
        spread = ((typical + _CLEANEST)[:, None] * energy + noise)[bands.of_bin[bins]]
        weights = moving.cells[bins] / np.maximum(spread, 1e-30)
        pairs = pair_equations(
            one[:, :, bins], other[:, :, bins], epoch.frames.omega[bins], weights
        )
        normal = np.tensordot(np.abs(self._signs), pairs.normal, axes=1)
        side, squares = self._signs @ pairs.side, np.abs(self._signs) @ pairs.squares
        terms, unexplained, gained, left = _solved(normal, side, squares)
        others = np.where(self._signs == 0, pairs.squares * self._closeness, np.inf)
        usual = np.sort(others, axis=1)[np.arange(len(left)), (self._signs == 0).sum(axis=1) // 2]
        is_noisy = left > _NOISY * (usual + _CLEANEST * gained) * (self._signs != 0).sum(axis=1)
        phase = math.sqrt(typical[bands.of_bin[bins]].min())
        delays_s, limits_s, is_late = self._delays.find(pairs.travel_s, phase, pairs.omega)
        limits = _ORDINARY + self._mimicry * unexplained
        # Ground roll from one side mimics a lean between all the pairs along its way.
        leans = np.abs(_solved(pairs.normal, pairs.side, pairs.squares)[0][:, LEANS])
        elsewhere = np.max(leans * (self._signs == 0)[..., None], axis=1)
        limits[:, LEANS] = np.maximum(limits[:, LEANS], _OVER_OTHER_LEANS + elsewhere)
        return Mismatch(
            np.c_[terms, delays_s],
            np.c_[limits, limits_s],
            np.repeat([(gained == gained.max()) & ~is_noisy, is_late], [DELAY, 1], axis=0).T,
            is_noisy,
        )


class _OwnDelays:
    """The waves' mean travel makes a plane of delays. What lies off it is the sensors' own.

    `signs` has the shape (sensors, pairs), with 1 for a pair's first and -1 for its second.
    """

    def __init__(self, offsets_m: Real, steps_m: Real, signs: Real, weights: Real) -> None:
        self._signs, scale = signs, np.sqrt(weights)
        plane = scale[:, None] * steps_m
        own = signs * scale - signs * scale @ plane @ np.linalg.pinv(plane)
        self._sizes = np.vecdot(own, own) + 1e-9
        self._off_plane = own * scale / self._sizes[:, None]
        self._to_slowness = np.linalg.pinv(plane) * scale
        is_seen = self._sizes > _LEAST_OFF_PLANE
        bends_s = np.sum(offsets_m**2, axis=1) / (2 * _NEAREST_SHOT_M * _SLOWEST_M_PER_S)
        self._curvature_s = np.where(is_seen, np.abs(self._off_plane @ (bends_s @ signs)), np.inf)
        """What the front of a near shot adds."""
        self._twins = ((own @ own.T) ** 2 > _ALIKE * np.outer(self._sizes, self._sizes)) & is_seen
        """Sensors whose delays look alike once a plane is taken out, as a cross's opposite arms."""

    def find(self, travel_s: Real, phase: float, omega: float) -> tuple[Real, Real, Mask]:
        """Each sensor's delay and its limit, and the one that is to blame, if that can be told.

        `phase` is what the waves turn by between near sensors. Of twins, the one is blamed that
        leaves the waves far less travel.
        """
        delays_s = self._off_plane @ travel_s
        limits_s = (_ORDINARY_PHASE + phase / np.sqrt(self._sizes)) / (omega + 1e-9)
        twins = np.flatnonzero(self._twins[np.argmax(delays_s**2 * self._sizes)])
        rest_s = travel_s - delays_s[twins, None] * self._signs[twins]
        slowness = np.linalg.norm(rest_s @ self._to_slowness.T, axis=1)
        is_late = np.zeros(len(delays_s), dtype=np.bool_)
        is_late[twins] = (_TWIN_RATIO * slowness[:, None] < slowness).sum(axis=1) == len(twins) - 1
        return delays_s, limits_s + self._curvature_s, is_late


def buried_mismatch(recorded: Complex, expected: Complex, omega: Real, unseen: Real) -> Mismatch:
    """Of one sensor, from motions of the shape (frames, bins, 3). Its delay is never told.

    `unseen` is the disagreement of each component that the expected motion may lack.
    """
    energy = power_of(expected).sum(axis=2).T
    weights = 1 / (energy.mean(axis=1, keepdims=True) * omega[:, None] ** 2 + 1e-300)
    weights /= np.sum(weights * energy) + 1e-300
    one, other = (motion.T[None].astype(np.complex64, order="C") for motion in (recorded, expected))
    pairs = pair_equations(one, other, omega, weights)
    terms, unexplained, _, _ = _solved(pairs.normal, pairs.side, pairs.squares)
    limits = _BURIED_ORDINARY + _BURIED_MIMICRY * unexplained
    limits += np.sqrt(np.append(unseen, [0, 0, unseen.max() / 4]))
    return Mismatch(
        np.append(terms, 0),
        np.append(limits, np.inf),
        np.arange(DELAY + 1) < DELAY,
        np.array(False),
    )


def _solved(normal: Real, side: Real, squares: Real) -> tuple[Real, Real, Real, Real]:
    """The terms; the size of each that would hold as much as the fit leaves; and the sums of
    squares that it explains and leaves."""
    floor = 1e-5 * np.trace(normal, axis1=1, axis2=2) + 1e-300
    inverse = np.linalg.inv(normal + floor[:, None, None] * np.eye(6))
    terms = (inverse @ side[..., None])[..., 0]
    gained = np.vecdot(terms, side)
    left = np.maximum(squares - gained, 1e-4 * squares + 10 * floor)
    return terms, np.sqrt(left[:, None] * np.diagonal(inverse, axis1=1, axis2=2)), gained, left
