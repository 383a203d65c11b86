"""Each channel's spectrum, for the dashboard."""

import numpy as np

from ...protocol.messages.reports import Spectra
from ...wavefield.arrays import Real
from ...wavefield.spectra.density import band_densities

_BANDS = 80  # a few pixels each on a phone, and narrow enough to show mains hum


def spectrum_span_s(band_hz: tuple[float, float]) -> float:
    """Eight periods of the band's lower edge, within what a node can hold and a crew will await."""
    return min(60, max(4, 8 / band_hz[0]))


def make_spectra(group_id: str, motion: Real, rate_hz: float) -> Spectra | None:
    """From motion in m/s, of the shape (channels, time). None if it is too short."""
    if (found := band_densities(motion, rate_hz, _BANDS)) is None:
        return None
    frequencies_hz, densities = found
    with np.errstate(divide="ignore"):
        levels_db = 10 * np.log10(densities)
    return Spectra(group_id, tuple(frequencies_hz.tolist()), levels_db.astype("<f4").tobytes())
