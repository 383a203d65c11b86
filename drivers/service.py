"""The driver process: read a source, record it, and serve the recording to nodes."""

import logging
import time
from contextlib import ExitStack, closing
from pathlib import Path
from threading import Event

from ..protocol.errors import InputError
from ..protocol.link import Sender
from ..protocol.log import Log
from ..protocol.messages import DRIVER_ENTRIES, EndOfSource, recorded
from ..protocol.site import FileSource, SimulatorSource, Site, Source, ZmqSource
from ..protocol.storage import exclusive, recording_path
from ..protocol.wire import Wire, wait_for
from .files import FileDriver
from .interface import Driver
from .simulator import SimulatorDriver
from .zmq_input import ZmqDriver

_TURN_S = 0.02
_SILENCE_WARNING_S = 10.0
_logger = logging.getLogger(__name__)


def require_driver(source: Source) -> FileSource | SimulatorSource | ZmqSource:
    if not isinstance(source, FileSource | SimulatorSource | ZmqSource):
        raise InputError(
            f"source {source.id}: there is no driver for the kind {source.kind!r} in this "
            "release; use zmq, files or simulator"
        )
    return source


def open_driver(site: Site, source: Source, recorded_blocks: int) -> Driver:
    source = require_driver(source)
    match source.kind:
        case "files":
            return FileDriver(site, source, recorded_blocks)
        case "simulator":
            return SimulatorDriver(site, source)
        case "zmq":
            return ZmqDriver(source)


def run_driver(site: Site, source: Source, data_dir: Path, stop: Event) -> None:
    """A block reaches a node only after it is on the disk."""
    path = recording_path(data_dir, source.id)
    with ExitStack() as stack:
        stack.enter_context(exclusive(path, "a driver"))
        log = stack.enter_context(closing(Log(path)))
        driver = stack.enter_context(closing(open_driver(site, source, log.newest)))
        wire = stack.enter_context(closing(Wire.listen(site.serve_address(source))))
        sender = Sender(source.id, log, wire, discard=False)
        _logger.info("recording to %s, serving on %s", path, site.serve_address(source))
        last_data_s: float | None = time.monotonic()
        while not stop.is_set():
            if driver.ended and log.newest:
                wait_for([wire], _TURN_S)
            elif _record(driver, log):
                last_data_s = time.monotonic()
            elif last_data_s and time.monotonic() - last_data_s > _SILENCE_WARNING_S:
                _logger.warning("no data for %g s; still waiting", _SILENCE_WARNING_S)
                last_data_s = None
            sender.serve()


def _record(driver: Driver, log: Log) -> bool:
    entries = [DRIVER_ENTRIES.encode(recorded(block)) for block in driver.read(_TURN_S)]
    if driver.ended:
        entries.append(DRIVER_ENTRIES.encode(EndOfSource()))
    log.append(entries)
    return bool(entries)
