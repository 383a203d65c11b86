"""A made-up shot on a half-space: reflections, ground roll and ambient waves, on true sensors.

The waves are the exact ones of `wavefield.synthetics`. Their sizes, angles and times are chosen to
look like a field record, and come from no paper.
"""

import math
from collections.abc import Iterator

import numpy as np

from ...protocol.site.schema import Group, SimulatorSource, Site
from ...wavefield.arrays import Complex, Real
from ...wavefield.ground import Ground, ground_frame
from ...wavefield.synthetics import PlaneWave, WaveKind, ricker
from .levels import AMBIENT_M_PER_S, FIRING_DELAY_S, REFLECTION_M_PER_S

_REFLECTOR_DEPTH_S = 0.12  # one-way vertical P time, so that the reflection comes early at any Vp


def half_space_motion(
    site: Site,
    source: SimulatorSource,
    group: Group,
    number: int,
    count: int,
    generator: np.random.Generator,
) -> Complex:
    """The spectra of so many samples from that shot on: shape (sensors, 3, frequencies)."""
    ground = Ground(group.vp, group.vs) if group.vp and group.vs else Ground(source.vp, source.vs)
    times_s = np.arange(count) / source.rate
    frequencies_hz = np.fft.rfftfreq(len(times_s), 1 / source.rate)
    band_hz = site.band_of(group)
    path_m = np.subtract(group.position[:2], _shot_position(site, source, number))
    waves = [
        *_shot_waves(path_m, ground, band_hz, times_s),
        *_ambient_waves(generator, band_hz, frequencies_hz, len(times_s)),
    ]
    frame = ground_frame(group.slope.dip, group.slope.uphill)
    offsets_m = np.array([sensor.offset for sensor in group.sensor]) @ frame.T
    offsets_m[:, 2] = np.minimum(offsets_m[:, 2], 0)
    motion: Complex = frame.T @ sum(
        wave.response(ground, offsets_m, frequencies_hz) * np.fft.rfft(wavelet)
        for wave, wavelet in waves
    )
    return motion


def _shot_position(site: Site, source: SimulatorSource, number: int) -> Real:
    positions_m = np.array([group.position[:2] for group in site.group])
    generator = np.random.default_rng([source.seed, number])
    azimuth = generator.uniform(0, 2 * np.pi)
    distance_m = np.ptp(positions_m, axis=0).max() / 2 + generator.uniform(80, 200)
    heading = np.array([np.sin(azimuth), np.cos(azimuth)])
    position_m: Real = positions_m.mean(axis=0) + distance_m * heading
    return position_m


def _shot_waves(
    path_m: Real, ground: Ground, band_hz: tuple[float, float], times_s: Real
) -> Iterator[tuple[PlaneWave, Real]]:
    """Straight rays to one flat reflector, and ground roll that falls as 1/sqrt(distance)."""
    distance_m = max(math.hypot(*path_m), 10.0)
    back_azimuth_deg = math.degrees(math.atan2(-path_m[0], -path_m[1]))
    depth_m = _REFLECTOR_DEPTH_S * ground.vp
    ray_m = math.hypot(distance_m, 2 * depth_m)
    incidence_deg = min(math.degrees(math.asin(distance_m / ray_m)), 75.0)
    # The converted wave leaves the reflector with a slightly larger slowness than P.
    converted = min(1.3 * distance_m / ray_m, 0.95) * ground.vs / ground.vp
    peak_hz = 0.3 * band_hz[1]
    arrivals: list[tuple[WaveKind, float, float, float, float]] = [
        ("P", incidence_deg, ray_m / ground.vp, 1.0, peak_hz),
        (
            "SV",
            math.degrees(math.asin(converted)),
            ray_m / 2 * (1 / ground.vp + 1 / ground.vs),
            0.6,
            0.7 * peak_hz,
        ),
        ("SH", incidence_deg / 2, ray_m / ground.vs, 0.4, 0.7 * peak_hz),
        (
            "Rayleigh",
            0.0,
            distance_m / ground.rayleigh_velocity,
            30 / math.sqrt(distance_m),
            0.4 * peak_hz,
        ),
    ]
    for kind, angle_deg, travel_s, size, frequency_hz in arrivals:
        wavelet = ricker(times_s - FIRING_DELAY_S - travel_s, frequency_hz)
        yield PlaneWave(kind, back_azimuth_deg, angle_deg), REFLECTION_M_PER_S * size * wavelet


def _ambient_waves(
    generator: np.random.Generator, band_hz: tuple[float, float], frequencies_hz: Real, count: int
) -> Iterator[tuple[PlaneWave, Real]]:
    colour = np.exp(-((frequencies_hz / (0.3 * band_hz[1])) ** 2))
    # Fading out at both ends joins one shot's stretch to the next without a step.
    fade = np.sin(np.linspace(0, np.pi, count)) ** 2
    kinds: list[tuple[WaveKind, float]] = [("Rayleigh", 0.0), ("P", generator.uniform(5, 40))]
    for kind, incidence_deg in kinds:
        noise = np.fft.irfft(colour * np.fft.rfft(generator.normal(size=count)), count)
        wave = PlaneWave(kind, generator.uniform(0, 360), incidence_deg)
        yield wave, AMBIENT_M_PER_S * fade * noise / noise.std()
