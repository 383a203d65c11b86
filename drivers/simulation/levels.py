"""The sizes and times that a simulated site has on any ground."""

REFLECTION_M_PER_S = 2e-5  # the first P reflection's peak, by which the other arrivals are scaled
AMBIENT_M_PER_S = 2e-7  # RMS: 40 dB under the reflection, so that shots stand out
SENSOR_NOISE_M_PER_S = 1e-8  # RMS: 26 dB under the ambient waves, so neighbours agree
FIRING_DELAY_S = 0.4  # into each interval, so that a wavelet's start is not cut off
