"""What every long-running process does first: logging, and a way to be stopped."""

import logging
import os
import signal
import threading
from pathlib import Path

from ..protocol.site.schema import Site
from ..protocol.site.site_file import read_site

SUPERVISED_VARIABLE = "GRADNODE_SUPERVISED"


def stop_on_signals() -> threading.Event:
    """An event that SIGINT, SIGTERM and SIGHUP set, in place of ending the process."""
    stop = threading.Event()
    numbers = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup ignores it on purpose
        numbers.append(signal.SIGHUP)
    for number in numbers:
        signal.signal(number, lambda *_: stop.set())
    return stop


def begin_role(site_path: Path, name: str) -> tuple[Site, threading.Event]:
    """Start logging under `name`. Returns the site, and the event that asks the role to stop."""
    stop = stop_on_signals()
    is_supervised = SUPERVISED_VARIABLE in os.environ
    logging.basicConfig(
        level=logging.WARNING if is_supervised else logging.INFO,
        format=f"%(asctime)s {name.replace('%', '%%')}: %(message)s",
        datefmt="%H:%M:%S",
    )
    if is_supervised:
        threading.Thread(target=_stop_with_supervisor, args=(stop,), daemon=True).start()
    return read_site(site_path), stop


def _stop_with_supervisor(stop: threading.Event) -> None:
    """The supervisor holds our standard input open, so this returns however it ends."""
    while os.read(0, 1024):
        pass
    stop.set()
