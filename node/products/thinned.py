"""Whether the sensors that are left out change a stretch of the products by much."""

from functools import lru_cache

import numpy as np

from ...wavefield.arrays import Real
from ...wavefield.calibration.responses import Responses
from ...wavefield.filters.bandpass import Bandpass
from ...wavefield.filters.thinning import Thinning
from ...wavefield.fourier import fast_length, to_spectra
from ...wavefield.spectra.cells import Bands
from ..model.layout import Layout, Sensors

THINNED = "thinned"
"""Among what spoils a stretch."""
_LARGEST_CHANGE = 0.04  # for waves from all sides; one from the worst side makes it a tenth


class ThinningMeter:
    """Serves one segment."""

    def __init__(self, layout: Layout, bandpass: Bandpass) -> None:
        self._layout, self._bandpass = layout, bandpass
        self._thinning_of = lru_cache(maxsize=4)(self._design)

    def is_spoiled(self, counts: Real, sensors: Sensors, responses: Responses) -> bool:
        """`counts` are all the channels' around the stretch, without NaN."""
        if len(sensors) == len(self._layout.surface):
            return False
        used, (low_hz, high_hz) = list(sensors), self._bandpass.band_hz
        samples = counts.reshape(-1, 3, counts.shape[-1])[used]
        samples = samples - samples.mean(axis=-1, keepdims=True)
        length = fast_length(samples.shape[-1])
        padded = np.zeros((*samples.shape[:2], length))
        padded[..., : samples.shape[-1]] = samples * _taper(
            samples.shape[-1], self._bandpass.half_length
        )
        step_hz = self._bandpass.rate_hz / length
        bins = np.arange(max(1, round(low_hz / step_hz)), round(high_hz / step_hz) + 1)
        spectra = to_spectra(padded)[..., bins] / self._layout.signed_gains[used, :, None]
        motion = responses[used].motion(spectra, 2 * np.pi * step_hz * bins)
        return self._thinning_of(sensors).change(motion, Bands(bins)) > _LARGEST_CHANGE

    def _design(self, sensors: Sensors) -> Thinning:
        layout = self._layout
        thin = layout.stencil_of(sensors)
        assert thin
        return Thinning(layout.stencil, thin, [layout.surface.index(n) for n in sensors])


@lru_cache(maxsize=4)
def _taper(count: int, half_length: int) -> Real:
    """Flat over the stretch, and falling over the filter's reach on either side."""
    from_ends = np.minimum(np.arange(count), np.arange(count)[::-1])
    return np.sin(np.pi / 2 * np.minimum(from_ends / max(half_length, 1), 1)) ** 2
