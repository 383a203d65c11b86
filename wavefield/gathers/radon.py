"""The high-resolution linear Radon transform, in f-xi (Liu et al.) and in tau-p.

At each frequency, m = W G* (G W G* + e I)^-1 d, and the weights W come from the last m. In f-xi,
G = exp(-2 pi i xi z) is the same at all frequencies. For even spacing G W G* is Toeplitz.

G is their equation 6, or 4 in tau-p. The solution is their equation 7, or 5, rewritten in data
space, and with the smoothed power of m as its weights.
"""

import math
from collections.abc import Iterator
from typing import Literal

import numpy as np
import scipy

from ..arrays import Complex, Mask, Real
from .fk import live_traces, usual_spacing_m

Domain = Literal["fxi", "taup"]

_OVERSAMPLING = 4  # times the density of Liu et al.'s equation 9, for waves between its steps
_ITERATIONS = 2  # of reweighting: each sharpens the model, and costs a solve at every frequency
_DAMPING = 1e-4  # e, as a share of the diagonal of G W G*, which sparse weights make near singular
_WEAKEST_FREQUENCY = 1e-4  # of the strongest's amplitude; weaker ones are not worth solving
_MATRIX_ELEMENTS = 2**22  # of the tau-p operators that are held at once: 32 MiB


class Radon:
    """A gather as plane waves. A positive slowness arrives later at a larger position."""

    def __init__(self, gather: Real, positions_m: Real, rate_hz: float, domain: Domain) -> None:
        if domain not in ("fxi", "taup"):
            raise ValueError(f"the domain must be fxi or taup, got {domain!r}")
        live = np.flatnonzero(live_traces(gather))
        self._live = live[np.argsort(positions_m[live], kind="stable")]
        self._spacing_m = usual_spacing_m(positions_m[live])
        self._positions_m, self._domain = positions_m - positions_m[self._live[0]], domain
        self._count = gather.shape[1]
        self._length = scipy.fft.next_fast_len(self._count * 5 // 4, real=True)
        self._spectra = scipy.fft.rfft(gather[self._live], self._length).T
        strength = np.linalg.norm(self._spectra, axis=1)
        strength[0] = 0
        self._bins = np.flatnonzero(strength > _WEAKEST_FREQUENCY * strength.max())
        self._frequencies_hz = self._bins * rate_hz / self._length
        # The bounds of equation 9: steps under 1 / aperture, out to the Nyquist wavenumber.
        half = math.ceil(_OVERSAMPLING * (np.ptp(self._positions_m) / self._spacing_m + 1) / 2)
        self._xi = (np.arange(-half, half) + 0.5) / (2 * half * self._spacing_m)
        self.slowness: Real = self._xi / self._frequencies_hz[:, None]
        if domain == "taup":  # one set of slownesses, which the dominant frequency can sample
            dominant_hz = np.average(self._frequencies_hz, weights=strength[self._bins] ** 2)
            self._scales = self._frequencies_hz / dominant_hz
            self.slowness = np.tile(self._xi / dominant_hz, (len(self._bins), 1))
        self._model = np.zeros(self.slowness.shape, dtype=np.complex64)
        self._solve()

    def gather(self, gain: Real | Mask) -> Real:
        """The plane waves, times a gain of the shape of `slowness`. Dead traces are filled in."""
        spectra = np.zeros((len(self._spectra), len(self._positions_m)), dtype=np.complex128)
        model = (self._model * gain).astype(np.complex64)
        for rows, waves in self._operators(self._positions_m):
            spectra[self._bins[rows]] = _times(model[rows], waves)
        return np.asarray(scipy.fft.irfft(spectra.T, self._length)[:, : self._count])

    def _operators(self, positions_m: Real) -> Iterator[tuple[slice, Complex]]:
        """G, of shape (waves, positions): one for all, or a stack for a few frequencies."""
        phases = -2 * np.pi * np.outer(self._xi, positions_m)
        if self._domain == "fxi":
            yield slice(None), np.exp(1j * phases).astype(np.complex64)
            return
        step = max(1, _MATRIX_ELEMENTS // phases.size)
        for first in range(0, len(self._bins), step):
            angles = self._scales[first : first + step, None, None].astype(
                np.float32
            ) * phases.astype(np.float32)
            waves = np.empty(angles.shape, dtype=np.complex64)
            waves.real, waves.imag = np.cos(angles), np.sin(angles)
            yield slice(first, first + step), waves

    def _solve(self) -> None:
        positions_m = self._positions_m[self._live]
        is_even = np.ptp(np.diff(positions_m)) < 1e-3 * self._spacing_m
        data = self._spectra[self._bins]
        is_sampled = np.abs(self.slowness) * self._frequencies_hz[:, None] < 0.5 / self._spacing_m
        scale = np.linalg.norm(data, axis=1, keepdims=True)
        for rows, waves in self._operators(positions_m):
            own, adjoint = data[rows] / scale[rows], np.swapaxes(waves, -1, -2).conj()
            model = _times((own * np.hanning(own.shape[1] + 2)[1:-1]).astype(np.complex64), adjoint)
            for _ in range(_ITERATIONS):
                weights = scipy.ndimage.uniform_filter1d(np.abs(model) ** 2, 3, axis=1) + 1e-12
                weights *= is_sampled[rows]
                weights /= weights.sum(axis=1, keepdims=True)
                solve = _solve_even if is_even else _solve_uneven
                model = weights * _times(solve(weights, waves, own).astype(np.complex64), adjoint)
            self._model[rows] = model * scale[rows]


def _times(rows: Complex, matrices: Complex) -> Complex:
    return rows @ matrices if matrices.ndim == 2 else (rows[:, None] @ matrices)[:, 0]


def _solve_even(weights: Real, waves: Complex, data: Complex) -> Complex:
    columns = _times(weights.astype(np.complex64), waves).astype(np.complex128)
    columns[:, 0] = 1 + _DAMPING
    return np.array(
        [
            scipy.linalg.solve_toeplitz(c, d, check_finite=False)
            for c, d in zip(columns, data, strict=True)
        ]
    )


def _solve_uneven(weights: Real, waves: Complex, data: Complex) -> Complex:
    solved, stack = [], np.broadcast_to(waves, (len(data), *waves.shape[-2:]))
    for own, matrix, wanted in zip(weights, stack, data, strict=True):
        normal = (matrix.T * own) @ matrix.conj() + _DAMPING * np.eye(len(wanted))
        solved.append(np.linalg.solve(normal, wanted))
    return np.array(solved)
