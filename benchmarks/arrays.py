"""Wide arrays and long lines for `gradnode ground`: their records, and the files that hold them."""

import numpy as np
import tomlkit

from gradnode.protocol.base.blocks import Block
from gradnode.protocol.base.times import to_datetime
from gradnode.protocol.formats.miniseed_writer import append_block

from .runs import START_NS
from .soil_records import RATE_HZ, SHOT_SAMPLES, Spread

NOISE_RATE_HZ = 100.0


def nested_triangles(radii_m=(10, 25, 55), spare=2):
    """A centre and triangles that are turned against each other, with some stations far out."""
    angles = [(r, n * 120 + 50 * k) for k, r in enumerate(radii_m) for n in range(3)]
    angles += [(1.5 * radii_m[-1], 20 + 140 * n) for n in range(spare)]
    places = [(r * np.sin(np.radians(a)), r * np.cos(np.radians(a)), 0) for r, a in angles]
    return np.array([(0, 0, 0), *places], float)


def known_rayleigh(frequencies_hz):
    return 170 + 600 / (1 + (np.asarray(frequencies_hz) / 4) ** 3)


def known_love(frequencies_hz):
    return 160 + 450 / (1 + (np.asarray(frequencies_hz) / 3.5) ** 3)


def plane_noise(offsets_m, seconds, seed=0, azimuths_deg=(0, 360), waves=30, own_noise=0.2):
    """Rayleigh and Love waves with the known curves, all at once, and each sensor's own noise."""
    generator, count = np.random.default_rng(seed), round(seconds * NOISE_RATE_HZ)
    hz = np.fft.rfftfreq(count, 1 / NOISE_RATE_HZ)
    hz = hz[hz < 25]
    spectra = np.zeros((len(offsets_m), 3, len(hz)), np.complex64)
    for number, azimuth in enumerate(np.radians(generator.uniform(*azimuths_deg, 2 * waves))):
        east, north = np.sin(azimuth), np.cos(azimuth)
        curve, motion = (
            (known_love, [north, -east, 0])
            if number % 2
            else (known_rayleigh, [0.8j * east, 0.8j * north, 1])
        )
        phases = np.outer(offsets_m @ [east, north, 0], 2 * np.pi * hz / curve(hz)).astype("f4")
        source = generator.normal(size=(len(hz), 2)) @ [1, 1j] * generator.uniform(0.3, 1)
        wave = (np.cos(phases) - 1j * np.sin(phases)) * source.astype(np.complex64)
        spectra += np.array(motion, np.complex64)[:, None] * wave[:, None]
    motion = np.fft.irfft(spectra, count)
    return motion / motion.std() + own_noise * 2**0.5 * generator.normal(size=motion.shape)


def line_survey(soil, count=24, spacing_m=2.0, beyond_m=(5, 10, 20), seed=0, slant=0.0, peak_hz=25):
    """Planted sensors along east and blows off both ends: the offsets, the record, the sources."""
    offsets_m = np.outer(spacing_m * np.arange(count), [1.0, 0, 0])
    sources_m = [(east, 0) for b in beyond_m for east in (-b, offsets_m[-1, 0] + b)]
    return offsets_m, Spread(soil, offsets_m, seed, peak_hz).shots(sources_m, slant), sources_m


def write_survey(
    folder, offsets_m, motion, rate_hz, band_hz, sources_m=(), per_group=6, components="ENZ"
):
    """Writes site.toml, data.mseed and shots.csv. Returns the arguments of `ground`."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "data.mseed").unlink(missing_ok=True)
    groups = []
    for first in range(0, len(offsets_m), per_group):
        name, own_m = f"G{first // per_group + 1:02}", offsets_m[first : first + per_group]
        position_m, sensors = own_m.mean(axis=0) * [1, 1, 0], []
        for number, offset_m in enumerate(own_m):
            stem = f"XX.{name}.{number + 1:02}.GP"
            channels = stem + ("?" if len(components) == 3 else components)
            sensors.append(
                {
                    "id": f"S{number + 1}",
                    "offset": (offset_m - position_m).tolist(),
                    "channels": channels,
                }
            )
            samples = motion[first + number, -len(components) :].astype(np.float32)
            block = Block(tuple(stem + c for c in components), START_NS, rate_hz, samples)
            append_block(folder / "data.mseed", block)
        groups.append({"id": name, "position": position_m.tolist(), "sensor": sensors})
    table = {"name": "made up", "band": [float(hz) for hz in band_hz], "group": groups}
    (folder / "site.toml").write_text(tomlkit.dumps(table))
    arguments = [folder / "site.toml", folder / "data.mseed", "--out", folder / "ground"]
    if not len(sources_m):
        return arguments
    shot_ns = round(1e9 * SHOT_SAMPLES / RATE_HZ)
    rows = [
        f"{to_datetime(START_NS + n * shot_ns).isoformat()},{east},{north}"
        for n, (east, north) in enumerate(sources_m, start=1)
    ]
    (folder / "shots.csv").write_text("\n".join(["time,east,north", *rows, ""]))
    return [*arguments, "--shots", folder / "shots.csv"]
