"""How a three-component geophone turns ground motion into counts."""

import math
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Complex, Real, phasors

PLANTING_ERROR = 0.04
"""How far planted geophones typically differ: in gain, and in radians. Fits take it as a prior."""


def sensor_matrix(signed_gains: ArrayLike, azimuth_deg: float) -> Real:
    """From ground motion to counts, for a plumb sensor whose north axis points to the azimuth."""
    cos, sin = math.cos(math.radians(azimuth_deg)), math.sin(math.radians(azimuth_deg))
    axes = np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])
    matrix: Real = np.diag(np.asarray(signed_gains, dtype=np.float64)) @ axes
    return matrix


def geophone_response(frequencies_hz: Real, natural_frequency_hz: float, damping: float) -> Complex:
    """Response to particle velocity. It tends to 1 far above the natural frequency.

    That of a damped oscillator: s^2 / (s^2 + 2 h s + 1), with s = i f/f0 and the damping h.
    """
    s = 1j * frequencies_hz / natural_frequency_hz
    response: Complex = s**2 / (s**2 + 2 * damping * s + 1)
    return response


@dataclass(frozen=True, eq=False)
class Responses:
    """A group's sensors: each channel is a mix of the motion, through a geophone, and late."""

    matrix: Real
    """Shape (sensors, 3, 3): from motion in the ground's frame to the channels, both in m/s."""
    delay_s: Real
    """Shape (sensors, 3), like the rest."""
    natural_frequency_hz: Real
    """Zero where no geophone is described."""
    damping: Real

    @cached_property
    def undoing(self) -> Real:
        """The inverse of each sensor's matrix: from its channels back to motion."""
        return np.linalg.inv(self.matrix)

    @cached_property
    def _shaped(self) -> tuple[slice, Self] | None:
        """The run of sensors outside which all factors are 1, as they often are."""
        found = np.flatnonzero((self.delay_s.any(axis=1)) | self.natural_frequency_hz.any(axis=1))
        run = slice(found[0], found[-1] + 1) if len(found) else None
        return run and (run, self[run])

    def factors(self, omega: Real | Complex) -> Complex:
        """What undoes delay and geophone at frequencies above zero: shape (sensors, 3, ...).

        It is exp(i w delay) over `geophone_response`.
        """
        s, along = 1j * omega, (..., *[None] * omega.ndim)
        factors = phasors(self.delay_s[along] * omega.real).astype(np.complex128)
        if np.iscomplexobj(omega):
            factors *= np.exp(-self.delay_s[along] * omega.imag)
        if self.natural_frequency_hz.any():
            ratio = self.natural_frequency_hz[along] * (2 * np.pi / s)
            factors *= 1 + ratio * (2 * self.damping[along] + ratio)
        return factors

    def motion(self, spectra: Complex, omega: Real | Complex) -> Complex:
        """From channels (sensors, 3, ...) to motion in the ground's frame."""
        if shaped := self._shaped:
            spectra = spectra.copy()
            spectra[shaped[0]] *= shaped[1].factors(omega).astype(spectra.dtype, copy=False)
        pairs = np.ascontiguousarray(spectra).reshape(*spectra.shape[:2], -1)
        pairs = pairs.view(spectra.real.dtype)
        motion: Complex = (self.undoing.astype(pairs.dtype) @ pairs).view(spectra.dtype)
        return motion.reshape(spectra.shape)

    def resonance(self, omega: Complex, sensor: int) -> Complex:
        """Shape (2, ...): d log(response) by d log(natural frequency) and by d log(damping)."""
        ratio = 2 * np.pi * self.natural_frequency_hz[sensor].mean() / (1j * omega)
        damped = 2 * self.damping[sensor].mean() * ratio
        return np.asarray(-np.array([damped + 2 * ratio**2, damped]) / (1 + damped + ratio**2))

    def is_same(self, other: Self) -> bool:
        """Also where one of them has been through a checkpoint."""
        return self is other or all(
            np.array_equal(getattr(self, one.name), getattr(other, one.name))
            for one in fields(self)
        )

    def __getitem__(self, sensors: list[int] | slice) -> Self:
        return type(self)(*(getattr(self, field.name)[sensors] for field in fields(self)))

    def with_sensors(self, sensors: list[int], theirs: Self) -> Self:
        """These responses, with new ones for some sensors."""
        values = [getattr(self, field.name).copy() for field in fields(self)]
        for field, value in zip(fields(self), values, strict=True):
            value[sensors] = getattr(theirs, field.name)
        return type(self)(*values)


def largest_ordinary_delay_s(band_hz: tuple[float, float]) -> float:
    """Half a radian at the top of the band, as waves turn between sensors. More is a fault."""
    return 0.5 / (2 * np.pi * band_hz[1])
