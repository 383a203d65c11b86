"""Separation of a whole record that is in memory."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Complex, Real
from ..fourier import fast_length
from ..ground import Ground
from .bandpass import Bandpass
from .separation import MOTION_ROWS, Separated, taylor_weights
from .sliding import Sliding
from .steering import SIGNALS, design_steering, steering_weights
from .stencil import Stencil


def separate(
    velocity: ArrayLike, stencil: Stencil, ground: Ground, bandpass: Bandpass, order: int
) -> Separated[Real]:
    """Apply `taylor<order>` to surface particle velocity of shape (sensors, 3, time).

    The first and last `bandpass.half_length` samples feel the record's ends.
    """
    samples = np.asarray(velocity, dtype=np.float64)
    if samples.ndim != 3 or samples.shape[:2] != (len(stencil.offsets_m), 3):
        raise ValueError(f"need the shape ({len(stencil.offsets_m)}, 3, time), got {samples.shape}")
    count = samples.shape[-1]
    spectra, fft_length = _spectra(samples, bandpass)
    terms = np.tensordot(taylor_weights(order, stencil, ground), spectra, axes=2)
    for power, term in enumerate(terms):
        term[:MOTION_ROWS] *= bandpass.response(fft_length, power)
        term[MOTION_ROWS:] *= bandpass.response(fft_length, power - 1)
    return Separated(np.fft.irfft(terms.sum(axis=0), fft_length)[:, :count])


class Steered(NamedTuple):
    """Up-going particle velocity (3, time), P amplitude (time), and S particle velocity."""

    up: Real
    p: Real
    s: Real


def separate_steered(
    velocity: ArrayLike, stencil: Stencil, ground: Ground, bandpass: Bandpass, careful: bool = True
) -> Steered:
    """Apply `auto`, or `steered` if not `careful`, as `separate` applies a Taylor filter."""
    rows = separate(velocity, stencil, ground, bandpass, order=1).rows[:MOTION_ROWS]
    count = rows.shape[1]
    spectra, fft_length = _spectra(np.asarray(velocity, dtype=np.float64), bandpass)
    signals = np.tensordot(steering_weights(stencil), spectra, axes=1).reshape(SIGNALS, -1)
    signals[:3] *= bandpass.response(fft_length)
    signals[3:] *= bandpass.response(fft_length, integrals=1)
    sliding = Sliding(bandpass.band_hz, bandpass.rate_hz)
    samples = np.pad(np.fft.irfft(signals, fft_length)[:, :count], [(0, 0), (0, 2 * sliding.hop)])
    survey = design_steering(stencil, ground, careful).survey(
        sliding.split([samples], 0)[0], sliding.omega
    )
    correction = sliding.join(survey.correction)[:, 1:].reshape(MOTION_ROWS, -1)
    parts = Separated(rows + correction[:, :count])
    return Steered(parts.up, parts.p, parts.s)


def _spectra(samples: Real, bandpass: Bandpass) -> tuple[Complex, int]:
    fft_length = fast_length(samples.shape[-1] + len(bandpass.taps))
    return np.fft.rfft(samples - samples.mean(axis=-1, keepdims=True), fft_length), fft_length
