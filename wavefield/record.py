"""Separation of a whole record that is in memory."""

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Real
from .bandpass import Bandpass
from .ground import Ground
from .separation import MOTION_ROWS, Separated, taylor_weights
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
    fft_length = count + len(bandpass.taps)
    spectra = np.fft.rfft(samples - samples.mean(axis=-1, keepdims=True), fft_length)
    terms = np.tensordot(taylor_weights(order, stencil, ground), spectra, axes=2)
    for power, term in enumerate(terms):
        term[:MOTION_ROWS] *= bandpass.response(fft_length, power)
        term[MOTION_ROWS:] *= bandpass.response(fft_length, power - 1)
    return Separated(np.fft.irfft(terms.sum(axis=0), fft_length)[:, :count])
