"""Records on graded, lossy soil from planted sensors, and the true values that go with them.

The waves are sums over wavenumber in flat layers. No estimator shares a formula with them.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
from disba import PhaseDispersion

from gradnode.wavefield import ricker
from gradnode.wavefield.soil.from_below import rising_response
from gradnode.wavefield.soil.kinds import stiffening
from gradnode.wavefield.soil.planted import PlantedSensors
from gradnode.wavefield.soil.point_force import PointForce
from gradnode.wavefield.soil.profile import Layer, Soil

RATE_HZ = 500.0
SHOT_SAMPLES = 640


def stepped(quality, *steps):
    """From rows of (top, vp, vs)."""
    bottoms_m = [step[0] for step in steps[1:]] + [math.inf]
    return Soil(
        tuple(
            Layer(bottom_m - top_m, vp, vs, 1700 + 12 * min(top_m, 25), quality)
            for (top_m, vp, vs), bottom_m in zip(steps, bottoms_m, strict=True)
        )
    )


def random_soil(generator):
    """Half stiffen steadily, some over water. The others have a soft top, or a stiff crust."""
    vs, ratio, quality = generator.uniform([140, 1.7, 10], [330, 2.4, 30])
    kind = generator.choice(["dry", "wet", "topsoil", "crust"], p=[0.35, 0.2, 0.35, 0.1])
    if kind in ("dry", "wet"):
        water_m = generator.choice([1.6, 2.5, 4]) if kind == "wet" else math.inf
        return stiffening(vs, generator.uniform(0.15, 0.35), ratio, quality, water_m)
    top = generator.uniform(0.55, 0.85) if kind == "topsoil" else generator.uniform(1.15, 1.4)
    tops_m = [0, *generator.uniform([0.2, 2, 8], [0.7, 5, 14]).round(2)]
    speeds = vs * np.array([top, 1, *generator.uniform([1.3, 2], [1.7, 2.8])])
    ratios = ratio * generator.uniform(0.9, 1.15, 4)
    return stepped(quality, *zip(tops_m, ratios * speeds, speeds, strict=True))


def mean_to(soil, depth_m):
    """The travel-time averages of Vp and Vs."""
    thickness_m = np.diff(np.minimum([*soil.tops_m, math.inf], depth_m))
    return depth_m / (thickness_m @ [(1 / one.vp, 1 / one.vs) for one in soil.layers])


def phase_velocity(soil, frequencies_hz, wave="rayleigh", mode=0):
    """By disba, with the layers' velocities as loss makes them at each frequency. NaN for none."""
    found = []
    for frequency_hz in frequencies_hz:
        laplace = np.array(2j * np.pi * frequency_hz)
        rows = [
            (min(one.thickness_m, 1e3), one.vp * rise, one.vs * rise, one.density_kg_m3)
            for one in soil.layers
            for rise in [1 / (1 / one.loss_factor(laplace)).real]
        ]
        curve = PhaseDispersion(*np.transpose(rows) / 1000, dc=0.0005)
        speeds = curve(np.array([1 / frequency_hz]), mode, wave).velocity
        found.append(1000 * speeds[0] if len(speeds) else math.nan)
    return np.array(found)


@lru_cache(maxsize=2)
def _force(soil, depths_m, distances_m, rate_hz, highest_hz):
    return PointForce(soil, depths_m, distances_m, rate_hz, SHOT_SAMPLES, highest_hz)


class Spread:
    """Planted sensors on a soil. Each kind of record has the shape (sensors, 3, time)."""

    def __init__(self, soil, offsets_m, seed=0, peak_hz=30.0, rate_hz=RATE_HZ):
        self.soil, self.peak_hz, self.rate_hz = soil, peak_hz, rate_hz
        self.generator = np.random.default_rng(seed)
        self.sensors = PlantedSensors.draw(self.generator, len(offsets_m))
        self.places_m = offsets_m + self.sensors.misplacement_m
        self._times_s = np.arange(SHOT_SAMPLES) / rate_hz

    def with_packed_sensors(self):
        """A sensor that is packed in its hole has no spike to ring on."""
        coupling_hz = np.where(self.places_m[:, 2:] < 0, 1e4, self.sensors.coupling_hz)
        self.sensors = replace(self.sensors, coupling_hz=coupling_hz)
        return self

    def shots(self, sources_m, slant=0.0, noise_db=50):
        """One blow after another, each `SHOT_SAMPLES` long, with a quiet one at each end."""
        aims = [[*self.generator.normal(0, slant, 2), -1] for _ in sources_m]
        blows = self.blows(sources_m, aims)
        return self._recorded(
            np.concatenate([0 * blows[0], *blows, 0 * blows[0]], axis=-1), noise_db
        )

    def around(self, count, distances_m, azimuths_deg=(0, 360)):
        """Places for sources, at random."""
        azimuths = np.radians(self.generator.uniform(*azimuths_deg, count))
        lengths_m = self.generator.uniform(*distances_m, (count, 1))
        return lengths_m * np.c_[np.sin(azimuths), np.cos(azimuths)]

    def ambient(self, seconds, distances_m, sources=24, noise_db=35):
        """Steady sources all round, all at once, each with a force of its own direction."""
        count = round(seconds * self.rate_hz)
        aims = self.generator.normal(size=(sources, 3))
        spectra = 0
        for blow in self.blows(self.around(sources, distances_m), aims):
            spectra += np.fft.rfft(blow, count) * np.fft.rfft(self.generator.normal(size=count))
        return self._recorded(np.fft.irfft(spectra, count), noise_db)

    def distant(self, count, kinds=("P", "P", "SV", "SH", "blow"), noise_db=40):
        """Body waves that rise at any angle, and blows from afar, which are mostly ground roll."""
        frequencies_hz, parts = np.fft.rfftfreq(SHOT_SAMPLES, 1 / self.rate_hz), []
        chosen = self.generator.choice(kinds, count)
        if far := np.count_nonzero(chosen == "blow"):
            blows = self.blows(self.around(far, (70, 110)), self.generator.normal(size=(far, 3)))
        for kind, heading in zip(chosen, self.around(count, (1, 1)), strict=True):
            if kind == "blow":
                parts.append(blows.pop())
                continue
            base = self.soil.layers[-1]
            slowness = self.generator.uniform(0.1, 0.9) / (base.vp if kind == "P" else base.vs)
            response = rising_response(
                self.soil, kind, slowness * heading, self.places_m, frequencies_hz
            )
            pulse = ricker(self._times_s - 0.2, self.peak_hz * self.generator.uniform(0.6, 1.2))
            part = np.fft.irfft(response * np.fft.rfft(pulse))
            parts.append(part / np.abs(part).max())
        return self._recorded(np.concatenate(parts, axis=-1), noise_db)

    def blows(self, sources_m, aims):
        """The ground's own motion under each, with a peak of 1."""
        paths_m = [self.places_m - [*source_m, 0] for source_m in sources_m]
        lengths_m = np.linalg.norm(np.array(paths_m)[..., :2], axis=-1)
        distances_m = max(1, math.floor(lengths_m.min())), 10 * math.ceil(lengths_m.max() / 10)
        depths_m = tuple(np.unique(-self.places_m[:, 2]))
        force = _force(self.soil, depths_m, distances_m, self.rate_hz, 3.2 * self.peak_hz)
        pulse = ricker(self._times_s - 1.5 / self.peak_hz, self.peak_hz)
        fade = np.clip((1 - self._times_s / self._times_s[-1]) / 0.12, 0, 1) ** 2
        blows = [force.record(p, aim, pulse) * fade for p, aim in zip(paths_m, aims, strict=True)]
        return [blow / np.abs(blow).max() for blow in blows]

    def _recorded(self, motion, noise_db):
        count = motion.shape[-1]
        felt = self.sensors.felt(np.fft.rfft(motion), np.fft.rfftfreq(count, 1 / self.rate_hz))
        recorded = np.fft.irfft(felt, count)
        noise = 10 ** (-noise_db / 20) * recorded.std() * self.generator.normal(size=motion.shape)
        return 1e-4 * (recorded + noise) / np.abs(recorded).max()
