"""The reference group: 3 x 3 sensors at 1 m and one buried, at 1 kHz, under a shot every 5 s."""

import numpy as np

from gradnode.drivers.simulation.shots import simulate_shot
from gradnode.protocol.base.blocks import Block
from gradnode.protocol.formats.miniseed_writer import make_records
from gradnode.protocol.site.plans import Plan
from gradnode.protocol.site.schema import SimulatorSource, Site

RATE_HZ = 1000.0
START_NS = 1_780_315_200 * 10**9
LOOP_S = 120


def reference_site(count=1, **keys):
    groups = Plan("grid", 1.0, 1.0).line_of_groups(count, 25.0)
    for group in groups:
        group["sensor"] = [sensor | {"gain": 2e9} for sensor in group["sensor"]]
    return Site.model_validate({"name": "Reference", "band": [5, 160], "group": groups} | keys)


def reference_counts():
    """Two minutes, of shape (30, time). Longer records repeat them."""
    site, source = reference_site(), SimulatorSource(id="a", kind="simulator")
    shots = (simulate_shot(site, source, site.group[0], n) for n in range(LOOP_S // 5))
    return np.hstack([shot.samples for shot in shots])


def looped(counts, channels, seconds):
    for first_s in range(0, seconds, LOOP_S):
        samples = counts[:, : round(RATE_HZ * (seconds - first_s))]
        yield Block(tuple(channels), START_NS + first_s * 10**9, RATE_HZ, samples)


def write_record(path, counts, channels, seconds):
    with path.open("wb") as file:
        for block in looped(counts, channels, seconds):
            for name, row in zip(block.channels, block.samples, strict=True):
                file.writelines(make_records(name, block.start_ns, RATE_HZ, row))
    return path
