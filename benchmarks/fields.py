"""Made-up wavefields with known ground and known sensor errors. Tests use them too.

Motion has the shape (sensors, 3, time).
"""

from functools import cache
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

from gradnode.wavefield import PlaneWave, ricker

KINDS = ("P", "SV", "SH", "Rayleigh")
_CACHE = Path(__file__).parents[1] / "build" / "point-sources"
_RANGES_M = np.arange(12, 100, 0.25)
_SHOT_S, _SHOT_DAMPING_PER_S = 0.8, 5.0


def random_wave(generator, kind):
    return PlaneWave(kind, generator.uniform(0, 360), generator.uniform(3, 60))


def distant_arrivals(generator, ground, offsets_m, seconds, rate_hz, per_second=2.0, kinds=KINDS):
    """Ricker wavelets of 15 to 50 Hz from all sides, at random times, so that some overlap."""
    count, length = round(seconds * rate_hz), round(0.5 * rate_hz)
    motion = np.zeros((len(offsets_m), 3, count + length))
    for number in range(round(seconds * per_second)):
        wavelet = ricker(np.arange(length) / rate_hz - 0.25, generator.uniform(15, 50))
        wave = random_wave(generator, kinds[number % len(kinds)])
        first, size = generator.integers(count), generator.uniform(0.5, 1.5)
        motion[..., first : first + length] += size * wave.record(
            ground, offsets_m, wavelet, rate_hz
        )
    return motion[..., :count]


def ambient_noise(generator, ground, offsets_m, seconds, rate_hz, waves=12, kinds=KINDS):
    """Several lasting waves at once."""
    count = round(seconds * rate_hz)
    frequencies_hz = np.fft.rfftfreq(count, 1 / rate_hz)
    colour = frequencies_hz * np.exp(-((frequencies_hz / 35) ** 2))
    spectra = sum(
        random_wave(generator, kinds[number % len(kinds)]).response(
            ground, offsets_m, frequencies_hz
        )
        * (colour * np.fft.rfft(generator.normal(size=count)))
        for number in range(waves)
    )
    return np.fft.irfft(spectra, count)


def near_shots(generator, layers, offsets_m, shots, rate_hz, peak_hz=25.0, azimuths_deg=(0, 360)):
    """Explosions 6 m deep and 20 to 90 m away, one a second, computed by pyprop8.

    `layers` holds (thickness, vp, vs) from the top.
    """
    count = round(_SHOT_S * rate_hz)
    frequencies_hz = np.arange(1, round(3 * peak_hz * _SHOT_S)) / _SHOT_S
    damped_hz = frequencies_hz - 1j * _SHOT_DAMPING_PER_S / (2 * np.pi)
    wavelet = damped_hz**2 * np.exp(-((damped_hz / peak_hz) ** 2) - 0.12j * np.pi * damped_hz)
    times_s = np.arange(count) / rate_hz
    undamping = np.exp(_SHOT_DAMPING_PER_S * times_s) * np.clip((_SHOT_S - times_s) / 0.15, 0, 1)
    motion = np.zeros((len(offsets_m), 3, shots, round(rate_hz)))
    for shot in range(shots):
        azimuth = np.radians(generator.uniform(*azimuths_deg))
        source_m = generator.uniform(20, 90) * np.array([np.sin(azimuth), np.cos(azimuth)])
        for sensor, (*place_m, up_m) in enumerate(offsets_m):
            path_m = place_m - source_m
            distance_m = np.linalg.norm(path_m)
            radial, vertical = _point_source(layers, abs(up_m), tuple(damped_hz))(distance_m)
            spectra = np.array([*np.outer(path_m / distance_m, radial), vertical]) * wavelet
            samples = np.fft.irfft(np.pad(spectra, [(0, 0), (1, 0)]), count) * undamping
            motion[sensor, :, shot, -count:] = samples
    return motion.reshape(len(offsets_m), 3, -1) / np.abs(motion).max()


@cache
def _point_source(layers, depth_m, frequencies_hz):
    """Radial and vertical spectra against distance. They take a minute, so are kept on disk."""
    name = "-".join(f"{x:g}" for x in (*np.ravel(layers), depth_m, len(frequencies_hz)))
    path = _CACHE / f"{name}.npy"
    if not path.exists():
        import pyprop8

        model = pyprop8.LayeredStructureModel([[*layer, 1.0] for layer in layers])
        source = pyprop8.PointSource(0, 0, 6.0, np.eye(3), np.zeros((3, 1)), 0)
        receivers = pyprop8.ListOfReceivers(_RANGES_M, 0 * _RANGES_M, depth=depth_m)
        omegas = 2 * np.pi * np.array(frequencies_hz)
        highest = 1.2 * omegas.real.max() / layers[0][2] + 1.0
        steps = {"kmin": 0, "kmax": highest, "nk": round(highest / 0.004)}
        spectra = pyprop8.compute_spectra(
            model, source, receivers, omegas, show_progress=False, stencil_kwargs=steps
        )
        _CACHE.mkdir(parents=True, exist_ok=True)
        np.save(path, spectra[:, ::2])
    return CubicSpline(_RANGES_M, np.load(path))


def sensor_errors(generator, count, gain=0.03, degrees=2.0):
    """A matrix for each sensor, with these standard deviations for each channel and axis."""
    turns = Rotation.from_rotvec(generator.normal(scale=degrees, size=(count, 3)), degrees=True)
    return generator.normal(1, gain, size=(count, 3, 1)) * turns.as_matrix()


def with_noise(generator, motion, signal_to_noise_db):
    """White noise, that far under the RMS of the whole record."""
    scale = np.sqrt(np.mean(motion**2)) * 10 ** (-signal_to_noise_db / 20)
    return motion + generator.normal(scale=scale, size=motion.shape)


def delayed(samples, delay_s, rate_hz):
    frequencies_hz = np.fft.rfftfreq(samples.shape[-1], 1 / rate_hz)
    shift = np.exp(-2j * np.pi * frequencies_hz * delay_s)
    return np.fft.irfft(np.fft.rfft(samples) * shift, samples.shape[-1])
