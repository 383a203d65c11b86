"""Time-frequency cells: what each sensor recorded in one short frame, at one frequency."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from .arrays import Complex, Mask, Real

FIRST_BIN = 2
"""A Hann window keeps an offset out of this bin and all above."""


@dataclass(frozen=True, eq=False)
class Cells:
    spectra: Complex
    """Shape (cells, sensors, 3)."""
    omega: Complex
    """The cell's own frequency in rad/s. It is complex where the signal grows or fades."""
    time_s: Real
    sound: Mask
    """Shape (cells, sensors): whether the sensor's part can be used."""

    def __len__(self) -> int:
        return len(self.omega)

    def __getitem__(self, chosen: NDArray[Any]) -> Self:
        return type(self)(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def of_sensors(self, sensors: Sequence[int]) -> Self:
        """Only these sensors, in the cells where all of them are sound."""
        whole = self[np.all(self.sound[:, sensors], axis=1)]
        return type(self)(
            whole.spectra[:, sensors], whole.omega, whole.time_s, whole.sound[:, sensors]
        )

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))


class Frames:
    """Hann-windowed spectra, from `FIRST_BIN` up to `stop_bin`.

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
        plain = fft.rfft(frames)[..., FIRST_BIN - 1 : stop_bin + 1]
        self._omegas = (
            2 * np.pi * rate_hz / frames.shape[-1] * np.arange(FIRST_BIN - 1, stop_bin + 1)
        )
        self._plain = np.multiply(plain.transpose(2, 3, 0, 1), 1 / gains, order="C")
        if lateness_s.any():
            self._plain *= np.exp(-1j * self._omegas[:, None, None] * lateness_s)
        self.spectra: Complex = 2 * self._plain[:, 1:-1] - self._plain[:, :-2] - self._plain[:, 2:]
        """Shape (frames, bins, sensors, 3)."""
        self.omega: Real = self._omegas[1:-1]
        self.time_s = time_s

    def cells(
        self, frames: NDArray[np.intp], bins: NDArray[np.intp], sound: Mask
    ) -> tuple[Cells, Mask]:
        """The chosen cells, and which of them hold more than what leaks from other frequencies.

        The window is a sum of three bins, so they give the spectrum of the second time
        derivative exactly. A bin's centre would bias velocities by several percent.
        """
        around = bins[:, None] + np.arange(3)
        shares = np.array([-1, 2, -1]) * self._omegas[around] ** 2
        spectra = self.spectra[frames, bins].astype(np.complex128)
        used = (spectra * sound[:, None]).reshape(len(bins), 3 * len(sound))
        plain = self._plain[frames[:, None], around].reshape(len(bins), 3, used.shape[1])
        overlap = np.sum(shares * np.vecdot(used[:, None], plain), axis=1)
        omega = np.sqrt(overlap / np.maximum(np.vecdot(used, used).real, 1e-300))
        is_own = np.abs(omega - self.omega[bins]) < 1.2 * (self._omegas[1] - self._omegas[0])
        return Cells(spectra, omega, self.time_s[frames], np.tile(sound, (len(bins), 1))), is_own
