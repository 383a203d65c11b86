"""Faults on request, written KIND[:VALUE][@FROM[-UNTIL]] with times in seconds from the start."""

import math
import random
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...protocol.base.blocks import Block, Samples
from ...protocol.base.errors import InputError
from ...protocol.base.units import SECOND_NS
from ...protocol.site.schema import Site, Source

SENSOR_FAULTS = ("dead", "reversed", "swapped", "gain", "noisy", "spiky", "hum", "clipped")
_NUMBERS = {
    "clock-step": (-2.0, -1e9, 1e9),
    "drift": (20.0, -1e4, 1e4),
    "drop": (0.01, 0.0, 1.0),
    "duplicate": (0.01, 0.0, 1.0),
    "corrupt": (1e-4, 0.0, 0.1),
    "garbage": (0.05, 0.0, 1.0),
}
"""The default value, and its limits. A step is in seconds and a drift in parts per million.

The rest are chances: for each block (drop, duplicate), byte (corrupt) or message (garbage).
"""
_KINDS = (*SENSOR_FAULTS, *_NUMBERS, "unlocked", "unplug")
_SPELLING = re.compile(r"([a-z-]+)(?::(.+?))?(?:@(\d+\.?\d*)(?:-(\d+\.?\d*))?)?")


@dataclass(frozen=True)
class Fault:
    """One fault, and the span in which it acts. Only a sensor's fault has `channels`."""

    kind: str
    from_s: float
    until_s: float
    value: float = 0.0
    channels: tuple[str, ...] = ()


def parse_faults(site: Site, source: Source, texts: Sequence[str]) -> list[Fault]:
    """Raises `InputError` for a text that is misspelled, or does not suit this source."""
    return [_parse(site, source, text) for text in texts]


def _parse(site: Site, source: Source, text: str) -> Fault:
    found = _SPELLING.fullmatch(text)
    if not found or found[1] not in _KINDS:
        raise InputError(
            f"the fault {text!r:.60} is not like reversed:G01/S3@10-40 or corrupt:1e-4; "
            f"the kinds are {', '.join(_KINDS)}"
        )
    kind, value = found[1], found[2]
    fault = Fault(kind, float(found[3] or 0), float(found[4] or math.inf))
    if kind in ("corrupt", "garbage") and source.kind == "simulator":
        raise InputError(f"the fault {kind} needs a wire: use it with `gradnode simulate`")
    if kind in SENSOR_FAULTS:
        sensors = {f"{g.id}/{s.id}": s.channels for g in site.groups_of(source) for s in g.sensor}
        if value not in sensors:
            example = f"{kind}:{next(iter(sensors), 'G01/S1')}"
            raise InputError(
                f"the fault {text!r:.60} names no sensor of this source: try {example}"
            )
        return replace(fault, channels=sensors[value])
    default, lowest, highest = _NUMBERS.get(kind, (0.0, 0.0, 0.0))
    try:
        if lowest <= (number := float(value or default)) <= highest:
            return replace(fault, value=number)
    except ValueError:
        pass
    raise InputError(f"the fault {text!r:.60} needs a number from {lowest:g} to {highest:g}")


class Faults:
    """Applies the faults that are active at `elapsed_s`. A seed makes their chances repeat."""

    def __init__(self, faults: Sequence[Fault], seed: int = 0) -> None:
        self._faults = faults
        self._chance, self._noise = random.Random(seed), np.random.default_rng(seed)
        self.elapsed_s = 0.0
        """Of the simulated data; whoever plays it keeps this up."""

    @property
    def is_unplugged(self) -> bool:
        """Whether the cable is out at this moment."""
        return any(self._active("unplug"))

    def spoil_block(self, block: Block, quiet_counts: float) -> list[Block]:
        """`quiet_counts` is the level of the ground between shots."""
        for fault in self._active(*SENSOR_FAULTS):
            if fault.channels[0] in block.channels:
                rows = [block.channels.index(name) for name in fault.channels]
                samples = block.samples.copy()
                samples[rows] = self._spoil_sensor(fault.kind, samples[rows], block, quiet_counts)
                block = replace(block, samples=samples)
        error_s = sum(fault.value for fault in self._active("clock-step")) - sum(
            1e-6 * fault.value * (self.elapsed_s - fault.from_s) for fault in self._active("drift")
        )
        block = replace(
            block,
            start_ns=block.start_ns + round(error_s * SECOND_NS),
            timing_quality=0 if any(self._active("unlocked")) else 100,
        )
        return [] if self._occurs("drop") else [block] * (1 + self._occurs("duplicate"))

    def spoil_message(self, message: bytes) -> Iterator[bytes]:
        """What goes on the wire: perhaps garbage, then the message with any corrupt bytes."""
        if self._occurs("garbage"):
            yield self._chance.randbytes(self._chance.randrange(1, 200))
        spoiled = bytearray(message)
        for fault in self._active("corrupt"):
            count = self._noise.binomial(len(message), fault.value)
            for place in self._chance.sample(range(len(message)), count):
                spoiled[place] ^= self._chance.randrange(1, 256)
        yield bytes(spoiled)

    def _active(self, *kinds: str) -> Iterator[Fault]:
        return (
            f for f in self._faults if f.kind in kinds and f.from_s <= self.elapsed_s < f.until_s
        )

    def _occurs(self, kind: str) -> bool:
        return any(self._chance.random() < fault.value for fault in self._active(kind))

    def _spoil_sensor(self, kind: str, counts: Samples, block: Block, quiet: float) -> Samples:
        times_s = block.start_ns % SECOND_NS / SECOND_NS + np.arange(block.count) / block.rate_hz
        spoiled: dict[str, Samples] = {
            "dead": 0 * counts,
            "reversed": counts * np.array([[1], [1], [-1]]),
            "swapped": counts[[1, 0, 2]],
            "gain": counts / 2,
            "noisy": counts + 20 * quiet * self._noise.normal(size=counts.shape),
            "spiky": counts + 300 * quiet * (self._noise.random(block.count) < 2 / block.rate_hz),
            "hum": counts + 30 * quiet * np.sin(2 * np.pi * 50 * times_s),
            "clipped": counts.clip(-10 * quiet, 10 * quiet),
        }
        return spoiled[kind]
