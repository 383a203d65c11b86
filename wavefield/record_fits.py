"""Calibration, velocities and dispersion of a whole record that is in memory.

These are the node's own methods, but all times count alike, and nothing may change meanwhile.
Motion has the shape (sensors, 3, time), in m/s or in counts of one gain, on level ground.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .arrays import UP, Mask, Real
from .calibration.fit import centred, fit_calibration
from .calibration.responses import PLANTING_ERROR, Responses
from .filters.stencil import LayoutError
from .fourier import fast_length
from .qc.neighbours import NeighbourCheck
from .spectra.epoch import Epoch, Framing, Motion
from .spectra.plane_fit import Aperture, aperture_at
from .spectra.selection import CellBuffer, Selection, rate_cells, select_cells
from .velocities.dispersion import PhaseVelocity
from .velocities.fit import Velocities
from .velocities.group import GroupDispersion, Surface
from .velocities.measure import combined, deepest_resolved, fit_buried_sensor

_BURIED_BELOW_M = 0.25  # as in a site file: a planted sensor's own height does not count


@dataclass(frozen=True, eq=False)
class Calibration:
    """Each surface sensor against the mean of all. A buried one gets only its gross faults."""

    matrix: Real
    """Shape (sensors, 3, 3): from the ground's motion to what each sensor records."""
    delay_s: Real
    """Shape (sensors, 3): how late each channel is."""
    sigma: float
    """Of an element of a matrix."""

    def undo(self, velocity: ArrayLike, rate_hz: float) -> Real:
        """The motion that perfect sensors would have recorded."""
        samples = np.asarray(velocity, dtype=np.float64)
        count, means = samples.shape[-1], samples.mean(axis=-1, keepdims=True)
        length = fast_length(count + math.ceil(np.abs(self.delay_s).max() * rate_hz))
        turns = np.exp(2j * np.pi * self.delay_s[..., None] * np.fft.rfftfreq(length, 1 / rate_hz))
        on_time = np.fft.irfft(np.fft.rfft(samples - means, length) * turns, length)[..., :count]
        return np.asarray(np.linalg.solve(self.matrix, on_time + means))


class DispersionCurves(NamedTuple):
    """In rising frequency. A curve that is not resolved is empty."""

    rayleigh: list[PhaseVelocity]
    love: list[PhaseVelocity]


def calibrate(
    velocity: ArrayLike, offsets_m: ArrayLike, rate_hz: float, band_hz: tuple[float, float]
) -> Calibration | None:
    """The sensors' gains, turns, crossed leads and delays. None if arrivals are too few.

    `offsets_m` are each sensor's east, north and up. It takes three on the surface.
    """
    record = _Record(velocity, offsets_m, rate_hz, band_hz, fewest=3)
    if (sigmas := record.calibrate()) is None:
        return None
    return Calibration(record.responses.matrix, record.responses.delay_s, sigmas[0])


def measure_velocities(
    velocity: ArrayLike,
    offsets_m: ArrayLike,
    rate_hz: float,
    band_hz: tuple[float, float],
    *,
    depth_sigma_m: float = 0.0,
) -> Velocities | None:
    """Vp and Vs down to the deepest buried sensor that resolves Vs, after calibration; or None.

    Vp is the harder of the two: judge it by its sigma.
    """
    record = _Record(velocity, offsets_m, rate_hz, band_hz, fewest=3)
    if not record.buried or aperture_at(record.offsets_m[list(record.surface), :UP]).is_line:
        raise LayoutError(
            f"need a sensor more than {_BURIED_BELOW_M} m down, under three that are not on a line"
        )
    gradient_sigma = (record.calibrate() or (PLANTING_ERROR, PLANTING_ERROR))[1]
    fits = [
        fit_buried_sensor(
            record.buffer.cells,
            record.offsets_m,
            record.sensors,
            sensor,
            record.responses,
            gradient_sigma,
            depth_sigma_m=depth_sigma_m,
        )
        for sensor in record.buried
    ]
    found = deepest_resolved(filter(None, fits))
    return combined([fit.velocities for fit in found]) if found else None


def measure_dispersion(
    velocity: ArrayLike, offsets_m: ArrayLike, rate_hz: float, band_hz: tuple[float, float]
) -> DispersionCurves:
    """Phase velocities of the fundamental modes, from two or more surface sensors."""
    record = _Record(velocity, offsets_m, rate_hz, band_hz, fewest=2)
    record.calibrate()
    dispersion = GroupDispersion()
    group = Surface(record.offsets_m[:, :UP], record.surface, band_hz)
    for selection in record.selections():
        dispersion = dispersion.with_cells(group, [selection], record.sensors, record.responses)
    found = dispersion.refitted(group).curves(
        aperture_at(record.offsets_m[list(record.sensors), :UP])
    )
    return DispersionCurves(found.rayleigh, found.love)


class _Record:
    """With its gross faults corrected, and its best cells chosen."""

    def __init__(
        self,
        velocity: ArrayLike,
        offsets_m: ArrayLike,
        rate_hz: float,
        band_hz: tuple[float, float],
        fewest: int,
    ) -> None:
        self._samples, self.offsets_m = np.asarray(velocity), np.asarray(offsets_m, np.float64)
        _require_sound_input(self._samples, self.offsets_m, rate_hz, band_hz)
        count, is_buried = len(self.offsets_m), self.offsets_m[:, UP] < -_BURIED_BELOW_M
        self.buried = tuple(np.flatnonzero(is_buried).tolist())
        self.surface = tuple(np.flatnonzero(~is_buried).tolist())
        if len(self.surface) < fewest:
            raise LayoutError(f"need {fewest} sensors on the surface, got {len(self.surface)}")
        self._rate_hz, self._framing = rate_hz, Framing(band_hz, rate_hz)
        self._nominal = Responses(np.tile(np.eye(3), (count, 1, 1)), *np.zeros((3, count, 3)))
        self.responses = self._nominal
        self._sound = self._check(
            NeighbourCheck(self.offsets_m, self.buried, self._nominal, band_hz)
        )
        usual = np.sum(self._sound, axis=0) >= len(self._sound) / 2
        self.sensors = tuple(n for n in self.surface if not self._sound or usual[n])
        """Those on the surface that are mostly sound."""
        if len(self.sensors) < fewest:
            self.sensors, self._sound = self.surface, []
        self.buffer = CellBuffer.empty(count)
        for selection in self.selections():
            self.buffer = self.buffer.with_cells([selection], self.sensors)

    def calibrate(self) -> tuple[float, float] | None:
        """Refine `responses`. Gives the fit's sigma, and that of its gradient."""
        sensors = list(self.sensors)
        cells, aperture = self.buffer.cells.of_sensors(sensors), self._aperture()
        fit = len(sensors) >= 3 and fit_calibration(cells, aperture, self.responses[sensors])
        if not fit:
            return None
        fitted = centred(fit.responses, self._nominal[sensors])
        self.responses = self.responses.with_sensors(sensors, fitted)
        return fit.sigma, fit.gradient_sigma

    def selections(self) -> Iterator[Selection]:
        for (epoch, _), sound in zip(self._epochs(), self._sound, strict=False):
            if sound[list(self.sensors)].all():
                energy = Motion(epoch, self.responses).power[list(self.sensors)].sum(axis=(0, 1))
                cells = select_cells(epoch, energy, sound, with_fair=True)
                aperture = self._aperture()
                yield rate_cells(*cells, self.sensors, aperture, self.responses, math.inf)[0]

    def _aperture(self) -> Aperture:
        return aperture_at(self.offsets_m[list(self.sensors), :UP])

    def _check(self, check: NeighbourCheck) -> list[Mask]:
        """Correct the gross faults. Gives the sensors that are sound in each epoch."""
        sound = []
        for epoch, is_last in self._epochs():
            motion = Motion(epoch, self.responses)
            found = check.compare(epoch, motion, self.responses, None, is_last)
            sound.append(epoch.present & ~found.suspects if found else epoch.present.copy())
            for sensor, response in found.corrections.items() if found else ():
                self.responses = self.responses.with_sensors([sensor], response)
                for earlier in sound:
                    earlier[sensor] = True
        return sound

    def _epochs(self) -> Iterator[tuple[Epoch, bool]]:
        framing, first, count = self._framing, 0, self._samples.shape[-1]
        length = round(framing.epoch_s * self._rate_hz) + framing.hop
        gains = np.ones(self._samples.shape[:2])
        while used := framing.used_samples(min(length, count - first)):
            start_ns, end_ns = (round(1e9 * n / self._rate_hz) for n in (first, first + length))
            counts = self._samples[..., first : first + length].astype(np.float64)
            first += used
            if epoch := framing.epoch(counts, gains, 0 * gains, (start_ns, end_ns)):
                yield epoch, not framing.used_samples(count - first)


def _require_sound_input(
    samples: Real, offsets_m: Real, rate_hz: float, band_hz: tuple[float, float]
) -> None:
    if offsets_m.ndim != 2 or offsets_m.shape[1] != 3 or not np.isfinite(offsets_m).all():
        raise LayoutError(
            f"need a finite (east, north, up) for each sensor, got shape {offsets_m.shape}"
        )
    if samples.ndim != 3 or samples.shape[:2] != (len(offsets_m), 3):
        raise ValueError(f"need the shape ({len(offsets_m)}, 3, time), got {samples.shape}")
    if not 0 < band_hz[0] < band_hz[1] < rate_hz / 2:
        raise ValueError(
            f"need 0 < low < high < half the rate of {rate_hz:g} Hz, "
            f"got the band {band_hz[0]:g} to {band_hz[1]:g} Hz"
        )
