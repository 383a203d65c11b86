"""The process behind `gradnode simulate`: a source's digitizer, as its driver would meet it."""

import time
from contextlib import closing
from dataclasses import replace
from threading import Event

import numpy as np

from ...protocol.base.blocks import Block
from ...protocol.base.errors import InputError
from ...protocol.formats.seed_ids import is_seed_id
from ...protocol.site.schema import SimulatorSource, Site, Source
from ..serial_input import channel_order
from ..shake import station_of
from .faults import Faults
from .gcf_player import GcfPlayer, require_gcf_streams
from .network_players import ShakePlayer, ZmqPlayer
from .player import Player
from .seedlink_player import SeedLinkPlayer
from .serial_player import SerialPlayer
from .stream import SimulatedStream

_TURN_S = 0.01  # the wait for replies; short beside a block, so that none is sent late
_DRAIN_S = 5.0  # at the end, for resends and acknowledgements; a driver may never come
_COUNTS_PER_M_PER_S = 1e9  # floats are scaled to this for a wire: sensor noise is 10 counts


def open_player(site: Site, source: Source, rate_hz: float, faults: Faults) -> Player:
    """The digitizer for the source's kind. Raises `InputError` if it cannot be played."""
    names = source.wire_names(site.channels_of(source))
    match source.kind:
        case "gcf":
            require_gcf_streams(names, rate_hz)
            return GcfPlayer(source.port, faults)
        case "serial":
            return SerialPlayer(source.port, channel_order(site, source), faults)
        case "zmq":
            return ZmqPlayer(source.bind, faults)
        case "shake":
            return ShakePlayer(source.bind, station_of(site, source), faults)
        case "seedlink" if all(map(is_seed_id, names)):
            return SeedLinkPlayer(source.address, faults)
        case "seedlink":
            raise InputError("SeedLink needs channels like XX.G01.01.GP?: correct `channels`")
        case _:
            raise InputError(f"source {source.id} is of the kind {source.kind}, which has no wire")


def run_digitizer(
    site: Site,
    source: Source,
    settings: SimulatorSource,
    faults: Faults,
    speed: float,
    duration_s: float,
    stop: Event,
) -> None:
    """Play `duration_s` of data at `speed` times real time, then let the last be delivered."""
    gains = [g for group in site.groups_of(source) for one in group.sensor for g in one.gain]
    scale = max(1.0, _COUNTS_PER_M_PER_S / min(gains, default=1.0))
    with closing(open_player(site, source, settings.rate, faults)) as player:
        stream = SimulatedStream(site, settings, site.groups_of(source), faults, speed)
        while not stop.is_set() and faults.elapsed_s < duration_s:
            blocks = stream.read(0)
            for block in blocks:
                player.offer(_as_sent(source, block, scale))
            player.tend(0 if blocks else _TURN_S)
        until_s = time.monotonic() + _DRAIN_S
        while not (stop.is_set() or player.is_drained) and time.monotonic() < until_s:
            player.tend(_TURN_S)


def _as_sent(source: Source, block: Block, scale: float) -> Block:
    samples = block.samples
    if samples.dtype.kind == "f" and source.kind != "zmq":
        # The site's gains are too low for whole counts, so levels will read too high.
        samples = np.rint(samples * scale).clip(-(2**30), 2**30).astype(np.int32)
    return replace(block, channels=tuple(source.wire_names(block.channels)), samples=samples)
