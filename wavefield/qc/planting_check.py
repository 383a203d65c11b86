"""Sensors that are turned, lean or read wrongly by too little to fall out with their neighbours."""

from typing import NamedTuple

import numpy as np

from ..arrays import Complex, Mask, Real, power_of
from ..spectra.epoch import Epoch
from ..spectra.plane_fit import Aperture
from .agreement import lower_third
from .mismatch import pair_equations
from .pickup import Moving

_RELATED = 0.25  # disagreement of near sensors, up to which a band tells anything
_CLEANEST = 0.005  # disagreement: no band counts for more, as sound sensors differ by this
_ORDINARY_PHASE, _DELAY_MIMICRY = 0.06, 1.0  # radians, and a share of what waves turn by
_NEAREST_SHOT_M, _SLOWEST_M_PER_S = 8.0, 120.0
_TWIN_RATIO = 2.5  # of slownesses
_NOISY = 3.0  # in power
_ORDINARY = 0.15  # of a term: planting by hand stays within it
_MIMICRY = np.array([0.2, 0.2, 0.2, 0.3, 0.3, 0.2])
"""How much of what a fit leaves unexplained may pass for each term. Leans are mimicked most."""
_BURIED_ORDINARY = np.array([0.3, 0.3, 0.3, 0.17, 0.17, 0.17])
_BURIED_MIMICRY = np.array([1.6, 1.6, 1.0, 0.7, 0.7, 1.0])
"""The same two at depth, where ground roll truly changes the gains."""


class Mismatch(NamedTuple):
    """Of each sensor against its partners: the six terms of `mismatch`, and its delay in seconds."""

    terms: Real
    limits: Real
    """Within which planting and the waves explain them."""
    is_candidate: Mask
    """For each term, the sensor that best explains the pairs. Its partners show it too, weakly."""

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
        # A wave's mean travel makes a plane of delays. What lies off it is the sensors' own.
        steps_m, scale = offsets_m[self._one] - offsets_m[self._other], np.sqrt(self._closeness)
        plane = scale[:, None] * steps_m @ aperture.axes.T
        own = self._signs / scale - self._signs / scale @ plane @ np.linalg.pinv(plane)
        self._off_plane, self._delay_sizes = own * scale, np.vecdot(own, own) + 1e-9
        likeness = (own @ own.T) ** 2 / np.outer(self._delay_sizes, self._delay_sizes)
        bends_s = np.sum(offsets_m**2, axis=1) / (2 * _NEAREST_SHOT_M * _SLOWEST_M_PER_S)
        bent_s = self._off_plane @ (bends_s[self._one] - bends_s[self._other]) / self._delay_sizes
        self._curvature_s = np.where(self._delay_sizes > 0.1, np.abs(bent_s), np.inf)
        """What the front of a near shot adds. It is infinite where a delay is a plane's."""
        self._twins = (likeness > 0.9) & (self._delay_sizes > 0.1)
        """Sensors whose delays look alike once a plane is taken out, as a cross's opposite arms."""
        self._to_plane = np.linalg.pinv(plane) * scale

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
        is_noisy = left > _NOISY * (usual + _CLEANEST * gained) * np.count_nonzero(
            self._signs, axis=1
        )
        delays_s = self._off_plane @ pairs.travel_s / self._delay_sizes
        least_s = _DELAY_MIMICRY * np.sqrt(typical[bands.of_bin[bins]].min() / self._delay_sizes)
        limits_s = (_ORDINARY_PHASE + least_s) / (pairs.omega + 1e-9) + self._curvature_s
        best = (gained == gained.max()) & ~is_noisy, self._late_one(pairs.travel_s, delays_s)
        return Mismatch(
            np.c_[terms, delays_s],
            np.c_[_ORDINARY + _MIMICRY * unexplained, limits_s],
            np.repeat(best, [6, 1], axis=0).T,
        )

    def _late_one(self, travel_s: Real, delays_s: Real) -> Mask:
        """Of twins, it is the one that leaves the waves far less travel, if either does."""
        twins = np.flatnonzero(self._twins[np.argmax(delays_s**2 * self._delay_sizes)])
        rest_s = travel_s - delays_s[twins, None] * np.sign(self._signs[twins])
        slowness = np.linalg.norm(rest_s @ self._to_plane.T, axis=1)
        found = np.zeros(len(delays_s), dtype=np.bool_)
        is_clear = len(twins) == 1 or (
            len(twins) and _TWIN_RATIO * slowness.min() < np.sort(slowness)[1]
        )
        found[twins[slowness.argmin()] if is_clear else []] = True
        return found


def lasting_terms(seen: list[tuple[Real, Real]]) -> Real | None:
    """From one sensor's terms and limits in the epochs since it first stood out, once they agree.

    The first of them may hold the onset. Someone who works beside a sensor mimics a fault, but
    not the same one for long.
    """
    if len(seen) < 2:
        return None
    (before, _), (last, limits) = seen[-2:]
    terms = (before + last) / 2
    sizes = np.abs(terms) / limits
    is_steady = (np.abs(last - before) < limits * (0.5 + sizes.max() / 5)).all()
    return terms if is_steady and sizes.max() > (1 if len(seen) > 2 else 1.5) else None


def buried_mismatch(recorded: Complex, expected: Complex, omega: Real) -> Mismatch:
    """Of one sensor, from motions of the shape (frames, bins, 3). Its delay is never told."""
    energy = power_of(expected).sum(axis=2).T
    weights = 1 / (energy.mean(axis=1, keepdims=True) * omega[:, None] ** 2 + 1e-300)
    weights /= np.sum(weights * energy) + 1e-300
    one, other = (motion.T[None].astype(np.complex64, order="C") for motion in (recorded, expected))
    pairs = pair_equations(one, other, omega, weights)
    terms, unexplained, _, _ = _solved(pairs.normal, pairs.side, pairs.squares)
    limits = _BURIED_ORDINARY + _BURIED_MIMICRY * unexplained
    return Mismatch(np.append(terms, 0), np.append(limits, np.inf), np.arange(7) < 6)


def _solved(normal: Real, side: Real, squares: Real) -> tuple[Real, Real, Real, Real]:
    """The terms; the size of each that would hold as much as the fit leaves; and the sums of
    squares that it explains and leaves."""
    floor = 1e-6 * np.trace(normal, axis1=1, axis2=2) + 1e-300
    inverse = np.linalg.inv(normal + floor[:, None, None] * np.eye(6))
    terms = (inverse @ side[..., None])[..., 0]
    gained = np.vecdot(terms, side)
    left = np.maximum(squares - gained, 1e-4 * squares + 100 * floor)
    return terms, np.sqrt(left[:, None] * np.diagonal(inverse, axis1=1, axis2=2)), gained, left
