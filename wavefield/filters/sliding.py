"""A stream cut into overlapping frames, and put together again."""

import math
from collections.abc import Sequence

import numpy as np

from ..arrays import Complex, Real
from ..fourier import fast_length, overlapping_frames, to_samples, to_spectra

_PERIODS = 1.5  # of the band's lower edge in a frame: longer ones hold more crossing arrivals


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

    def split(self, parts: Sequence[Real], index: int) -> tuple[Complex, int]:
        """Spectra (channels, frames, bins) of the frames that these samples complete, and the
        number of the first frame's first sample. `index` is that of the first of the samples."""
        if self._waiting is None:
            self._waiting = np.zeros((len(parts[0]), self.hop + index % self.hop), parts[0].dtype)
            self._index = index - self._waiting.shape[1]
        joined, first = np.concatenate([self._waiting, *parts], axis=1), self._index
        count = joined.shape[1] // self.hop - 1
        self._waiting, self._index = joined[:, count * self.hop :].copy(), first + count * self.hop
        if not count:
            return np.zeros((len(joined), 0, len(self.omega)), dtype=np.complex64), first
        frames = overlapping_frames(joined, self.hop)
        return to_spectra(frames * self._window)[..., : len(self.omega)], first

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
