"""Time-frequency cells: what each sensor recorded in one short frame, at one frequency."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ..arrays import Complex, Mask, Places, Real, phasors
from ..calibration.responses import Responses
from ..fourier import to_spectra

FIRST_BIN = 2
"""A Hann window keeps an offset out of this bin and all above."""
_WIDEST_RANGE = 1e10  # a channel further above the typical one is rubbish, and is turned down


@dataclass(frozen=True, eq=False)
class Cells:
    """Cells of one group, from any times and frequencies."""

    spectra: Complex
    """Shape (cells, sensors, 3), in single precision, which halves what a checkpoint holds."""
    omega: Complex
    """The cell's own frequency in rad/s. It is complex where the signal grows or fades."""
    time_s: Real
    sound: Mask
    """Shape (cells, sensors): whether the sensor's part can be used."""

    def __len__(self) -> int:
        return len(self.omega)

    def __getitem__(self, chosen: NDArray[Any] | slice) -> Self:
        return type(self)(
            self.spectra[chosen], self.omega[chosen], self.time_s[chosen], self.sound[chosen]
        )

    def of_sensors(self, sensors: Sequence[int]) -> Self:
        """Only these sensors, in the cells where all of them are sound."""
        sound = self.sound[:, sensors]
        own = type(self)(self.spectra.take(sensors, axis=1), self.omega, self.time_s, sound)
        return own if sound.all() else own[np.asarray(sound.all(axis=1))]

    def motion(self, responses: Responses) -> Complex:
        """In the ground's frame, with the shape (sensors, 3, cells)."""
        return responses.motion(
            self.spectra.transpose(1, 2, 0).astype(np.complex128, order="C"), self.omega
        )

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """All the cells of several parts, in their order."""
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))


class Bands:
    """Half octaves, over the rising numbers of a spectrum's bins."""

    def __init__(self, bins: Places) -> None:
        half_octaves = np.floor(2 * np.log2(bins / bins[0]) + 1e-9)
        _, self.starts, self.of_bin = np.unique(
            half_octaves, return_index=True, return_inverse=True
        )
        self._members = (self.of_bin == np.arange(len(self.starts))[:, None]).astype(np.float32)

    def sums(self, values: Real) -> Real:
        """From the shape (..., bins, frames) to (..., bands, frames)."""
        return np.asarray(self._members @ values, dtype=np.float64)


class Frames:
    """Hann-windowed spectra, from `FIRST_BIN` up to `stop_bin`, in single precision.

    `frames` has the shape (sensors, 3, frames, time), and is divided by `gains`.
    `lateness_s` says by how much each channel was sampled after the others.
    """

    def __init__(
        self,
        frames: Real,
        gains: Real,
        rate_hz: float,
        stop_bin: int,
        time_s: Real,
        lateness_s: Real,
    ) -> None:
        bins = np.arange(FIRST_BIN - 1, stop_bin + 1)
        self._omegas = 2 * np.pi * rate_hz / frames.shape[-1] * bins
        plain = to_spectra(frames)[..., FIRST_BIN - 1 : stop_bin + 1].mT.copy().view(np.float32)
        peaks = np.maximum(plain.max(axis=(2, 3)), -plain.min(axis=(2, 3))) / np.abs(gains)
        moving = np.sort(peaks[peaks > 0])
        self.unit = float(moving[len(moving) // 2]) if len(moving) else 1.0
        """Of `spectra`. It is a typical channel's peak, so that their squares stay in range."""
        scales = 1 / (gains * np.maximum(self.unit, peaks / _WIDEST_RANGE))
        plain *= scales.astype(np.float32)[..., None, None]
        self._plain = plain.view(np.complex64)
        if lateness_s.any():
            self._plain *= phasors(-lateness_s[..., None] * self._omegas)[..., None]
        self.spectra: Complex = self._plain[:, :, 1:-1] - self._plain[:, :, :-2]
        """Shape (sensors, 3, bins, frames)."""
        self.spectra += self._plain[:, :, 1:-1]
        self.spectra -= self._plain[:, :, 2:]
        self.omega: Real = self._omegas[1:-1]
        self.time_s = time_s

    def cells(self, places: Places, sound: Mask) -> tuple[Cells, Mask]:
        """The chosen cells, and which of them hold more than what leaks from other frequencies.

        A place counts through the frames of each bin in turn.
        The window is a sum of three bins, so they give the spectrum of the second time
        derivative exactly. A bin's centre would bias velocities by several percent.
        """
        bins, frames = np.divmod(places, len(self.time_s))
        around = np.arange(3)[:, None]
        by_place = self._plain.reshape(3 * len(sound), -1).T
        plain = by_place[places + around * len(self.time_s)]
        spectra = 2 * plain[1] - plain[0] - plain[2]
        used = spectra if sound.all() else spectra * np.repeat(sound, 3)
        shares = np.array([[-1], [2], [-1]]) * self._omegas[bins + around] ** 2
        overlap = np.sum(shares * np.vecdot(used, plain), axis=0)
        omega = np.sqrt(overlap / np.maximum(np.vecdot(used, used).real, 1e-37))
        is_own = np.abs(omega - self.omega[bins]) < 1.2 * (self._omegas[1] - self._omegas[0])
        spectra = spectra.reshape(len(places), len(sound), 3) * self.unit
        return Cells(
            spectra, omega, self.time_s[frames], sound[None].repeat(len(places), 0)
        ), is_own
