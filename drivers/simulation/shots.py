"""A made-up shot at a made-up site: reflections, ground roll, ambient waves and sensor noise.

The waves are the exact ones of `wavefield.synthetics`. Their sizes, angles and times are chosen to
look like a field record, and come from no paper.
"""

import math
from collections.abc import Iterator

import numpy as np

from ...protocol.base.blocks import Block, Samples
from ...protocol.base.units import SECOND_NS
from ...protocol.site.schema import Group, SimulatorSource, Site
from ...wavefield.arrays import Complex, Real
from ...wavefield.calibration.responses import geophone_response, sensor_matrix
from ...wavefield.ground import Ground, ground_frame
from ...wavefield.synthetics import PlaneWave, WaveKind, ricker

_REFLECTION_M_PER_S = 2e-5  # the P reflection's peak, by which the other arrivals are scaled
AMBIENT_M_PER_S = 2e-7  # RMS: 40 dB under the reflection, so that shots stand out
_SENSOR_NOISE_M_PER_S = 1e-8  # RMS: 26 dB under the ambient waves, so neighbours agree
_REFLECTOR_DEPTH_S = 0.12  # one-way vertical P time, so that the reflection comes early at any Vp
_FIRING_DELAY_S = 0.4  # into each interval, so that a wavelet's start is not cut off
WHOLE_COUNTS_GAIN = 1e8  # counts per m/s; from here up, rounding stays under the sensor noise


def simulate_shot(site: Site, source: SimulatorSource, group: Group, number: int) -> Block:
    """What the group records from shot `number` to the next. Shot 0 was at the Unix epoch."""
    interval_ns = source.shot_interval * SECOND_NS
    first, stop = (
        math.ceil(shot * source.shot_interval * source.rate) for shot in (number, number + 1)
    )
    start_ns = number * interval_ns + round(
        (first - number * source.shot_interval * source.rate) * SECOND_NS / source.rate
    )
    ground = Ground(group.vp, group.vs) if group.vp and group.vs else Ground(source.vp, source.vs)
    times_s = np.arange(stop - first) / source.rate
    frequencies_hz = np.fft.rfftfreq(len(times_s), 1 / source.rate)
    band_hz = site.band_of(group)
    generator = np.random.default_rng([source.seed, number, *group.id.encode()])
    path_m = np.subtract(group.position[:2], _shot_position(site, source, number))
    waves = [
        *_shot_waves(path_m, ground, band_hz, times_s),
        *_ambient_waves(generator, band_hz, frequencies_hz, len(times_s)),
    ]
    frame = ground_frame(group.slope.dip, group.slope.uphill)
    offsets_m = np.array([sensor.offset for sensor in group.sensor]) @ frame.T
    offsets_m[:, 2] = np.minimum(offsets_m[:, 2], 0)
    motion = frame.T @ sum(
        wave.response(ground, offsets_m, frequencies_hz) * np.fft.rfft(wavelet)
        for wave, wavelet in waves
    )
    counts = _record_counts(group, motion, frequencies_hz, len(times_s), generator)
    return Block(tuple(group.channels), start_ns, source.rate, counts)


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
        wavelet = ricker(times_s - _FIRING_DELAY_S - travel_s, frequency_hz)
        yield PlaneWave(kind, back_azimuth_deg, angle_deg), _REFLECTION_M_PER_S * size * wavelet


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


def _record_counts(
    group: Group, motion: Complex, frequencies_hz: Real, count: int, generator: np.random.Generator
) -> Samples:
    rows = []
    for sensor, spectra in zip(group.sensor, motion, strict=True):
        if sensor.natural_frequency:
            spectra *= geophone_response(frequencies_hz, sensor.natural_frequency, sensor.damping)
        noise = generator.normal(scale=_SENSOR_NOISE_M_PER_S, size=(3, count))
        matrix = sensor_matrix(sensor.signed_gains, sensor.azimuth)
        rows.append(matrix @ (np.fft.irfft(spectra, count) + noise))
    counts = np.concatenate(rows)
    if all(min(sensor.gain) >= WHOLE_COUNTS_GAIN for sensor in group.sensor):
        return np.rint(counts).clip(-(2**31), 2**31 - 1).astype(np.int32)
    return counts.astype(np.float32)
