"""FFTs of streams, by numpy: scipy's would cost a node 40 MB, and a third of its start-up."""

import itertools
import math

import numpy as np

from .arrays import Complex, Real


def to_spectra(samples: Real) -> Complex:
    """Along the last axis. With no scaling, numpy would work in double precision."""
    return np.fft.rfft(samples, norm="ortho")


def to_samples(spectra: Complex, length: int) -> Real:
    """The inverse. Bins that are left off the end count as zero."""
    whole = np.empty((*spectra.shape[:-1], length // 2 + 1), dtype=spectra.dtype)
    whole[..., : spectra.shape[-1]], whole[..., spectra.shape[-1] :] = spectra, 0
    return np.fft.irfft(whole, length, norm="ortho")


def fast_length(least: int, primes: tuple[int, ...] = (2, 3, 5)) -> int:
    """The first length from `least` on that has only these factors."""
    return next(n for n in itertools.count(least) if pow(math.prod(primes), n.bit_length(), n) == 0)


def overlapping_frames(samples: Real, hop: int) -> Real:
    """A view of shape (..., frames, 2 * hop), in which each frame begins a hop after the last."""
    shape = (*samples.shape[:-1], samples.shape[-1] // hop - 1, 2 * hop)
    whole = np.ascontiguousarray(samples)
    *outer, stride = whole.strides
    return np.ndarray(shape, whole.dtype, whole, strides=(*outer, hop * stride, stride))
