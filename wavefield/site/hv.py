"""The ratio of level to vertical motion in ambient noise, and the SESAME (2004) tests of its peak.

Each window gives the geometric mean of east and north over the vertical, each smoothed as Konno and
Ohmachi (1998) do. The curve is the geometric mean of the windows.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import EAST, NORTH, UP, Complex, Mask, Places, Real, sorted_median

_STEPS_PER_OCTAVE = 24
_BANDWIDTH = 40.0  # Konno and Ohmachi's b
_PIECES = 60  # of a window: one is about as long as a footstep and its ringing
_KNOCK = 6.0  # a piece's RMS over the window's usual one; steady noise and traffic stay under it
_LEAST_KEPT = 0.75  # of a window, when its knocks are cut out
FEWEST_WINDOWS = 2  # for a spread
# SESAME's limits: up to each peak frequency, the most spread of it as a share, and of the ratio.
_LIMITS = (
    (0.2, 0.25, 3.0),
    (0.5, 0.2, 2.5),
    (1.0, 0.15, 2.0),
    (2.0, 0.1, 1.78),
    (math.inf, 0.05, 1.58),
)


@dataclass(frozen=True)
class Resonance:
    """The highest peak inside the band, and the tests that it passes."""

    frequency_hz: float
    amplitude: float
    frequency_sigma_hz: float
    """Of the windows' own peaks."""
    reliability: dict[str, bool]
    clarity: dict[str, bool]

    @property
    def is_reliable(self) -> bool:
        """Whether the record is long and steady enough for this frequency."""
        return all(self.reliability.values())

    @property
    def is_clear(self) -> bool:
        """SESAME asks for five of its six tests."""
        return sum(self.clarity.values()) >= 5

    @property
    def verdict(self) -> str:
        """Both in words."""
        return (
            f"{'' if self.is_reliable else 'not '}reliable, {'' if self.is_clear else 'not '}clear"
        )


@dataclass(frozen=True, eq=False)
class Ratio:
    """One sensor's H/V."""

    frequencies_hz: Real
    values: Real
    factors: Real
    """One standard deviation of the windows, as a factor."""
    windows: int
    quiet_values: Real | None
    """Of only the windows that had no knock at all, if there are enough of those."""
    quiet_windows: int
    peak: Resonance | None
    """Of those, if they are at least half of all: lighter steps than knocks would blur it."""


def cut_out_knocks(samples: Real, sensors: Places) -> Mask:
    """Fade out each knock, on all of its sensor's rows. Gives the rows that had any.

    `samples` is one window, without its trend. A row that is knocked for too long becomes NaN.
    """
    length = max(samples.shape[-1] // _PIECES, 8)
    count = samples.shape[-1] // length
    pieces = samples[:, : count * length].reshape(len(samples), count, length)
    steps = np.diff(pieces)  # these show a sharp knock that a slow swell would hide
    power = np.array([np.vecdot(pieces, pieces), np.vecdot(steps, steps)])
    is_loud = np.any(power > _KNOCK**2 * sorted_median(power, -1)[..., None], axis=0)
    is_knocked = np.isin(sensors, sensors[is_loud.any(axis=1)])
    for row in np.flatnonzero(is_knocked):
        loud = is_loud[sensors == sensors[row]].any(axis=0)
        kept = np.convolve(loud, np.ones(3))[1:-1] == 0
        fading = np.interp(np.arange(samples.shape[-1]) / length - 0.5, np.arange(count), kept)
        # Faded as differences, a strong swell leaks far less into the band.
        own = np.diff(samples[row], prepend=samples[row, 0]) * np.sin(np.pi / 2 * fading) ** 2
        samples[row] = np.cumsum(own) if kept.mean() >= _LEAST_KEPT else np.nan
    return is_knocked


class RatioSums:
    """Takes the spectra of one window after another."""

    def __init__(
        self, count: int, bins_hz: Real, range_hz: tuple[float, float], band_hz: tuple[float, float]
    ) -> None:
        """The curves cover `range_hz`, and their peaks are sought inside `band_hz`."""
        steps = math.ceil(_STEPS_PER_OCTAVE * math.log2(range_hz[1] / range_hz[0]))
        self._frequencies_hz = hz = np.geomspace(*range_hz, max(steps, 2) + 1)
        self._weights = np.sinc(_BANDWIDTH / np.pi * np.log10(bins_hz[:, None] / hz)) ** 4
        self._weights = self._weights.astype(np.float32)
        self._in_band = (hz >= band_hz[0]) & (hz <= band_hz[1])
        self._window_s = 1 / float(bins_hz[1] - bins_hz[0])
        # The first axis is for all windows, and for the quiet ones.
        self._logs, self._squares, self._peaks = np.zeros((3, 2, count, len(hz)))

    def add(self, spectra: Complex, is_quiet: Mask) -> None:
        """Shape (sensors, 3, bins). A sensor with any NaN sits this window out."""
        sizes = np.abs(spectra)
        level = np.sqrt(sizes[:, EAST]) * np.sqrt(sizes[:, NORTH]) @ self._weights
        upright = sizes[:, UP] @ self._weights
        used = np.flatnonzero(np.all((level > 0) & (upright > 0), axis=1))
        logs = np.log(level[used] / upright[used]).astype(np.float64)
        counted = np.array([np.ones(len(used)), is_quiet[used]])
        self._logs[:, used] += counted[..., None] * logs
        self._squares[:, used] += counted[..., None] * logs**2
        self._peaks[:, used, self._highest_peak(logs)] += counted

    def result(self, sensor: int) -> Ratio | None:
        """None with too few windows."""
        peaks = self._peaks[:, sensor]
        count, quiet = (round(total) for total in peaks.sum(axis=1))
        if count < FEWEST_WINDOWS:
            return None
        counts = np.maximum([[count], [quiet]], FEWEST_WINDOWS)
        logs = self._logs[:, sensor] / counts
        spread = np.sqrt(np.maximum(self._squares[:, sensor] - counts * logs**2, 0) / (counts - 1))
        has_quiet = quiet >= FEWEST_WINDOWS
        own = int(has_quiet and 2 * quiet >= count)
        peak = self._resonance(logs[own], spread[own], peaks[own, 1:], (count, quiet)[own])
        values, quiet_values = np.exp(logs)
        arrays = self._frequencies_hz, values, np.exp(spread[0])
        return Ratio(*arrays, count, quiet_values if has_quiet else None, quiet, peak)

    def _highest_peak(self, logs: Real) -> Places:
        """Along the last axis. It is 0 where the band holds no peak."""
        is_peak = np.zeros(logs.shape, np.bool_)
        is_peak[..., 1:-1] = (logs[..., 1:-1] > logs[..., :-2]) & (logs[..., 1:-1] >= logs[..., 2:])
        return np.asarray(np.where(is_peak & self._in_band, logs, -np.inf).argmax(axis=-1))

    def _resonance(self, logs: Real, spread: Real, peaks: Real, count: int) -> Resonance | None:
        if not (best := int(self._highest_peak(logs))) or peaks.sum() < FEWEST_WINDOWS:
            return None
        hz, factors = self._frequencies_hz, np.exp(spread)
        peak_hz, is_low = float(hz[best]), logs < logs[best] - math.log(2)
        sigma_hz = math.sqrt(np.cov(hz[1:], fweights=peaks.astype(np.intp)))
        _, most_share, most_factor = next(row for row in _LIMITS if peak_hz < row[0])
        around = (hz > peak_hz / 2) & (hz < 2 * peak_hz)
        shifted_hz = hz[self._highest_peak(np.array([logs - spread, logs + spread]))]
        reliability = {
            "window_is_long_enough": peak_hz > 10 / self._window_s,
            "cycles_are_enough": self._window_s * count * peak_hz > 200,
            "spread_is_low": bool(factors[around].max() < (2 if peak_hz > 0.5 else 3)),
        }
        clarity = {
            "falls_by_half_below": bool(is_low[(hz >= peak_hz / 4) & (hz < peak_hz)].any()),
            "falls_by_half_above": bool(is_low[(hz > peak_hz) & (hz <= 4 * peak_hz)].any()),
            "is_over_two": bool(logs[best] > math.log(2)),
            "peak_holds_within_spread": bool(np.all(np.abs(shifted_hz / peak_hz - 1) <= 0.05)),
            "frequency_is_steady": sigma_hz < most_share * peak_hz,
            "amplitude_is_steady": bool(factors[best] < most_factor),
        }
        return Resonance(peak_hz, math.exp(logs[best]), sigma_hz, reliability, clarity)
