"""How soon each fault is pinned on its sensor, and how soon its flag clears.

    python -m benchmarks.faults [synthetic] [hour] [SITE FILE]

Given a site file and a record, it injects the faults into four sensors of its first group.
"""

import sys
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from gradnode.protocol.base.blocks import Block
from gradnode.protocol.formats.data_files import DataFiles
from gradnode.protocol.site.site_file import read_site
from gradnode.wavefield import Ground

from . import fields
from .runs import REFERENCE_GROUP, START_NS, run_motion, run_pipeline, site_of

RATE_HZ = 500.0
GROUND = Ground(1200.0, 400.0)


def broken(code, samples, rate_hz, low_hz):
    """One sensor's samples, shape (3, time), as they would be with this fault."""
    generator = np.random.default_rng(0)
    offsets = samples.mean(axis=1, keepdims=True)
    motion, size = samples - offsets, samples[2].std()
    vertical = np.array([[0], [0], [1]])
    count = samples.shape[1]

    def turned(axis, degrees):
        return Rotation.from_euler(axis, degrees, degrees=True).as_matrix() @ motion

    faults = {
        "dead": lambda: motion * (1 - vertical),
        "clipped": lambda: motion.clip(-size, size),
        "spiky": lambda: motion + vertical * 30 * size * (generator.random(count) < 1 / rate_hz),
        "noisy": lambda: motion + vertical * 20 * size * generator.normal(size=count),
        "hum": lambda: motion + 3 * size * np.sin(2 * np.pi * 50.1 * np.arange(count) / rate_hz),
        "reversed": lambda: motion * (1 - 2 * vertical),
        "swapped": lambda: motion[[1, 0, 2]],
        "gain": lambda: motion * (1 + vertical),
        "rotated": lambda: turned("z", 40),
        "tilted": lambda: turned("x", 25),
        "timing": lambda: fields.delayed(motion, 0.06 / low_hz if low_hz < 2 else 0.004, rate_hz),
        "gap": lambda: np.where(np.arange(count) % (3 * rate_hz) < 10, np.nan, motion),
    }
    return faults[code]() + offsets


CODES = [
    "dead",
    "clipped",
    "spiky",
    "noisy",
    "hum",
    "reversed",
    "swapped",
    "gain",
    "rotated",
    "tilted",
    "timing",
    "gap",
]


def inject(site, motion, rate_hz, code, sensor, from_s, until_s):
    span = slice(round(from_s * rate_hz), round(until_s * rate_hz))
    faulty = motion.astype(float)
    faulty[sensor, :, span] = broken(code, faulty[sensor], rate_hz, site.band_of(site.group[0])[0])[
        :, span
    ]
    return run_motion(site, faulty, rate_hz, makes_products=False)


def study(site, motion, rate_hz, sensors, from_s=41, until_s=141):
    before = {flag[:2] for flag in run_motion(site, motion, rate_hz, makes_products=False).flags()}
    print("flags with no fault injected:", sorted(before, key=str))
    for code in CODES:
        for sensor in sensors:
            name = site.group[0].sensor[sensor].id
            outputs = inject(site, motion, rate_hz, code, sensor, from_s, until_s)
            stood_s = outputs.standing_s(code, name)
            others = {flag[:2] for flag in outputs.flags()} - before - {(code, name)}
            result = "missed"
            if stood_s:
                breaks = np.sum(np.diff(stood_s) > 1.5)
                result = f"after {stood_s[0] - from_s:3.0f} s, with {breaks} breaks; "
                result += f"cleared after {stood_s[-1] + 1 - until_s:3.0f} s"
            print(f"{code:9}{name:5}{result}", *sorted(others, key=str))


def planted_arrivals(seconds, seed=0):
    generator = np.random.default_rng(seed)
    motion = fields.distant_arrivals(generator, GROUND, REFERENCE_GROUP, seconds, RATE_HZ)
    return fields.with_noise(generator, fields.sensor_errors(generator, len(motion)) @ motion, 40)


def clean_hour():
    site, generator = site_of(REFERENCE_GROUP), np.random.default_rng(1)
    matrices = fields.sensor_errors(generator, len(REFERENCE_GROUP))

    def blocks():
        for minute in range(60):
            make = fields.ambient_noise if minute % 10 == 5 else fields.distant_arrivals
            motion = make(generator, GROUND, REFERENCE_GROUP, 60, RATE_HZ) * (minute % 10 != 8)
            noise = generator.normal(scale=1e-3, size=motion.shape)
            fade = np.sin(np.linspace(0, np.pi, motion.shape[-1])).clip(0, 0.02) / 0.02
            samples = (matrices @ motion * fade / (motion.std() or 1) / 10 + noise).reshape(30, -1)
            yield Block(
                tuple(site.group[0].channels), START_NS + minute * 60 * 10**9, RATE_HZ, samples
            )

    return run_pipeline(site, blocks(), makes_products=False)


def read_record(site_path, path, seconds):
    site = read_site(site_path)
    channels = site.group[0].channels
    block = next(DataFiles([path]).blocks(channels, seconds))
    rows = [block.channels.index(channel) for channel in channels]
    return site, block.samples[rows].reshape(-1, 3, block.count), block.rate_hz


if __name__ == "__main__":
    chosen = sys.argv[1:] or ["synthetic", "hour"]
    if "synthetic" in chosen:
        study(site_of(REFERENCE_GROUP), planted_arrivals(220), RATE_HZ, sensors=(0, 4, 9))
    if "hour" in chosen:
        print("flags in a clean hour:", clean_hour().flags())
    if paths := [Path(word) for word in chosen if word not in ("synthetic", "hour")]:
        site, motion, rate_hz = read_record(*paths, seconds=240)
        study(site, motion, rate_hz, sensors=range(min(4, len(motion))))
