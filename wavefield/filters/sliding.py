"""A stream cut into overlapping frames, and put together again."""

import math

import numpy as np
from numpy.typing import NDArray

from ..arrays import Complex, Real
from ..fourier import fast_length, overlapping_frames, to_samples, to_spectra

_PERIODS = 1.5  # of the band's lower edge


class Sliding:
    """Frames lie at fixed sample numbers, so how the stream is cut changes nothing.

    Both ways use a sine window, whose squares sum to one.
    """

    def __init__(self, band_hz: tuple[float, float], rate_hz: float) -> None:
        self.hop = fast_length(math.ceil(_PERIODS / 2 * rate_hz / band_hz[0]))
        spacing_hz = rate_hz / (2 * self.hop)
        bins = min(round(1.4 * band_hz[1] / spacing_hz) + 2, self.hop)
        self.omega: Real = 2 * np.pi * spacing_hz * np.arange(bins)
        self._window = np.sin(np.pi * (np.arange(2 * self.hop) + 0.5) / (2 * self.hop))
        self._window = self._window.astype(np.float32)
        self._waiting: Real | None = None
        self._tail: Real | None = None
        self._index = 0

    def split(self, samples: Real, index: int) -> tuple[Complex, NDArray[np.intp]]:
        """Spectra (channels, frames, bins) of the frames that `samples` complete, and the number
        of each frame's first sample. `index` is that of the first of `samples`."""
        if self._waiting is None:
            self._waiting = np.zeros((len(samples), self.hop + index % self.hop), samples.dtype)
            self._index = index - self._waiting.shape[1]
        joined = np.concatenate([self._waiting, samples], axis=1)
        count = joined.shape[1] // self.hop - 1
        starts = self._index + self.hop * np.arange(count)
        self._waiting, self._index = joined[:, count * self.hop :], self._index + count * self.hop
        if not count:
            return np.zeros((len(samples), 0, len(self.omega)), dtype=np.complex64), starts
        frames = overlapping_frames(joined, self.hop)
        return np.ascontiguousarray(
            to_spectra(frames * self._window)[..., : len(self.omega)]
        ), starts

    def join(self, spectra: Complex) -> Real:
        """The samples that each frame completes, its first half: shape (channels, frames, hop)."""
        frames = to_samples(spectra, 2 * self.hop)
        frames *= self._window
        samples: Real = frames[..., : self.hop]
        samples[:, 1:] += frames[:, :-1, self.hop :]
        if self._tail is not None:
            samples[:, 0] += self._tail
        self._tail = frames[:, -1, self.hop :].copy()
        return samples
