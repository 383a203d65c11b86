"""What a sensor should have recorded in an epoch, to judge by the sensors that are trusted."""

from dataclasses import dataclass

import numpy as np

from ..arrays import EAST, NORTH, UP, Complex, Mask, Real, power_of
from ..calibration.responses import Responses
from ..spectra.epoch import Epoch
from ..spectra.plane_fit import Aperture, aperture_at
from .agreement import Agreement, disagreement

_BURIED_PHASE = 0.7  # radians of S wave over the depth, up to which it moves like the surface
_BURIED_TOLERANCE = 0.1  # the disagreement that depth adds within that phase
_GRADIENT_SENSORS = 9  # the nearest ones: a wider plane would flatten short waves
_SLOWEST = 0.7  # of Vs: ground roll on a soft top
_STIFFEST_CRUST, _SOFT_M_PER_S = 2.0, 200.0  # stiff ground may lie on soil with half its Vs
_USUAL_THINNING = 0.5  # 1 - 2 (vs/vp)^2, for Vp/Vs of 2


@dataclass(frozen=True, eq=False)
class Expectation:
    """One epoch, and what is believed of the group. It expects motion as (frames, bins, 3)."""

    offsets_m: Real
    buried: tuple[int, ...]
    nominal: Responses
    band_hz: tuple[float, float]
    epoch: Epoch
    motion: Complex
    responses: Responses
    agreement: Agreement
    trusted: tuple[int, ...]
    vs: float

    def aperture(self, sensors: tuple[int, ...] | list[int]) -> Aperture:
        """Of these surface sensors."""
        return aperture_at(self.offsets_m[list(sensors), :UP])

    def motion_by(self, sensor: int, response: Responses) -> Complex:
        """Its row of `motion`, as another response would give it."""
        frames = self.epoch.frames
        return np.asarray(response.motion(frames.spectra[[sensor]], frames.omega[:, None])[0])

    def nearest(self, sensor: int) -> list[int]:
        """Of the trusted sensors."""
        distances_m = np.linalg.norm(self.offsets_m - self.offsets_m[sensor], axis=1)
        others = [n for n in self.trusted if n != sensor]
        reach_m = 1.2 * distances_m[others].min(initial=np.inf)
        return [n for n in others if distances_m[n] <= reach_m]

    def tolerance(self, sensor: int) -> Real:
        """For each component, the disagreement that a sound sensor may show."""
        return self.agreement.tolerance + _BURIED_TOLERANCE * (sensor in self.buried)

    def of(self, sensor: int) -> tuple[Mask, Complex]:
        """The bins in which a sensor can be judged, and its nearest neighbours' motion there."""
        bins = np.any(self.agreement.coherent[self.epoch.bands.of_bin], axis=1)
        above = self.motion[self.nearest(sensor)].mean(axis=0)
        if sensor not in self.buried:
            return bins, of_bins(above, bins)
        bins &= -self.epoch.frames.omega * self.offsets_m[sensor, UP] < _BURIED_PHASE * self.vs
        return bins, of_bins(above, bins) + self._change_with_depth(sensor, bins)

    def on_plane(self, sensor: int) -> tuple[Mask, Complex]:
        """As `of`, but from a plane through the neighbours, which takes out the waves' travel."""
        (bins, expected), near = self.of(sensor), self._around(sensor)
        if sensor in self.buried or len(near) < 2:
            return bins, expected
        away_m = self.offsets_m[sensor, :UP] - self.offsets_m[near, :UP].mean(axis=0)
        weights = 1 / len(near) + away_m @ self.aperture(near).slopes
        return bins, of_bins(np.tensordot(weights, self.motion[near], axes=1), bins)

    def longest_travel_s(self, sensor: int) -> float:
        """Sensors on one wavefront agree, and one beside them may honestly be this much later."""
        is_flat = len(self.trusted) < 3 or self.aperture(self.trusted).is_line
        if sensor not in self.buried and not is_flat:
            return 0.0
        away_m = self.offsets_m[sensor] - self.offsets_m[self.nearest(sensor)[0]]
        vs = min(self.vs, max(self.vs / _STIFFEST_CRUST, _SOFT_M_PER_S))
        return float(np.linalg.norm(away_m)) / (_SLOWEST * vs)

    def may_hide(self, sensor: int, shift_s: Real) -> bool:
        """Whether waves may take as long to reach it, in a direction that no plane follows."""
        near = self._around(sensor)
        spanned = len(self.aperture(near).axes) if len(near) > 1 else 0
        is_off = sensor in self.buried or len(self.aperture(sorted([*near, sensor])).axes) > spanned
        return is_off and bool(np.abs(shift_s).max() < 1.5 * self.longest_travel_s(sensor))

    def may_be_travel(self, sensor: int) -> bool:
        """Whether such a time, and another for each cell, makes a surface sensor agree."""
        if sensor in self.buried or not self.nearest(sensor):
            return False
        bins, expected = self.of(sensor)
        recorded = of_bins(self.motion[sensor], bins)
        most = self.epoch.frames.omega[bins] * self.longest_travel_s(sensor)
        phases = np.angle(np.vecdot(expected, recorded)).clip(-most, most)
        scores = disagreement_of(recorded, expected * np.exp(1j * phases)[..., None])
        return bool(most.any() and (scores <= self.tolerance(sensor)).all())

    def unseen(self, sensor: int, own: Complex, expected: Complex, omega: Real) -> Real:
        """For each component of a buried sensor: the disagreement that ground roll may add, along a
        direction in which the surface shows no slope."""
        near = self._around(sensor)
        axes = self.aperture(near).axes if len(near) > 1 else np.zeros((0, 2))
        if len(axes) == 2:
            return np.zeros(3)
        phases = omega * self.offsets_m[sensor, UP] / (_SLOWEST * self.vs)
        change = power_of(expected[..., UP] * phases).sum()
        both = np.sum(power_of(own) + power_of(expected), axis=(0, 1))
        return disagreement(change * np.append(1 - np.sum(axes**2, axis=0), 0).clip(0), both)

    def _around(self, sensor: int) -> list[int]:
        distances_m = np.linalg.norm(self.offsets_m - self.offsets_m[sensor], axis=1)
        others = sorted((n for n in self.trusted if n != sensor), key=distances_m.__getitem__)
        return sorted(others[:_GRADIENT_SENSORS])

    def _change_with_depth(self, sensor: int, bins: Mask) -> Complex | float:
        """To first order, from the free surface. Ground roll's level motion fades this fast."""
        if len(near := self._around(sensor)) < 2:
            return 0.0
        slopes = self.aperture(near).slopes * -self.offsets_m[sensor, UP]
        east, north = np.tensordot(slopes, self.motion[:, :, bins][near], axes=1)
        spreading = _USUAL_THINNING * (east[EAST] + north[NORTH])
        return np.asarray(np.transpose([east[UP], north[UP], spreading]))


def of_bins(spectra: Complex, bins: Mask) -> Complex:
    """From one sensor's (3, bins, frames) to (frames, chosen bins, 3)."""
    return spectra[:, bins].T.astype(np.complex128, order="C")


def disagreement_of(one: Complex, other: Complex) -> Real:
    """Of each component, which is the last axis."""
    rows = np.array([one - other, one, other]).reshape(3, -1, 3).mT
    difference, own, others = np.vecdot(rows, rows).real
    return disagreement(difference, own + others)
