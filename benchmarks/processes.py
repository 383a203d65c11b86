"""Running gradnode as users do, for benchmarks."""

import socket
import sys
import time
from contextlib import contextmanager

import psutil

from gradnode.cli.up import free_addresses
from gradnode.protocol.site.addresses import split_address

COMMAND = [sys.executable, "-P", "-m", "gradnode.cli"]


def live_keys():
    """A site's keys for one `zmq` source and a hub, on free ports."""
    bind, serve, http, listen = free_addresses(4)
    source = {"id": "rack", "kind": "zmq", "bind": bind, "serve": serve}
    return {"source": [source], "hub": {"http": http.removeprefix("tcp://"), "listen": listen}}


@contextmanager
def running(*arguments, serves=None):
    """With `serves`, it waits until that address answers."""
    process = psutil.Popen([*COMMAND, *map(str, arguments)])
    try:
        while serves and process.poll() is None:
            with socket.socket() as probe:
                if not probe.connect_ex(split_address(serves)):
                    break
            time.sleep(0.1)
        yield process
    finally:
        process.terminate()
        process.wait()
