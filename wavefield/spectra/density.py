"""Power spectral density in bands of equal width in octaves."""

import numpy as np

from ..arrays import Real
from ..fourier import overlapping_frames

_SHORTEST_FRAME_SAMPLES = 8  # with fewer, nothing is left above the window's own bins


def band_densities(motion: Real, rate_hz: float, band_count: int) -> tuple[Real, Real] | None:
    """Frequencies, and each channel's density there, by Welch's method with a Hann window.

    `motion` has the shape (channels, time). None if it is too short.
    """
    length = motion.shape[1] // 4 * 2
    if length < _SHORTEST_FRAME_SAMPLES:
        return None
    frames = overlapping_frames(motion, length // 2)
    window = np.hanning(length)
    spectra = np.fft.rfft((frames - frames.mean(axis=-1, keepdims=True)) * window)
    density = 2 * np.mean(np.abs(spectra) ** 2, axis=1) / (rate_hz * np.sum(window**2))
    starts = np.unique(np.geomspace(2, length // 2, band_count).astype(int))
    widths = np.diff(starts, append=density.shape[1])
    frequencies_hz = (starts + (widths - 1) / 2) * rate_hz / length
    return frequencies_hz, np.add.reduceat(density, starts, axis=1) / widths
