"""From a frame of samples to the traces of a recipe, by FFT."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...node.model.layout import Layout
from ...node.products.weights import Recipe
from ..arrays import Array, Complex, Real, phasors
from ..calibration.responses import Responses
from ..fourier import fast_length, to_samples, to_spectra
from .bandpass import Bandpass
from .stencil import HIGHEST_ORDER

_FFT_LANES = 4  # rows that the FFT takes at once; a row left over costs as much as two


@dataclass(frozen=True, eq=False)
class _Operator:
    """Most products are sums of a few signals, and only those are transformed back."""

    mixes: Real | None
    """Where the channels respond alike, they are summed first, which leaves fewer to transform."""
    factors: Complex | None
    """Otherwise, for each channel and frequency."""
    to_signals: Real
    responses: Complex
    """For each signal and frequency: the band, and its integrals over time."""
    to_products: Real


class Convolver:
    """For frames of up to `length` samples."""

    def __init__(self, layout: Layout, bandpass: Bandpass, length: int) -> None:
        self._layout, self._length = layout, fast_length(length)
        band = np.array([bandpass.response(self._length, n) for n in range(HIGHEST_ORDER + 1)])
        # Above the band's upper skirt there is only what the filter is meant to stop.
        self._band = band[:, : round(1.1 * np.flatnonzero(np.abs(band[0]) > 1e-3)[-1]) + 2]
        self._omega = 2 * np.pi * bandpass.rate_hz / self._length * np.arange(self._band.shape[1])
        self._used = slice(layout.surface[0], layout.surface[-1] + 1)
        self._count = 3 * (self._used.stop - self._used.start)
        self._operator_of = lru_cache(maxsize=2)(self._operator)

    def swings(self, frame: Real, means: Real) -> Real:
        """From (sensors, 3, time). Single precision is enough once the offset is gone."""
        frame, means = frame[self._used].reshape(self._count, -1), means[self._used].reshape(-1, 1)
        padded = np.empty((_in_lanes(self._count), self._length), dtype=np.float32)
        padded[self._count :] = padded[:, frame.shape[-1] :] = 0
        np.subtract(frame, means, padded[: self._count, : frame.shape[-1]])
        return padded

    def traces(
        self, swings: Real, lateness_s: Real, recipe: Recipe, responses: Responses, kept: slice
    ) -> Real:
        """The recipe's components, stacked, on the grid's own times."""
        lateness_s = lateness_s[3 * self._used.start : 3 * self._used.stop, None]
        is_in_step = not np.count_nonzero(lateness_s != lateness_s[0])
        operator = self._operator_of(recipe, responses, is_in_step)
        rows = swings if operator.mixes is None else operator.mixes @ swings[: self._count]
        spectra = to_spectra(rows)[: operator.to_signals.shape[1], : len(self._omega)]
        if operator.factors is not None:
            spectra = spectra * operator.factors
        if np.count_nonzero(lateness_s):
            spectra *= phasors(-(lateness_s[:1] if is_in_step else lateness_s) * self._omega)
        signals = (operator.to_signals @ spectra.view(np.float32)).view(np.complex64)
        signals *= operator.responses
        traces: Real = operator.to_products @ to_samples(signals, self._length)[:, kept]
        return traces

    def _operator(self, recipe: Recipe, responses: Responses, is_in_step: bool) -> _Operator:
        weights, sensors = recipe.matrix(), list(recipe.sensors)
        matrix = np.zeros((*weights.shape[:2], len(responses.matrix), 3))
        matrix[:, :, sensors] = np.einsum("trsi,sij->trsj", weights, responses.undoing[sensors])
        terms = matrix[:, :, self._used].reshape(*weights.shape[:2], -1)
        shares, signals = zip(*map(_factored, terms), strict=True)
        bands = np.array([self._band[order] for order, own in enumerate(signals) for _ in own])
        factors = np.pad(responses.factors(self._omega[1:]), [(0, 0), (0, 0), (1, 0)])
        gains = self._layout.signed_gains[self._used].ravel()
        to_signals, mixes, own_factors = np.vstack(signals), None, None
        if is_in_step and np.all(factors[sensors] == factors[sensors[0], 0]):
            to_signals, rows = _factored(to_signals)
            mixes, bands = _filled(rows / gains), bands * factors[sensors[0], 0]
        else:
            own_factors = factors[self._used].reshape(self._count, -1) / gains[:, None]
            own_factors = own_factors.astype(np.complex64)
        to_products = _filled(np.hstack(shares).T).T.copy()
        by_signal = _filled(bands.astype(np.complex128))
        return _Operator(mixes, own_factors, _filled(to_signals), by_signal, to_products)


def _factored(matrix: Real) -> tuple[Real, Real]:
    """Shares, and the fewest rows of the matrix of which they make all its rows."""
    sizes = np.linalg.norm(matrix, axis=1, keepdims=True)
    # What is only rounding beside the other rows must not become a signal.
    rest = units = matrix / np.maximum(sizes, 1e-6 * sizes.max() + 1e-300)
    chosen: list[int] = []
    while (left := np.linalg.norm(rest, axis=1)).max() > 1e-8:
        chosen.append(int(np.argmax(left > 0.5 * left.max())))
        direction = rest[chosen[-1]] / left[chosen[-1]]
        rest = rest - np.outer(rest @ direction, direction)
    shares = matrix @ np.linalg.pinv(units[chosen])
    return np.where(np.abs(shares) > 1e-10 * sizes, shares, 0), units[chosen]


def _filled(rows: Array) -> Array:
    """In single precision, and with rows of zeros up to whole lanes."""
    padded = np.pad(rows, [(0, _in_lanes(len(rows)) - len(rows)), (0, 0)])
    return np.asarray(padded, np.complex64 if np.iscomplexobj(rows) else np.float32)


def _in_lanes(count: int) -> int:
    return -(-count // _FFT_LANES) * _FFT_LANES
