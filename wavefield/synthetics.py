"""Exact plane waves on and under the free surface of a half-space.

Reflections come from solving for zero traction, not from the separation formulas, so the two
can check each other. The traction is Hooke's law (Robertsson and Curtis 2002, equations 1 to 3).
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .arrays import UP, Complex, Real
from .ground import Ground, vertical_slowness

WaveKind = Literal["P", "SV", "SH", "Rayleigh"]

_Part = tuple[Complex, Complex]  # a slowness vector and the motion that travels with it
_VERTICAL = np.array([0.0, 0.0, 1.0])


@dataclass(frozen=True)
class PlaneWave:
    """A body wave of unit incident amplitude, or a Rayleigh wave of unit vertical motion.

    P moves along its path. SV moves away from the source at vertical incidence, and SH to the
    right of the path.
    """

    kind: WaveKind
    back_azimuth_deg: float = 0.0
    incidence_deg: float = 0.0

    def __post_init__(self) -> None:
        if self.kind not in ("P", "SV", "SH", "Rayleigh"):
            raise ValueError(f"the kind must be P, SV, SH or Rayleigh, got {self.kind!r}")
        if not 0 <= self.incidence_deg < 90:
            raise ValueError(f"need 0 <= incidence < 90 degrees, got {self.incidence_deg}")

    def slowness(self, ground: Ground) -> Real:
        """Horizontal slowness (east, north), in s/m."""
        if self.kind == "Rayleigh":
            return self._heading[:UP] / ground.rayleigh_velocity
        velocity = ground.vp if self.kind == "P" else ground.vs
        return self._heading[:UP] * math.sin(math.radians(self.incidence_deg)) / velocity

    def incident_motion(self, ground: Ground) -> Real:
        """The up-going motion at the origin (east, north, up). A Rayleigh wave has none."""
        if self.kind == "Rayleigh":
            return np.zeros(3)
        return self._part(self.kind, ground, going=1)[1].real

    def response(self, ground: Ground, offsets_m: ArrayLike, frequencies_hz: Real) -> Complex:
        """Total motion at (east, north, up) offsets, shape (sensors, 3, frequencies)."""
        offsets = np.asarray(offsets_m, dtype=np.float64)
        response = np.zeros((len(offsets), 3, len(frequencies_hz)), dtype=np.complex128)
        for slowness, motion in self._parts(ground):
            phase = np.exp(-2j * np.pi * np.outer(offsets @ slowness, frequencies_hz))
            response += motion[:, None] * phase[:, None, :]
        return response

    def record(self, ground: Ground, offsets_m: ArrayLike, wavelet: Real, rate_hz: float) -> Real:
        """Samples of shape (sensors, 3, time). The wavelet is taken as periodic."""
        frequencies_hz = np.fft.rfftfreq(len(wavelet), 1 / rate_hz)
        spectra = self.response(ground, offsets_m, frequencies_hz) * np.fft.rfft(wavelet)
        return np.fft.irfft(spectra, len(wavelet))

    @property
    def _heading(self) -> Real:
        azimuth = math.radians(self.back_azimuth_deg)
        return np.array([-math.sin(azimuth), -math.cos(azimuth), 0.0])

    def _part(self, kind: WaveKind, ground: Ground, going: int) -> _Part:
        horizontal = float(np.linalg.norm(self.slowness(ground)))
        velocity = ground.vp if kind == "P" else ground.vs
        vertical = going * vertical_slowness(velocity, horizontal**2)
        slowness = horizontal * self._heading + vertical * _VERTICAL
        if kind == "P":
            return slowness, velocity * slowness
        if kind == "SV":
            return slowness, velocity * (vertical * self._heading - horizontal * _VERTICAL)
        return slowness, np.cross(self._heading, _VERTICAL).astype(np.complex128)

    def _parts(self, ground: Ground) -> list[_Part]:
        kinds: tuple[WaveKind, ...] = ("P", "SV", "SH")
        down = [self._part(kind, ground, going=-1) for kind in kinds]
        tractions = np.stack([_traction(part, ground) for part in down], axis=1)
        if self.kind == "Rayleigh":
            parts = []
            amplitudes = np.linalg.svd(tractions)[2][-1].conj()
            amplitudes /= amplitudes @ [motion[UP] for _, motion in down]
        else:
            parts = [self._part(self.kind, ground, going=1)]
            amplitudes = np.linalg.solve(tractions, -_traction(parts[0], ground))
        return parts + [(s, size * u) for (s, u), size in zip(down, amplitudes, strict=True)]


def _traction(part: _Part, ground: Ground) -> Complex:
    """On a horizontal plane, without the factor that all parts share."""
    slowness, motion = part
    dilatation = (ground.vp**2 - 2 * ground.vs**2) * (slowness @ motion) * _VERTICAL
    traction: Complex = dilatation + ground.vs**2 * (slowness * motion[UP] + slowness[UP] * motion)
    return traction


def ricker(times_s: Real, peak_frequency_hz: float) -> Real:
    """A Ricker wavelet with a peak of 1 at time zero: (1 - 2 u) exp(-u), with u = (pi f t)^2."""
    phase = (np.pi * peak_frequency_hz * times_s) ** 2
    wavelet: Real = (1 - 2 * phase) * np.exp(-phase)
    return wavelet
