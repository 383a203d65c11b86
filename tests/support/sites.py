"""Layouts, site files and made-up records."""

import numpy as np
import obspy
import tomlkit

from gradnode.protocol.base.blocks import Block
from gradnode.protocol.site.schema import Site
from gradnode.wavefield import Ground, PlaneWave, ricker

START_NS = 1_780_315_200 * 10**9
GROUND = Ground(1800.0, 600.0)


def grid(count, spacing_m=1.0):
    axis = (np.arange(count) - (count - 1) / 2) * spacing_m
    return [(float(east), float(north)) for north in axis for east in axis]


TRIANGLE = [(0.0, 0.6), (-0.52, -0.3), (0.52, -0.3)]
CROSS = [(0.0, 0.0), (1.0, 0.0), (-1.0, 0.0), (0.0, 1.0), (0.0, -1.0)]
DIAMOND = [point for point in grid(5) if abs(point[0]) + abs(point[1]) <= 2]
LINE = [(0.6 * along, 0.8 * along) for along in np.arange(-2.5, 3).tolist()]
UNEVEN = [tuple(p) for p in np.random.default_rng(3).uniform(-2, 2, (20, 2)).tolist()]


def in_space(points):
    return [(*point, 0.0)[:3] for point in points]


def group_table(points, name="G01", sensor_keys=None, **keys):
    sensors = [
        {"id": f"S{n}", "offset": list(point), "channels": f"XX.{name}.{n:02}.GP?"}
        | (sensor_keys or {}).get(n, {})
        for n, point in enumerate(in_space(points), start=1)
    ]
    table = {"id": name, "vp": GROUND.vp, "vs": GROUND.vs, "sensor": sensors} | keys
    return {key: value for key, value in table.items() if value is not None}


def site_table(*groups, **keys):
    return {"name": "test", "band": [8.0, 80.0], "group": list(groups)} | keys


def make_site(points, **keys):
    return Site.model_validate(site_table(group_table(points, **keys)))


def write_site(folder, table):
    path = folder / "site.toml"
    path.write_text(tomlkit.dumps(table))
    return path


def channels_of(count, name="G01"):
    return tuple(f"XX.{name}.{n:02}.GP{c}" for n in range(1, count + 1) for c in "ENZ")


def pulse(seconds=4.0, rate_hz=500.0, peak_hz=30.0):
    return ricker(np.arange(round(seconds * rate_hz)) / rate_hz - seconds / 2, peak_hz)


def rumble(points, seconds=12.0, rate_hz=250.0, seed=0):
    """Waves from three sides at once, with a little sensor noise. Shape (sensors, 3, time)."""
    generator = np.random.default_rng(seed)
    count = round(seconds * rate_hz)
    waves = [PlaneWave("P", 40, 20), PlaneWave("SH", 160, 15), PlaneWave("SV", 250, 10)]
    motion = sum(
        wave.record(GROUND, in_space(points), generator.normal(size=count), rate_hz)
        for wave in waves
    )
    return motion + generator.normal(scale=1e-3, size=motion.shape)


def as_block(motion, rate_hz=250.0, start_ns=START_NS, name="G01"):
    samples = motion.reshape(-1, motion.shape[-1])
    return Block(channels_of(len(motion), name), start_ns, rate_hz, samples)


def write_miniseed(path, *blocks, **options):
    """With ObsPy, so that our reader is tried on files that it did not write."""
    traces = []
    for block in blocks:
        for channel, row in zip(block.channels, block.samples, strict=True):
            header = {"sampling_rate": block.rate_hz}
            trace = obspy.Trace(np.ascontiguousarray(row), header)
            trace.id, trace.stats.starttime = channel, obspy.UTCDateTime(ns=block.start_ns)
            traces.append(trace)
    obspy.Stream(traces).write(str(path), "MSEED", **options)
    return path


def read_product(folder, product, components="ENZ"):
    stream = obspy.read(str(folder / f"{product}.mseed"))
    picked = [stream.select(component=component) for component in components]
    assert all(len(traces) == 1 for traces in picked), stream
    return np.array([traces[0].data for traces in picked])


def misfit(result, truth):
    return np.linalg.norm(result - truth) / np.linalg.norm(truth)


def band_misfit(result, truth, rate_hz, band_hz):
    frequencies_hz = np.fft.rfftfreq(truth.shape[-1], 1 / rate_hz)
    inside = (frequencies_hz >= band_hz[0]) & (frequencies_hz <= band_hz[1])
    return misfit(np.fft.rfft(result)[..., inside], np.fft.rfft(truth)[..., inside])
