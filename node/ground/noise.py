"""One pass over the ambient noise, a window at a time, for H/V and for the coherency."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...protocol.base.units import SECOND_NS
from ...wavefield.arrays import UP, Complex, Mask, Places, Real, phasors
from ...wavefield.fourier import to_spectra
from ...wavefield.site.coherency import Coherency, CoherencySums
from ...wavefield.site.hv import Ratio, RatioSums, cut_out_knocks
from ...wavefield.site.modes import frequency_steps
from .records import Records, Span, Traces
from .stations import Stations

_WINDOW_PERIODS, _WINDOW_LIMITS_S = 100, (10.0, 60.0)  # of the band's foot, as practice has it
_LEAST_PERIODS = 10  # in a window, as SESAME asks
_FRAME_PERIODS = 20  # so that the lowest step of frequency has a bin of its own
_TAPERED_SHARE = 0.1  # of a window for H/V
_BEYOND_BAND = 2.0  # H/V runs this factor past each edge, so that a peak's flanks are seen


@dataclass(frozen=True, eq=False)
class Noise:
    """What the noise gave."""

    coherency: Coherency | None
    ratios: list[Ratio | None]
    """For each station."""
    heard: Mask
    """Shape (stations, 2): whether Z, and whether the horizontals, had any usable frame."""
    windows: int
    """That were looked at."""
    window_s: float


class NoisePass:
    """Over the spans in which no shot was fired."""

    def __init__(self, stretches: Sequence[Span], band_hz: tuple[float, float]) -> None:
        self._band_hz, low_hz = band_hz, band_hz[0]
        longest_s = max((end - start for start, end in stretches), default=0) / SECOND_NS
        usual_s = max(
            float(np.clip(_WINDOW_PERIODS / low_hz, *_WINDOW_LIMITS_S)), _FRAME_PERIODS / low_hz
        )
        self._window_s = math.ceil(max(min(usual_s, longest_s // 4), _LEAST_PERIODS / low_hz))
        frame_s = max(min(_FRAME_PERIODS / low_hz, longest_s / 4), 2 / low_hz)
        self._frames_in_window = max(1, round(self._window_s / frame_s))
        self._frame_s = self._window_s / self._frames_in_window
        window_ns, frame_ns = self._window_s * SECOND_NS, round(self._frame_s * SECOND_NS)
        self._starts_ns = [range(a, b - frame_ns + 1, window_ns) for a, b in stretches]
        self._ends_ns = [end_ns for _, end_ns in stretches]
        self.window_count = sum(map(len, self._starts_ns))

    def run(self, records: Records, stations: Stations, advance: Callable[[], object]) -> Noise:
        """Memory does not depend on the length of the record."""
        (low_hz, high_hz), window_s, frame_s = self._band_hz, self._window_s, self._frame_s
        frame_bins = np.arange(max(2, round(low_hz * frame_s)), round(high_hz * frame_s) + 2)
        frame_hz, ratios, heard = frame_bins / frame_s, None, np.zeros((len(stations), 3), np.bool_)
        coherency = CoherencySums(frequency_steps(self._band_hz), stations.places_m, frame_hz)
        for starts_ns, end_ns in zip(self._starts_ns, self._ends_ns, strict=True):
            for start_ns in starts_ns:
                span = start_ns, start_ns + starts_ns.step
                found = records.traces(stations.channels, span)
                for traces in found:
                    _prepare(traces, (end_ns - start_ns) / SECOND_NS)
                frames = self._frames(found, len(stations), frame_bins)
                heard |= np.isfinite(frames[..., 0]).any(axis=1).reshape(-1, 3)
                coherency.add(stations.motion(frames, frame_hz))
                if found and span[1] <= end_ns:
                    if ratios is None:
                        window_hz, ratios = self._ratio_sums(len(stations), found)
                    spectra, is_quiet = _window_spectra(found, len(stations), len(window_hz))
                    ratios.add(stations.motion(spectra, window_hz), is_quiet)
                advance()
        results = [ratios.result(number) if ratios else None for number in range(len(stations))]
        heard = np.transpose([heard[:, UP], heard[:, :UP].all(axis=1)])
        return Noise(coherency.result(), results, heard, self.window_count, window_s)

    def _ratio_sums(self, count: int, found: list[Traces]) -> tuple[Real, RatioSums]:
        nyquist_hz = max(traces.rate_hz for traces in found) / 2
        low_hz = max(self._band_hz[0] / _BEYOND_BAND, _LEAST_PERIODS / self._window_s)
        high_hz = max(min(self._band_hz[1] * _BEYOND_BAND, 0.8 * nyquist_hz), 1.1 * low_hz)
        bins_hz = np.arange(1, min(1.5 * high_hz, nyquist_hz) * self._window_s) / self._window_s
        return bins_hz, RatioSums(count, bins_hz, (low_hz, high_hz), self._band_hz)

    def _frames(self, found: list[Traces], count: int, bins: Places) -> Complex:
        """Shape (channels, frames, bins). They overlap by half."""
        starts_s = self._frame_s / 2 * np.arange(2 * self._frames_in_window - 1)
        spectra = np.full((3 * count, len(starts_s), len(bins)), np.nan, np.complex64)
        for traces in found:
            length = min(round(self._frame_s * traces.rate_hz), traces.samples.shape[1])
            firsts = np.rint(starts_s * traces.rate_hz).astype(np.intp)
            firsts = np.minimum(firsts, traces.samples.shape[1] - length)
            samples = _in_range(traces.samples)
            frames = np.stack([samples[:, first : first + length] for first in firsts], axis=1)
            frames -= frames.mean(axis=-1, keepdims=True)
            frames *= np.hanning(length + 1)[:-1].astype(np.float32)
            held = bins[bins < 0.45 * length]
            own = to_spectra(frames)[..., held]
            late_s = traces.lateness_s[:, None] + (firsts / traces.rate_hz - starts_s)
            if np.abs(late_s).max() > 1e-7:
                own *= phasors(-2 * np.pi / self._frame_s * late_s[..., None] * held)
            spectra[traces.channels] = 0
            spectra[traces.channels, :, : len(held)] = own
        return spectra


def _prepare(traces: Traces, held_s: float) -> None:
    """Blank what lies past the stretch's end, and dead or clipped channels. Take off offsets."""
    samples = traces.samples
    samples[:, round(held_s * traces.rate_hz) + 1 :] = np.nan
    samples[traces.is_dead_or_clipped()] = np.nan
    samples -= np.fmin.reduce(samples, axis=1, keepdims=True)


def _in_range(samples: Real) -> Real:
    """In single precision, with the usual channel near 1, so that squares stay in its range."""
    sizes = np.fmax.reduce(samples, axis=1)
    usual = np.median(sizes[sizes > 0]) if np.any(sizes > 0) else 1.0
    return np.asarray(np.minimum(samples / usual, 1e10), np.float32)


def _window_spectra(found: list[Traces], count: int, bins: int) -> tuple[Complex, Mask]:
    """Shape (channels, bins), from the first bin on, or NaN; and the stations with no knock."""
    spectra, is_quiet = np.full((3 * count, bins), np.nan, np.complex64), np.ones(count, np.bool_)
    for traces in found:
        samples, stations = _in_range(traces.samples), traces.channels // 3
        line = np.linspace(-1, 1, samples.shape[1], dtype=np.float32)
        samples = _without_trend(samples, line)
        is_knocked = cut_out_knocks(samples, stations)
        samples[is_knocked] = _without_trend(samples[is_knocked], line)
        is_quiet[stations[is_knocked]] = False
        samples *= np.sin(np.pi / 2 * np.minimum((1 - np.abs(line)) / _TAPERED_SHARE, 1)) ** 2
        own = to_spectra(samples)[:, 1 : bins + 1]
        spectra[traces.channels] = np.pad(own, [(0, 0), (0, bins - own.shape[1])])
    return spectra, is_quiet


def _without_trend(samples: Real, line: Real) -> Real:
    samples -= samples.mean(axis=1, keepdims=True)
    samples -= np.outer(samples @ line / (line @ line), line)
    return samples
