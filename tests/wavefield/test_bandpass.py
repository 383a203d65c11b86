import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from gradnode.wavefield import design_bandpass


@given(st.floats(0.002, 0.3), st.floats(0.02, 0.98))
def test_flat_and_zero_phase_inside_any_band(low, share):
    band_hz = (1000 * low, 1000 * (low + share * (0.49 - low)))
    bandpass = design_bandpass(band_hz, 1000)
    frequencies_hz = np.geomspace(*band_hz, 300)
    _, response = signal.freqz(bandpass.taps, worN=frequencies_hz, fs=1000)
    undelayed = response * np.exp(2j * np.pi * frequencies_hz * bandpass.half_length / 1000)
    assert np.abs(undelayed - 1).max() < 1e-3


@pytest.mark.parametrize("integrals", range(6))
def test_integrals_are_right_and_stay_within_the_filter(integrals):
    bandpass = design_bandpass((5, 160), 1000)
    response = bandpass.response(8000, integrals)
    assert response[160] == pytest.approx((2j * np.pi * 20) ** -integrals, rel=1e-3)
    kernel = np.abs(np.fft.irfft(response))
    assert kernel[bandpass.half_length + 1 : -bandpass.half_length].sum() < 1e-5 * kernel.sum()


@pytest.mark.parametrize(
    ("band_hz", "cause"),
    [((5, 500), "Nyquist"), ((8, 5), "low < high"), ((1e-4, 50), "limit")],
)
def test_impossible_bands_are_refused(band_hz, cause):
    with pytest.raises(ValueError, match=cause):
        design_bandpass(band_hz, 1000)
