"""All the sensors of a site as one array."""

from collections.abc import Iterable

import numpy as np

from ...protocol.site.schema import Site
from ...wavefield.arrays import UP, Complex, Real
from ...wavefield.calibration.responses import geophone_response, sensor_matrix


class Stations:
    """Those on the surface. A station's channels are numbered from three times its own number."""

    def __init__(self, site: Site) -> None:
        self._members = [(g, s) for g in site.group for s in g.sensor if not g.is_buried(s)]
        self.ids = [(group.id, sensor.id) for group, sensor in self._members]
        self.channels = {
            channel: 3 * (number + 1) - len(sensor.channels) + place
            for number, (_, sensor) in enumerate(self._members)
            for place, channel in enumerate(sensor.channels)
        }
        self.has_horizontals = np.array([len(sensor.channels) == 3 for _, sensor in self._members])
        points_m = np.reshape([np.add(g.position, s.offset) for g, s in self._members], (-1, 3))
        self.origin_m = points_m[:, :UP].mean(axis=0) if self.ids else np.zeros(2)
        around_m = points_m[:, :UP] - self.origin_m
        rises_m = points_m[:, UP] - points_m[:, UP].sum() / max(len(points_m), 1)
        slope = np.linalg.lstsq(around_m, rises_m, rcond=0.1)[0]
        self._unrolling = np.eye(2) + np.outer(slope, slope) / (1 + np.sqrt(1 + slope @ slope))
        self.places_m = self.along_ground(points_m[:, :UP])
        self._gains = np.reshape([sensor.signed_gains for _, sensor in self._members], (-1, 3))

    def __len__(self) -> int:
        return len(self.ids)

    def along_ground(self, east_north_m: Real) -> Real:
        """Places from the middle of the array, with lengths as they are along its mean slope."""
        return np.asarray((east_north_m - self.origin_m) @ self._unrolling)

    def on_map(self, place_m: Real) -> Real:
        """The inverse of `along_ground`."""
        return np.asarray(np.linalg.solve(self._unrolling, place_m) + self.origin_m)

    def names(self, numbers: Iterable[int]) -> list[str]:
        """Such as G01/S3."""
        return ["/".join(self.ids[number]) for number in numbers]

    def motion(self, spectra: Complex, frequencies_hz: Real) -> Complex:
        """From (channels, ..., frequencies) to (stations, 3, ...): east, north and up."""
        spectra = spectra.reshape(len(self), 3, *spectra.shape[1:])
        along = (..., *[None] * (spectra.ndim - 2))
        # Only ratios count, and these keep single precision in range.
        spectra = spectra * (np.median(np.abs(self._gains)) / self._gains).astype(np.float32)[along]
        for own, (_, sensor) in zip(spectra, self._members, strict=True):
            if sensor.natural_frequency:
                own /= geophone_response(frequencies_hz, sensor.natural_frequency, sensor.damping)
            if sensor.azimuth:
                turn = sensor_matrix((1, 1, 1), sensor.azimuth)[:UP, :UP]
                own[:UP] = np.tensordot(turn.T, own[:UP], axes=1)
        return np.asarray(spectra)
