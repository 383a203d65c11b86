"""A zero-phase band-pass of finite length, with time integrals folded in.

Its response has a zero of order six at 0 Hz. So it can be integrated five times (three for
`taylor3`, two to undo a geophone) and still keep its length and reject offsets.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Complex, Real

_ATTENUATION_DB = 70.0  # a ripple of 0.03 % from each edge, so the band is flat to 0.1 %
# Kaiser's formula for a window's half length, in samples times cycles per sample.
_HALF_LENGTH_TIMES_WIDTH = (_ATTENUATION_DB - 7.95) / (2.285 * 4 * math.pi)
_LOW_STOP = 0.25  # of the band's lower edge; any nearer would lengthen the filter and its delay
HIGH_STOP = 1.5  # of the band's upper edge; a wide edge rings little
# Samples; it bounds the memory that a band too near 0 Hz or Nyquist takes.
_MAX_HALF_LENGTH = 500_000


@dataclass(frozen=True, eq=False)
class Bandpass:
    """A symmetric filter that is flat to 0.1 % inside its band."""

    taps: Real
    rate_hz: float
    band_hz: tuple[float, float]

    @property
    def half_length(self) -> int:
        """How many samples an output needs on either side of it."""
        return len(self.taps) // 2

    def response(self, fft_length: int, integrals: int = 0) -> Complex:
        """Its zero-phase response on `rfft` bins, integrated over time (-1 differentiates)."""
        if fft_length < len(self.taps):
            raise ValueError(f"{len(self.taps)} taps do not fit an FFT of {fft_length}")
        centred = np.roll(np.pad(self.taps, (0, fft_length - len(self.taps))), -self.half_length)
        frequencies_hz = np.fft.rfftfreq(fft_length, 1 / self.rate_hz)
        response = np.fft.rfft(centred).real.astype(np.complex128)
        # Under the first lobe the true response is so small that integrals would raise rounding.
        live = frequencies_hz > 0.02 * self.rate_hz / len(self.taps)
        response[live] /= (2j * np.pi * frequencies_hz[live]) ** integrals
        response[~live] = 0
        return response


def design_bandpass(band_hz: tuple[float, float], rate_hz: float) -> Bandpass:
    """A Kaiser-window band-pass. Its half length is about three periods of the lower edge.

    >>> design_bandpass((5, 160), 1000).half_length
    577
    """
    low_hz, high_hz = band_hz
    nyquist_hz = rate_hz / 2
    if not 0 < low_hz < high_hz:
        raise ValueError(f"need 0 < low < high, got the band {low_hz:g} to {high_hz:g} Hz")
    if high_hz >= nyquist_hz:
        raise ValueError(
            f"the band reaches {high_hz:g} Hz, but {rate_hz:g} samples a second hold nothing above "
            f"the Nyquist frequency of {nyquist_hz:g} Hz: lower the top of the band, "
            f"to {0.8 * nyquist_hz:g} Hz for example"
        )
    low_width_hz = (1 - _LOW_STOP) * low_hz
    high_width_hz = min((HIGH_STOP - 1) * high_hz, nyquist_hz - high_hz)
    half_length = max(_half_length(width / rate_hz) for width in (low_width_hz, high_width_hz))
    if half_length > _MAX_HALF_LENGTH:
        raise ValueError(
            f"the band {low_hz:g} to {high_hz:g} Hz needs a filter of {2 * half_length} samples, "
            f"and the limit is {2 * _MAX_HALF_LENGTH}: move its edges away from 0 Hz and from "
            f"the Nyquist frequency of {nyquist_hz:g} Hz"
        )
    upper = _lowpass((high_hz + high_width_hz / 2) / rate_hz, high_width_hz / rate_hz, half_length)
    lower = _lowpass((low_hz - low_width_hz / 2) / rate_hz, low_width_hz / rate_hz, half_length)
    return Bandpass(_without_low_moments(upper - lower), rate_hz, band_hz)


def reach_s(low_hz: float) -> float:
    """The half length at any rate, unless the top of the band is close to Nyquist."""
    return _HALF_LENGTH_TIMES_WIDTH / ((1 - _LOW_STOP) * low_hz)


def _half_length(width_cycles: float) -> int:
    return math.ceil(_HALF_LENGTH_TIMES_WIDTH / width_cycles)


def _lowpass(cutoff_cycles: float, width_cycles: float, padded_half_length: int) -> Real:
    """Only as long as its edge needs, so that a wide edge does not ring."""
    half_length = _half_length(width_cycles)
    lags = np.arange(-half_length, half_length + 1)
    window = np.kaiser(len(lags), 0.1102 * (_ATTENUATION_DB - 8.7))
    taps = window * np.sinc(2 * cutoff_cycles * lags)
    return np.pad(taps / taps.sum(), padded_half_length - half_length)


def _without_low_moments(taps: Real) -> Real:
    """Derived here: with moments 0, 2 and 4 gone, symmetric taps have a zero of order six."""
    lags = np.linspace(-1, 1, len(taps))
    moments = np.array([lags**power for power in (0, 2, 4)])
    shapes = moments * np.kaiser(len(taps), 3.0)
    corrected: Real = taps - np.linalg.solve(moments @ shapes.T, moments @ taps) @ shapes
    return corrected
