"""From a frame of samples to weighted sums of its channels, band-passed and integrated, by FFT."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Complex, Real, phasors
from ..calibration.responses import Responses
from ..fourier import fast_length
from .bandpass import Bandpass
from .stencil import HIGHEST_ORDER

_FFT_LANES = 4  # rows that the FFT takes at once; a row left over costs as much as two
_STOPPED = 1e-3  # the response, from which on the band's upper skirt counts as over


@dataclass(frozen=True, eq=False)
class Operator:
    """Weights, made ready for one FFT length. Most outputs are sums of a few signals, and only
    those are transformed back."""

    channels: slice
    """Those outside have no weight."""
    mixes: Real | None
    """Where the channels respond alike, they are summed first, which leaves fewer to transform."""
    factors: Complex | None
    """Otherwise, for each channel and frequency."""
    to_signals: Real
    responses: Complex
    """For each signal and frequency: the band, and its integrals over time."""
    to_outputs: Real


class Convolver:
    """For frames of up to `length` samples."""

    def __init__(self, bandpass: Bandpass, length: int) -> None:
        self._length = fast_length(length)
        band = np.array([bandpass.response(self._length, n) for n in range(HIGHEST_ORDER + 1)])
        # Above the band's upper skirt there is only what the filter is meant to stop.
        self._band = band[:, : round(1.1 * np.flatnonzero(np.abs(band[0]) > _STOPPED)[-1]) + 2]
        self._omega = 2 * np.pi * bandpass.rate_hz / self._length * np.arange(self._band.shape[1])

    def operator(
        self,
        weights: Real,
        sensors: list[int],
        responses: Responses,
        signed_gains: Real,
        is_in_step: bool,
    ) -> Operator:
        """`weights` has the shape (time integrals, outputs, these sensors, 3), on ground motion.

        `is_in_step` says that all channels are sampled at the same moments.
        """
        used = slice(sensors[0], sensors[-1] + 1)
        matrix = np.zeros((*weights.shape[:2], len(responses.matrix), 3))
        matrix[:, :, sensors] = np.einsum("trsi,sij->trsj", weights, responses.undoing[sensors])
        terms = matrix[:, :, used].reshape(*weights.shape[:2], -1)
        shares, signals = zip(*map(_factored, terms), strict=True)
        bands = np.array([self._band[order] for order, own in enumerate(signals) for _ in own])
        factors = np.pad(responses.factors(self._omega[1:]), [(0, 0), (0, 0), (1, 0)])
        gains = signed_gains[used].ravel()
        to_signals, mixes, own_factors = np.vstack(signals), None, None
        if is_in_step and np.all(factors[sensors] == factors[sensors[0], 0]):
            to_signals, rows = _factored(to_signals)
            mixes, bands = _filled(rows / gains), bands * factors[sensors[0], 0]
        else:
            own_factors = factors[used].reshape(len(gains), -1) / gains[:, None]
            own_factors = own_factors.astype(np.complex64)
        return Operator(
            slice(3 * used.start, 3 * used.stop),
            mixes,
            own_factors,
            _filled(to_signals),
            _filled(bands.astype(np.complex128)),
            _filled(np.hstack(shares).T).T.copy(),
        )

    def apply(
        self, operator: Operator, counts: Real, offsets: Real, lateness_s: Real, kept: slice
    ) -> Real:
        """The outputs over a part of a frame (channels, time), on the times of the sample grid."""
        counts, lateness_s = counts[operator.channels], lateness_s[operator.channels, None]
        count, length = counts.shape
        rows: Real = np.empty((_in_lanes(count), self._length), dtype=np.float32)
        rows[count:] = rows[:, length:] = 0
        # Single precision is enough once the offset is gone.
        np.subtract(counts, offsets[operator.channels, None], rows[:count, :length])
        rows = rows if operator.mixes is None else operator.mixes @ rows[:count]
        bins = len(self._omega)
        spectra = np.fft.rfft(rows, norm="ortho")[: operator.to_signals.shape[1], :bins]
        if operator.factors is not None:
            spectra *= operator.factors
        if np.count_nonzero(lateness_s):
            is_in_step = operator.mixes is not None
            spectra *= phasors(-(lateness_s[:1] if is_in_step else lateness_s) * self._omega)
        signals = np.empty((len(operator.responses), self._length // 2 + 1), dtype=np.complex64)
        signals[:, bins:] = 0
        mixed = (operator.to_signals @ spectra.view(np.float32)).view(np.complex64)
        np.multiply(mixed, operator.responses, signals[:, :bins])
        samples = np.fft.irfft(signals, self._length, norm="ortho")
        outputs: Real = operator.to_outputs @ samples[:, kept]
        return outputs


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
