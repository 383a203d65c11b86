"""The windows of an epoch that hold a shot's ground roll."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays import Complex, Real, as_index, phasors, power_of
from ..calibration.responses import Responses
from ..fourier import to_spectra
from ..spectra.epoch import Epoch
from .signals import ALONG, LAPLACIAN, SIGNALS, central_motion, travel

_FRAMES = 3  # of the epoch's in a window: the loudest and its neighbours, four periods of the band
_RISE = 30.0  # of energy, over the quietest frame nearby: steady noise seldom varies so much
_NEARBY_S = 0.6  # at least: ground roll that lasts much longer is not told from noise
_FASTEST_M_PER_S = 1700.0  # a wave that crosses a group faster is steep, or runs in rock
_LEAST_COHERENCE = 0.1  # of the motion with its gradient: noise has less, aliased waves hardly more
_TAPER = 0.15  # of a window at each end: longer ones would cut into the ground roll
LOW_SKIRT, _HIGH_SKIRT = 0.5, 1.3
"""Of the band's edges: ground roll just outside it still passes the band-pass."""


@dataclass(frozen=True, eq=False)
class RollWindow:
    """The sound surface sensors around one peak. It is kept as recorded, so that each fit can
    apply the newest calibration."""

    sensors: tuple[int, ...]
    spectra: Complex
    """Shape (these sensors, 3, bins from the first on), scaled to an energy of one."""
    spacing_hz: float
    time_ns: int
    level_db: float
    """Of its loudest frame."""

    @property
    def frequencies_hz(self) -> Real:
        """Of its bins."""
        return self.spacing_hz * np.arange(1, self.spectra.shape[-1] + 1)

    def has_bins_of(self, other: "RollWindow") -> bool:
        """Not so after a change of the rate or the band."""
        is_as_long = math.isclose(self.spacing_hz, other.spacing_hz, rel_tol=1e-3)
        return is_as_long and self.spectra.shape[-1] == other.spectra.shape[-1]

    def without(self, sensors: Collection[int]) -> "RollWindow":
        """For when those sensors have changed, so that no calibration fits what they recorded."""
        rows = [row for row, sensor in enumerate(self.sensors) if sensor not in sensors]
        own = tuple(self.sensors[row] for row in rows)
        return replace(self, sensors=own, spectra=self.spectra[rows])

    def signals(self, patterns: Real, responses: Responses) -> Complex:
        """Shape (signals, bins). Both arguments cover all the group's sensors."""
        own = list(self.sensors)
        motion = responses[own].motion(self.spectra, 2 * np.pi * self.frequencies_hz)
        signals = patterns[:, own].astype(np.float32) @ motion.reshape(len(own), -1)
        return np.asarray(signals.reshape(SIGNALS, -1), np.complex64)


@lru_cache(maxsize=8)
def taper(count: int) -> Real:
    """That every window has been given."""
    edge = np.minimum(np.arange(count) + 0.5, np.arange(count, 0, -1) - 0.5) / (_TAPER * count)
    return np.asarray(np.sin(np.pi / 2 * np.minimum(edge, 1)) ** 2, np.float32)


class LoudSpan(NamedTuple):
    """The samples of an epoch around a frame that stands out."""

    samples: slice
    time_ns: int
    level_db: float


def loud_spans(epoch: Epoch, energies: Real) -> Iterator[LoudSpan]:
    """Given a sensor's mean energy in each frame, in the frames' unit."""
    hop, numbers = epoch.hop, epoch.frame_numbers.tolist()
    reach, levels = max(_FRAMES + 1, round(_NEARBY_S * epoch.rate_hz / hop)), energies.tolist()
    for frame, level in enumerate(levels):
        before, after = levels[max(0, frame - _FRAMES + 1) : frame], levels[frame : frame + _FRAMES]
        if level < max(after) or level <= max(before, default=0):
            continue
        first = min(max(frame - 1, 0), len(levels) - _FRAMES)
        has_gap = numbers[first + _FRAMES - 1] - numbers[first] >= _FRAMES
        if not has_gap and level > _RISE * min(levels[max(0, frame - reach) : frame + reach + 1]):
            start = numbers[first] * hop
            yield LoudSpan(
                slice(start, start + (_FRAMES + 1) * hop),
                epoch.start_ns + round(1e9 * start / epoch.rate_hz),
                10 * math.log10(level) + 20 * math.log10(epoch.frames.unit),
            )


def cut_window(
    epoch: Epoch, span: LoudSpan, sensors: tuple[int, ...], band_hz: tuple[float, float]
) -> RollWindow:
    """With the band's skirts fading out, much as they do in the products."""
    own = as_index(sensors)
    counts = epoch.counts[own, :, span.samples]
    count = counts.shape[-1]
    spacing_hz = epoch.rate_hz / count
    stop = min(math.ceil(_HIGH_SKIRT * band_hz[1] / spacing_hz), count // 2)
    frequencies_hz = spacing_hz * np.arange(1, stop)
    rising = (frequencies_hz / band_hz[0] - LOW_SKIRT) / (1 - LOW_SKIRT)
    falling = (_HIGH_SKIRT - frequencies_hz / band_hz[1]) / (_HIGH_SKIRT - 1)
    skirts = np.minimum(rising, falling).clip(0, 1).astype(np.float32)
    scales = (1 / (epoch.signed_gains[own, :, None] * epoch.frames.unit)).astype(np.float32)
    spectra = to_spectra((counts - counts.mean(axis=-1, keepdims=True)) * taper(count))[..., 1:stop]
    spectra = spectra * (scales * skirts)
    if epoch.lateness_s.any():
        spectra *= phasors(-2 * np.pi * epoch.lateness_s[own, :, None] * frequencies_hz)
    spectra *= 1 / (math.sqrt(np.vdot(spectra, spectra).real) or 1)
    return RollWindow(sensors, spectra, spacing_hz, span.time_ns, span.level_db)


def is_ground_roll(signals: Complex, frequencies_hz: Real, radius_m: float) -> bool:
    """Whether slow waves from one side rule a window's signals."""
    spectrum = power_of(central_motion(signals[None])[0]).sum(axis=0)
    gradient_energy = power_of(signals[3 * ALONG : 3 * LAPLACIAN]).sum()
    flow = math.hypot(*travel(signals[None])[0])
    is_slow = flow * _FASTEST_M_PER_S > 2 * np.pi * radius_m * (spectrum @ frequencies_hz)
    return bool(is_slow and flow**2 > _LEAST_COHERENCE * spectrum.sum() * gradient_energy)
