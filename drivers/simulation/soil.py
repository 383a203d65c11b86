"""A made-up shot on layered soil: a hammer's ground roll with its modes, reflections from below,
far traffic, and sensors as they are planted. The sizes and times come from no one survey."""

import math
from functools import lru_cache

import numpy as np

from ...protocol.site.schema import Group, SimulatorSource, Site
from ...wavefield.arrays import UP, Complex, Real
from ...wavefield.ground import ground_frame
from ...wavefield.soil.from_below import BodyWave, rising_response
from ...wavefield.soil.kinds import SOILS
from ...wavefield.soil.planted import PlantedSensors
from ...wavefield.soil.point_force import PointForce
from ...wavefield.synthetics import ricker
from .levels import AMBIENT_M_PER_S, FIRING_DELAY_S, REFLECTION_M_PER_S

_REFLECTIONS: tuple[tuple[BodyWave, float, float, float], ...] = (
    ("P", 0.13, 1900, 1.0),
    ("P", 0.21, 2000, -0.9),
    ("P", 0.30, 2100, 0.7),
    ("SV", 0.36, 1400, 0.6),
    ("P", 0.42, 2200, 0.5),
)
"""Each with its vertical time in s, its stacking velocity in m/s, and its size."""
_HAMMER_HZ = 32.0  # the highest peak frequency of a blow: soil swallows shorter waves at once
_HIGHEST = 3.2  # times its peak frequency, above which a Ricker wavelet has under 0.1 %
_ROLL_RATIO, _ROLL_AT_M = 5.0, 45.0  # the ground roll's peak over the first reflection's, and where
_SLANT = 0.25  # of a blow's force: none is quite upright, so each sends Love waves too
_OFF_END_M = (20.0, 35.0)  # how far beyond the last sensor a blow falls
_OFF_LINE_DEG = 25.0  # and how far to either side of the line
_FARTHEST_M = 150.0  # beyond this the ground roll has faded, and is left out
_TRAFFIC_M = 60.0  # the distance of the ambient noise's source
_RECORD_S, _RECORD_PERIODS = 1.5, 16  # at least: by then a blow has passed the farthest place
_FADE = 0.2  # of that record, over which its end fades out
_DEPTH_STEP_M = 0.05  # depths are rounded to this, so that groups share their slow sums


class SoilSite:
    """What all the shots of one group share."""

    def __init__(self, site: Site, source: SimulatorSource, group: Group) -> None:
        assert source.soil
        self._source, self._group, self._soil = source, group, SOILS[source.soil]
        self._frame = ground_frame(group.slope.dip, group.slope.uphill)
        generator = np.random.default_rng([source.seed, *group.id.encode()])
        self._sensors = PlantedSensors.draw(generator, len(group.sensor))
        self._offsets_m = np.array([sensor.offset for sensor in group.sensor]) @ self._frame.T
        is_buried = np.array([group.is_buried(sensor) for sensor in group.sensor])
        depths_m = _DEPTH_STEP_M * np.round(-self._offsets_m[:, UP] / _DEPTH_STEP_M) * is_buried
        self._offsets_m[:, UP] = -depths_m
        self._offsets_m += self._sensors.misplacement_m
        self._site = site
        self._radius_m = float(np.hypot(*self._offsets_m.T[:UP]).max())
        self._peak_hz = min(0.3 * site.band_of(group)[1], _HAMMER_HZ, source.rate / 2 / _HIGHEST)
        record_s = max(_RECORD_S, _RECORD_PERIODS / self._peak_hz)
        count = math.floor(min(record_s, source.shot_interval - FIRING_DELAY_S) * source.rate)
        self._times_s = np.arange(max(count, 2)) / source.rate
        self._fade = np.clip((1 - np.linspace(0, 1, len(self._times_s))) / _FADE, 0, 1) ** 2
        self._blow = _point_force(
            source.soil, frozenset([0.0, *depths_m]), source.rate, len(self._times_s), self._peak_hz
        )
        self._force_n = ricker(self._times_s - 1.5 / self._peak_hz, self._peak_hz)
        upright = self._blow.record([(_ROLL_AT_M, 0, 0)], (0, 0, -1), self._force_n)
        self._force_n *= _ROLL_RATIO * REFLECTION_M_PER_S / np.abs(upright[0, UP]).max()

    def motion(self, number: int, count: int, generator: np.random.Generator) -> Complex:
        """The spectra of so many samples from that shot on, as the sensors feel them."""
        path_m, aim = self._blow_of(number)
        frequencies_hz = np.fft.rfftfreq(count, 1 / self._source.rate)
        shot = self._ground_roll(path_m, aim) + self._reflections(path_m, self._offsets_m)
        spectra = self._fired(shot, count)
        spectra += np.fft.rfft(self._ambient(count, generator))
        return self._sensors.felt(self._frame.T @ spectra, frequencies_hz)

    def reflections(self, number: int, count: int) -> Real:
        """The truth that `steep` is to show: those of a shot alone, at the reference point."""
        shot = self._reflections(self._blow_of(number)[0], np.zeros((1, 3)))
        return np.fft.irfft(self._frame.T @ self._fired(shot, count)[0], count)

    def _fired(self, shot: Real, count: int) -> Complex:
        delay = np.exp(-2j * np.pi * np.fft.rfftfreq(count, 1 / self._source.rate) * FIRING_DELAY_S)
        return np.asarray(np.fft.rfft(shot * self._fade, count) * delay)

    def _blow_of(self, number: int) -> tuple[Real, tuple[float, ...]]:
        """The path from it to the group, and the direction of its force."""
        generator = np.random.default_rng([self._source.seed, number])
        path_m = np.subtract(self._group.position[:2], self._shot_position(generator))
        return path_m, (*generator.normal(scale=_SLANT, size=2), -1.0)

    def _shot_position(self, generator: np.random.Generator) -> Real:
        """Off either end of the site, or anywhere around a lone group."""
        places_m = np.array([group.position[:2] for group in self._site.group])
        spreads, axes = np.linalg.svd(np.cov(places_m.T, bias=True).reshape(2, 2))[1:]
        side_deg = _OFF_LINE_DEG if spreads[0] > 4 * spreads[1] else 90
        angle = np.radians(generator.uniform(-side_deg, side_deg) + generator.choice([0, 180]))
        angle += math.atan2(axes[0, 1], axes[0, 0])
        heading = np.array([np.cos(angle), np.sin(angle)])
        last = self._site.group[int(np.argmax(places_m @ heading))]
        beyond_m = max(math.hypot(*one.offset[:2]) for one in last.sensor)
        beyond_m += generator.uniform(*_OFF_END_M)
        position_m: Real = last.position[:2] + beyond_m * heading
        return position_m

    def _ground_roll(self, path_m: Real, aim: tuple[float, ...]) -> Real:
        places_m = self._offsets_m + np.append(path_m, 0)
        if np.hypot(*places_m.T[:UP]).min() > _FARTHEST_M:
            return np.zeros((len(places_m), 3, len(self._times_s)))
        return self._blow.record(places_m, aim, self._force_n)

    def _reflections(self, path_m: Real, offsets_m: Real) -> Real:
        """Plane waves, with the times and slownesses of hyperbolas."""
        frequencies_hz = np.fft.rfftfreq(len(self._times_s), 1 / self._source.rate)
        frequencies_hz = frequencies_hz[frequencies_hz < 1.2 * _HIGHEST * self._peak_hz]
        motion = np.zeros((len(offsets_m), 3, len(self._times_s)))
        offsets_m = np.vstack([np.zeros(3), offsets_m])  # by which each wave's size is set
        for kind, vertical_s, velocity, size in _REFLECTIONS:
            time_s = math.hypot(vertical_s, math.hypot(*path_m) / velocity)
            if time_s > self._times_s[-1]:
                continue
            slowness = path_m / (velocity**2 * time_s)
            response = rising_response(self._soil, kind, slowness, offsets_m, frequencies_hz)
            delay_s = time_s + 1.5 / self._peak_hz
            wavelet = ricker(self._times_s - delay_s, self._peak_hz * (1.2 if kind == "P" else 0.8))
            wave = np.fft.irfft(
                response * np.fft.rfft(wavelet)[: len(frequencies_hz)], len(wavelet)
            )
            motion += size * REFLECTION_M_PER_S * wave[1:] / max(np.abs(wave[0]).max(), 1e-3)
        return motion

    def _ambient(self, count: int, generator: np.random.Generator) -> Real:
        """Random blows from one side. They fade at both ends, to join the next stretch."""
        angle = generator.uniform(0, 2 * np.pi)
        reach_m = _TRAFFIC_M + self._radius_m
        places_m = self._offsets_m + reach_m * np.array([np.cos(angle), np.sin(angle), 0])
        blow = self._blow.record(places_m, generator.normal(size=3), self._force_n) * self._fade
        noise = np.fft.irfft(
            np.fft.rfft(blow, count) * np.fft.rfft(generator.normal(size=count)), count
        )
        fade = np.sin(np.linspace(0, np.pi, count)) ** 2
        return np.asarray(AMBIENT_M_PER_S * fade * noise / (noise.std() or 1))


@lru_cache(maxsize=8)
def _point_force(
    soil: str, depths_m: frozenset[float], rate_hz: float, count: int, peak_hz: float
) -> PointForce:
    distances_m = _OFF_END_M[0], _FARTHEST_M
    return PointForce(SOILS[soil], depths_m, distances_m, rate_hz, count, _HIGHEST * peak_hz)
