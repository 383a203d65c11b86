"""A simulated group's counts, a shot at a time."""

import math
from functools import partial

import numpy as np

from ...protocol.base.blocks import Block, Samples
from ...protocol.base.units import SECOND_NS
from ...protocol.site.schema import Group, SimulatorSource, Site
from ...wavefield.arrays import Complex, Real
from ...wavefield.calibration.responses import geophone_response, sensor_matrix
from .half_space import half_space_motion
from .levels import SENSOR_NOISE_M_PER_S

_WHOLE_COUNTS_GAIN = 1e8  # counts per m/s; from here up, rounding stays under the sensor noise


class SimulatedGroup:
    """On the source's soil, or else on a half-space."""

    def __init__(self, site: Site, source: SimulatorSource, group: Group) -> None:
        self._source, self._group = source, group
        self._motion = partial(half_space_motion, site, source, group)
        if source.soil:
            from .soil import SoilSite  # it needs scipy, which a driver does not load otherwise

            self._motion = partial(SoilSite(site, source, group).motion)

    def shot(self, number: int) -> Block:
        """What it records from that shot to the next. Shot 0 was at the Unix epoch."""
        source, group = self._source, self._group
        length = source.shot_interval * source.rate
        first, stop = math.ceil(number * length), math.ceil((number + 1) * length)
        start_ns = number * source.shot_interval * SECOND_NS
        start_ns += round((first - number * length) * SECOND_NS / source.rate)
        generator = np.random.default_rng([source.seed, number, *group.id.encode()])
        motion = self._motion(number, stop - first, generator)
        frequencies_hz = np.fft.rfftfreq(stop - first, 1 / source.rate)
        counts = _record_counts(group, motion, frequencies_hz, stop - first, generator)
        return Block(tuple(group.channels), start_ns, source.rate, counts)


def simulate_shot(site: Site, source: SimulatorSource, group: Group, number: int) -> Block:
    """One shot alone."""
    return SimulatedGroup(site, source, group).shot(number)


def _record_counts(
    group: Group, motion: Complex, frequencies_hz: Real, count: int, generator: np.random.Generator
) -> Samples:
    rows = []
    for sensor, spectra in zip(group.sensor, motion, strict=True):
        if sensor.natural_frequency:
            spectra *= geophone_response(frequencies_hz, sensor.natural_frequency, sensor.damping)
        noise = generator.normal(scale=SENSOR_NOISE_M_PER_S, size=(3, count))
        matrix = sensor_matrix(sensor.signed_gains, sensor.azimuth)
        rows.append(matrix @ (np.fft.irfft(spectra, count) + noise))
    counts = np.concatenate(rows)
    if all(min(sensor.gain) >= _WHOLE_COUNTS_GAIN for sensor in group.sensor):
        return np.rint(counts).clip(-(2**31), 2**31 - 1).astype(np.int32)
    return counts.astype(np.float32)
