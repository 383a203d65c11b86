"""The driver process: read a source, record it, and serve the recording to nodes."""

import logging
import time
from contextlib import ExitStack, closing
from pathlib import Path
from threading import Event

from ..protocol.link.delivery import HEARTBEAT_S, Sender
from ..protocol.link.wire import Wire, wait_for
from ..protocol.messages.codec import DRIVER_ASIDES
from ..protocol.site.keys import link_keys
from ..protocol.site.schema import Site, Source
from ..protocol.storage.folder import exclusive, recording_path
from ..protocol.storage.recording import Recording
from .files import FileDriver
from .gcf import GcfDriver
from .interface import Driver
from .recorder import Recorder
from .seedlink import SeedLinkDriver, stations_of
from .serial_input import SerialDriver, channel_order
from .shake import ShakeDriver, station_of
from .simulation.faults import parse_faults
from .simulator import SimulatorDriver
from .zmq_input import ZmqDriver

_TURN_S = 0.02  # the longest wait for samples, and so about the longest that a node's fetch waits
_logger = logging.getLogger(__name__)


def check_source(site: Site, source: Source) -> None:
    """Raise if the site file leaves its driver in doubt. Opens nothing."""
    match source.kind:
        case "serial":
            channel_order(site, source)
        case "shake":
            station_of(site, source)
        case "seedlink":
            stations_of(site, source)
        case "simulator":
            parse_faults(site, source, source.faults)


def open_driver(site: Site, source: Source, place: bytes) -> Driver:
    """The driver for the source's kind, going on from `place`, which is empty at first."""
    match source.kind:
        case "files":
            return FileDriver(site, source, place)
        case "gcf":
            return GcfDriver(source, place)
        case "seedlink":
            return SeedLinkDriver(site, source, place)
        case "serial":
            return SerialDriver(site, source, place)
        case "shake":
            return ShakeDriver(site, source)
        case "simulator":
            return SimulatorDriver(site, source)
        case "zmq":
            return ZmqDriver(source)


def run_driver(site: Site, source: Source, data_dir: Path, stop: Event) -> None:
    """A block reaches a node, and is acknowledged, only after it is on the disk."""
    path, address, keys = (
        recording_path(data_dir, source.id),
        site.serve_address(source),
        link_keys(site),
    )
    with ExitStack() as stack:
        stack.enter_context(exclusive(path, "a driver"))
        recording = stack.enter_context(closing(Recording(path)))
        wire = stack.enter_context(closing(Wire.listen(address, keys)))
        place = recording.place_of(source.kind)
        driver = stack.enter_context(closing(open_driver(site, source, place)))
        recorder, sender = (
            Recorder(site, source, driver, recording),
            Sender(source.id, recording, wire),
        )
        _logger.info("recording %s to %s, serving on %s", driver.address, path, address)
        status_due_s = 0.0
        while not stop.is_set():
            if recorder.is_done:
                wait_for([wire], _TURN_S)
            else:
                recorder.turn(_TURN_S)
            sender.serve()
            if time.monotonic() >= status_due_s:
                status_due_s = time.monotonic() + HEARTBEAT_S
                sender.tell(DRIVER_ASIDES.encode(recorder.status(wire.rejections.report())))
        if source.kind != "files":
            recorder.turn(0)  # what is already in the queues
        recorder.flush()
        if recorder.unrecorded_blocks:
            raise OSError(f"{recorder.unrecorded_blocks} blocks could not be written to {path}")
