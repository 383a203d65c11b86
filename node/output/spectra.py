"""Each channel's spectrum, for the dashboard."""

import numpy as np

from ...protocol.messages.reports import Spectra
from ...wavefield.arrays import Real
from ...wavefield.fourier import overlapping_frames

_BANDS = 80


def make_spectra(group_id: str, motion: Real, rate_hz: float) -> Spectra | None:
    """Welch's method with a Hann window, averaged in bands of equal width in octaves."""
    length = motion.shape[1] // 4 * 2
    if length < 8:
        return None
    frames = overlapping_frames(motion, length // 2)
    window = np.hanning(length)
    spectra = np.fft.rfft((frames - frames.mean(axis=-1, keepdims=True)) * window)
    density = 2 * np.mean(np.abs(spectra) ** 2, axis=1) / (rate_hz * np.sum(window**2))
    starts = np.unique(np.geomspace(2, length // 2, _BANDS).astype(int))
    widths = np.diff(starts, append=density.shape[1])
    with np.errstate(divide="ignore"):
        levels_db = 10 * np.log10(np.add.reduceat(density, starts, axis=1) / widths)
    frequencies_hz = (starts + (widths - 1) / 2) * rate_hz / length
    return Spectra(group_id, tuple(frequencies_hz.tolist()), levels_db.astype("<f4").tobytes())
