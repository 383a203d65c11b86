"""Blows on layered soil, each with a known steep arrival under its ground roll."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.signal import fftconvolve

from gradnode.wavefield import design_bandpass, ricker
from gradnode.wavefield.soil.from_below import rising_response
from gradnode.wavefield.soil.planted import PlantedSensors
from gradnode.wavefield.soil.point_force import PointForce

RATE_HZ = 500.0
SHOT_SAMPLES = 640
_HALF_WINDOW_PERIODS = 1.5  # of the source's peak frequency, on either side of the arrival


def grid(side, spacing_m, buried=True):
    along_m = spacing_m * (np.arange(side) - (side - 1) / 2)
    surface = [(east, north, 0.0) for north in along_m for east in along_m]
    return np.array(surface + [(0.0, 0.0, -1.0)] * buried)


def line(count, spacing_m):
    return np.outer(spacing_m * (np.arange(count) - (count - 1) / 2), [1.0, 0, 0])


def ring(count, radius_m):
    angles = 2 * np.pi * np.arange(count) / count
    return np.r_[[[0, 0, 0]], radius_m * np.c_[np.sin(angles), np.cos(angles), 0 * angles]]


@dataclass
class ShotDay:
    recorded: np.ndarray
    """Shape (sensors, 3, time)."""
    steep: np.ndarray
    """The steep arrivals alone, at the reference point."""
    windows: list
    band_hz: tuple
    rate_hz: float = RATE_HZ

    @cached_property
    def wanted(self):
        """The steep arrivals, through the products' band-pass."""
        taps = design_bandpass(self.band_hz, self.rate_hz).taps
        return fftconvolve(self.steep, taps[None], "same")

    def score(self, product, first_shot=0, stop_shot=None, axes=(2,)):
        """Its error in dB of the steep arrivals, and the share of them that it keeps."""
        got, wanted = (
            np.hstack([one[list(axes), window] for window in self.windows[first_shot:stop_shot]])
            for one in (product, self.wanted)
        )
        error_db = 20 * np.log10(np.linalg.norm(got - wanted) / np.linalg.norm(wanted))
        return error_db, np.vdot(got, wanted) / np.vdot(wanted, wanted)

    def lags_and_sizes(self, product, first_shot=0):
        """Of each shot's arrival in Z: how many samples it is late, and its share of the truth."""
        wanted, slope, found = self.wanted[2], np.gradient(self.wanted[2]), []
        for window in self.windows[first_shot:]:
            shapes = np.c_[wanted[window], -slope[window]]
            size, shift = np.linalg.lstsq(shapes, product[2, window])[0]
            found.append((shift / size, size))
        return np.transpose(found)


@lru_cache(maxsize=4)
def _blow(soil, peak_hz):
    return PointForce(soil, [0, 1], (10, 80), RATE_HZ, SHOT_SAMPLES, 3.2 * peak_hz)


def shot_day(
    soils,
    offsets_m,
    peak_hz=30.0,
    wave="P",
    azimuths_deg=(0, 360),
    distances_m=(15, 60),
    under_db=14.0,
    seed=0,
    roll=1.0,
):
    """A blow on each of `soils`, with planted sensors and 50 dB less noise.

    The steep arrival lies at the peak of the ground roll, `under_db` below it. For a `wave` of S
    the blows are slanted, so that they send Love waves too. `azimuths_deg` bounds the direction of
    travel, for all shots or for each. `roll` scales the blows' own waves afterwards.
    """
    generator = np.random.default_rng(seed)
    sensors = PlantedSensors.draw(generator, len(offsets_m))
    places_m = np.r_[[[0, 0, 0]], offsets_m + sensors.misplacement_m]
    times_s = np.arange(SHOT_SAMPLES) / RATE_HZ
    frequencies_hz = np.fft.rfftfreq(SHOT_SAMPLES, 1 / RATE_HZ)
    half, axes = round(_HALF_WINDOW_PERIODS * RATE_HZ / peak_hz), [2] if wave == "P" else [0, 1]
    fade = np.clip((times_s[-1] - times_s) / 0.15, 0, 1) ** 2
    motion = np.zeros((2, len(places_m), 3, len(soils) + 2, SHOT_SAMPLES))
    windows = []
    bounds = np.broadcast_to(azimuths_deg, (len(soils), 2))
    for number, (soil, bound) in enumerate(zip(soils, bounds, strict=True), start=1):
        azimuth = np.radians(generator.uniform(*bound))
        heading = np.array([np.sin(azimuth), np.cos(azimuth), 0])
        aim = [0, 0, -1] if wave == "P" else [*generator.normal(size=2), -0.7]
        force_n = ricker(times_s - 1.5 / peak_hz, peak_hz)
        path_m = generator.uniform(*distances_m) * heading
        shot = _blow(soil, peak_hz).record(places_m + path_m, aim, force_n) * fade
        power = np.convolve((shot[0, axes] ** 2).sum(axis=0), np.hanning(2 * half), "same")
        middle = max(half, int(power.argmax()))
        kind = "P" if wave == "P" else generator.choice(["SV", "SH"])
        slowness = generator.uniform(0, 2.5e-4) * heading[:2]
        response = rising_response(soil, kind, slowness, places_m, frequencies_hz)
        pulse = ricker(times_s - 0.4, (1.2 if wave == "P" else 0.9) * peak_hz)
        steep = np.fft.irfft(response * np.fft.rfft(pulse))
        steep = np.roll(steep, middle - np.abs(steep[0, axes]).max(axis=0).argmax(), axis=-1)
        inside = np.s_[0, axes, middle - half : middle + half]
        steep *= np.linalg.norm(shot[inside]) / np.linalg.norm(steep[inside])
        steep *= generator.choice([-1, 1]) * 10 ** (-under_db / 20)
        size = 1e-4 * generator.uniform(0.5, 1) / np.abs(shot).max()
        motion[:, :, :, number] = roll * size * shot, size * steep
        windows.append(
            slice(number * SHOT_SAMPLES + middle - half, number * SHOT_SAMPLES + middle + half)
        )
    blows, steep = motion.reshape(2, len(places_m), 3, -1)
    spectra = np.fft.rfft((blows + steep)[1:])
    recorded = np.fft.irfft(sensors.felt(spectra, np.fft.rfftfreq(steep.shape[-1], 1 / RATE_HZ)))
    recorded += 3e-3 * recorded.std() * generator.normal(size=recorded.shape)
    return ShotDay(recorded, steep[0], windows, (peak_hz / 5, 3 * peak_hz))


def ambient(soil, offsets_m, seconds, seed=0, is_bursty=False):
    """Traffic from ever other sides, 50 dB under the shots, on the sensors of that `shot_day`."""
    generator, count = np.random.default_rng(seed), round(4 * RATE_HZ)
    sensors = PlantedSensors.draw(generator, len(offsets_m))
    force_n = ricker(np.arange(SHOT_SAMPLES) / RATE_HZ - 0.05, 30)
    envelope, parts = np.hanning(count) ** (60 if is_bursty else 0.2), []
    for azimuth in generator.uniform(0, 2 * np.pi, round(seconds / 4)):
        path_m = 70 * np.array([np.sin(azimuth), np.cos(azimuth), 0])
        places_m = offsets_m + sensors.misplacement_m + path_m
        blow = _blow(soil, 30.0).record(places_m, generator.normal(size=3), force_n)
        source = np.fft.rfft(generator.normal(size=count) * envelope)
        spectra = np.fft.rfft(blow * np.hanning(2 * SHOT_SAMPLES)[SHOT_SAMPLES:], count) * source
        part = np.fft.irfft(sensors.felt(spectra, np.fft.rfftfreq(count, 1 / RATE_HZ)))
        parts.append(3e-7 * part / np.abs(part).max() + generator.normal(0, 1e-9, part.shape))
    return np.concatenate(parts, axis=-1)
