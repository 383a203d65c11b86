"""Rayleigh and Love images from the shots of a site, without its faulty sensors."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ..arrays import EAST, NORTH, UP, Complex, Mask, Places, Real, known_median, power_of
from .modes import Image
from .phase_shift import Gathers, ShotImage, shot_image

_MOST_TRACES = 192  # the nearest to each shot: ground roll has faded at the others
_LEAST_SPREAD = 0.2  # of a shot's distances, over the width of its sensors
_FAULTY_SHARE, _GOOD_AGREEMENT = 0.5, 0.6  # of the usual trace's agreement, and the least of that
_LEAST_LOVE_POWER = 0.15  # of all three components: ringing sensors and scattering give less


@dataclass(frozen=True, eq=False)
class ShotSpectra:
    """Of several shots at the same sensors. Places are east and north."""

    frequencies_hz: Real
    places_m: Real
    sources_m: Real
    spectra: Complex
    """Shape (shots, sensors, 3, frequencies), with NaN for a trace that cannot be used."""

    def part(self, shots: Mask, sensors: Mask) -> Self:
        """Only these shots, at these sensors."""
        spectra = self.spectra[shots][:, sensors]
        return type(self)(
            self.frequencies_hz, self.places_m[sensors], self.sources_m[shots], spectra
        )

    def without(self, faulty: Mask) -> Self:
        """`faulty` has the shape (sensors, 2): for Z, and for the horizontals."""
        return replace(self, spectra=np.where(faulty[:, [1, 1, 0], None], np.nan, self.spectra))


class ShotImages(NamedTuple):
    """None where no shot reached enough sensors."""

    rayleigh: Image | None
    love: Image | None
    faulty: Mask
    """Shape (sensors, 2): those whose Z, or whose horizontals, do not follow the waves."""


def shot_images(shots: ShotSpectra) -> ShotImages:
    """Rayleigh waves come from the vertical and radial motion, and Love from the transverse."""
    paths_m = shots.places_m - shots.sources_m[:, None]
    nearest = np.argsort(np.linalg.norm(paths_m, axis=-1), axis=1, kind="stable")[:, :_MOST_TRACES]
    distances_m, traces = _turned(shots, nearest)
    gathers = Gathers(shots.frequencies_hz, distances_m, traces[:, :, :2], (False, True))
    faulty = np.zeros((len(shots.places_m), 2), np.bool_)
    if found := shot_image(gathers):
        faulty = _faulty(found, nearest, len(faulty))
        if faulty.any():
            traces = _turned(shots.without(faulty), nearest)[1]
            found = shot_image(replace(gathers, spectra=traces[:, :, :2]))
    across = _without_leak(traces, nearest, len(faulty))[:, :, None]
    love = shot_image(replace(gathers, spectra=across, is_level=(True,)))
    return ShotImages(found.image if found else None, love.image if love else None, faulty)


def _turned(shots: ShotSpectra, nearest: Places) -> tuple[Real, Complex]:
    """Distances, and (frequencies, shots, 3, traces): vertical, radial and transverse."""
    paths_m = shots.places_m[nearest] - shots.sources_m[:, None]
    distances_m = np.linalg.norm(paths_m, axis=-1)
    east, north = np.moveaxis(paths_m / np.maximum(distances_m, 1e-6)[..., None], -1, 0)
    own = np.take_along_axis(shots.spectra, nearest[..., None, None], axis=1).transpose(2, 3, 0, 1)
    # From broadside, all sensors are about as far, and any error of place would count many times.
    widths_m = np.linalg.norm(np.ptp(paths_m, axis=1), axis=1)
    own = own * (np.ptp(distances_m, axis=1) > _LEAST_SPREAD * widths_m)[:, None]
    level = [east * own[EAST] + north * own[NORTH], north * own[EAST] - east * own[NORTH]]
    return distances_m, np.nan_to_num(np.stack([own[UP], *level], axis=2))


def _faulty(found: ShotImage, nearest: Places, count: int) -> Mask:
    agreement = np.full((len(nearest), count, 2), np.nan)
    np.put_along_axis(agreement, nearest[..., None], found.agreement.mT, axis=1)
    # Its best shots judge a sensor, as far ones may not reach it.
    own = -np.sort(-agreement, axis=0)
    own = np.take_along_axis(own, np.isfinite(own).sum(axis=0, keepdims=True) // 4, axis=0)[0]
    usual = known_median(own)
    return np.asarray((own < _FAULTY_SHARE * usual) & (usual > _GOOD_AGREEMENT))


def _without_leak(traces: Complex, nearest: Places, count: int) -> Complex:
    """The transverse motion less what each sensor's turn and tilt bring in. Zero where faint."""
    scaled = traces / np.sqrt(power_of(traces).sum(axis=2, keepdims=True) + 1e-300)
    products = np.zeros((count, 3, 3))
    np.add.at(products, nearest, np.einsum("fsit,fsjt->stij", scaled, scaled.conj()).real)
    leaks = np.linalg.solve(products[:, :2, :2] + 1e-3 * np.eye(2), products[:, :2, 2:])[..., 0]
    mixing = np.append(-leaks.clip(-0.3, 0.3), np.ones((count, 1)), axis=1)[nearest].mT
    is_live = traces[:, :, 2].any(axis=0)
    power = np.sum(power_of((scaled * mixing).sum(axis=2)) * is_live, axis=-1, keepdims=True)
    is_strong = power > _LEAST_LOVE_POWER * is_live.sum(axis=-1, keepdims=True)
    # In a band where the record is only noise, all three components are alike.
    return np.asarray((traces * mixing).sum(axis=2) * is_strong * is_live)
