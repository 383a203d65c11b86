"""A driver and a simulated digitizer, turned by hand over a real line or socket."""

from dataclasses import replace

import numpy as np

from gradnode.drivers.service import open_driver
from gradnode.drivers.simulation.faults import Faults, parse_faults
from gradnode.drivers.simulation.service import open_player
from gradnode.protocol.base.blocks import Block
from gradnode.protocol.site.schema import Site
from support.processes import free_address, free_port, wait_until
from support.sites import START_NS, channels_of, group_table, site_table

RATE_HZ = 250.0
GCF_STREAMS = ("G001E0", "G001N0", "G001Z0")


def counts(seconds, channels=None, seed=0, rate_hz=RATE_HZ):
    """Quiet and loud stretches, so that every width of difference occurs."""
    channels, generator = channels or channels_of(1), np.random.default_rng(seed)
    count = round(seconds * rate_hz)
    scale = np.repeat(generator.choice([10, 1000, 10**6], -(-count // 500)), 500)[:count]
    samples = (scale * generator.normal(size=(len(channels), count))).astype(np.int32)
    return Block(channels, START_NS, rate_hz, samples)


def source_table(kind, folder):
    keys = {
        "gcf": {"port": str(folder / "tty")},
        "serial": {"port": str(folder / "tty")},
        "zmq": {"bind": free_address()},
        "shake": {"bind": f"127.0.0.1:{free_port()}", "rate": RATE_HZ},
        "seedlink": {"address": f"127.0.0.1:{free_port()}"},
    }[kind.removesuffix("3").removesuffix("4")]
    if kind[-1] in "34":
        kind, keys = kind[:-1], keys | {"protocol": int(kind[-1])}
    return {"id": "a", "kind": kind, "serve": free_address()} | keys


class Bench:
    def __init__(self, kind, folder, *faults, **source_keys):
        self.channels = GCF_STREAMS if kind == "gcf" else channels_of(1)
        group = group_table([(0, 0)], sensor_keys={1: {"channels": list(self.channels)}})
        table = site_table(group, source=[source_table(kind, folder) | source_keys])
        self.site = Site.model_validate(table)
        self.source = self.site.source[0]
        self.faults = Faults(parse_faults(self.site, self.source, faults))
        self.player = open_player(self.site, self.source, RATE_HZ, self.faults)
        self.driver = open_driver(self.site, self.source, b"")
        self.recorded, self.place = [], b""
        if kind.startswith("seedlink"):  # a new client gets only what comes after it has asked
            wait_until(lambda: self.turn(20) or self.player.is_drained)

    def send(self, block):
        for piece in replace(block, channels=self.channels).split(0.2):
            self.player.offer(piece)

    def turn(self, times=1):
        for _ in range(times):
            self.player.tend(0)
            self.recorded += self.driver.read(0.002)
            self.place = self.driver.place()
            self.driver.confirm()

    def kill_driver(self):
        """It has read more than it recorded."""
        self.player.tend(0)
        self.driver.read(0.01)
        self.driver.close()
        self.driver = open_driver(self.site, self.source, self.place)

    def wait_for(self, count):
        wait_until(lambda: self.turn(50) or sum(b.samples.size for b in self.recorded) >= count, 60)

    def assert_got(self, sent):
        """Every sample, once, in order, and at its time."""
        self.wait_for(sent.samples.size)
        self.turn(30)
        for name, row in zip(self.channels, sent.samples, strict=True):
            blocks = [block for block in self.recorded if name in block.channels]
            got = np.concatenate([b.samples[b.channels.index(name)] for b in blocks])
            np.testing.assert_array_equal(got, row)
            assert [b.start_ns for b in blocks] == [sent.start_ns, *(b.end_ns for b in blocks[:-1])]
            assert {block.rate_hz for block in blocks} == {sent.rate_hz}

    def close(self):
        self.driver.close()
        self.player.close()
