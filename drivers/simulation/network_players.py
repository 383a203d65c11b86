"""Digitizers that push over the network: ZeroMQ, and the Raspberry Shake datacast."""

import socket
import time
from collections import deque
from contextlib import suppress

import msgspec
import zmq

from ...protocol.base.blocks import Block
from ...protocol.base.units import SECOND_NS
from ...protocol.site.addresses import split_address
from .faults import Faults

_MOST_QUEUED_MESSAGES = 10_000  # bounds memory while no driver listens; the oldest are then lost
_DATAGRAM_SAMPLES = 250  # as text, they stay well under the driver's limit for a datagram


class ZmqPlayer:
    """A `Player` that pushes msgpack maps, and queues them while no driver listens."""

    def __init__(self, address: str, faults: Faults) -> None:
        self._faults = faults
        self._socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.PUSH)
        self._socket.set(zmq.LINGER, 1000)
        self._socket.set(zmq.IMMEDIATE, 1)
        self._socket.connect(address)
        self._queued = deque[bytes](maxlen=_MOST_QUEUED_MESSAGES)

    @property
    def is_drained(self) -> bool:
        """Whether ZeroMQ has taken every message. Nothing is acknowledged."""
        return not self._queued

    def offer(self, block: Block) -> None:
        """Queue the block as one message."""
        message = {
            "channels": block.channels,
            "start_ns": block.start_ns,
            "rate": block.rate_hz,
            "dtype": block.samples.dtype.str,
            "data": block.samples.tobytes(),
            "timing_quality": block.timing_quality,
        }
        self._queued += self._faults.spoil_message(msgspec.msgpack.encode(message))

    def tend(self, timeout_s: float) -> None:
        """Send what the socket will take, then sleep for the timeout."""
        with suppress(zmq.Again):
            while self._queued and not self._faults.is_unplugged:
                self._socket.send(self._queued[0], zmq.NOBLOCK)
                self._queued.popleft()
        time.sleep(timeout_s)

    def close(self) -> None:
        """ZeroMQ gets a second more to send what it has taken."""
        self._socket.close()


class ShakePlayer:
    """A `Player` with no queue: what it cannot send at once is lost."""

    is_drained = True

    def __init__(self, address: str, station: str, faults: Faults) -> None:
        self._address, self._station, self._faults = split_address(address), station, faults
        self._socket = socket.socket(type=socket.SOCK_DGRAM)

    def offer(self, block: Block) -> None:
        """Send this station's channels now, unless the cable is out."""
        if self._faults.is_unplugged:
            return
        for piece in block.split(_DATAGRAM_SAMPLES / block.rate_hz):
            seconds, rest_ns = divmod(piece.start_ns, SECOND_NS)
            for name, row in zip(piece.channels, piece.samples.tolist(), strict=True):
                station, _, code = name.rpartition(".")
                text = f"{{'{code}', {seconds}.{rest_ns // 1000:06}, {', '.join(map(str, row))}}}"
                if station == self._station:
                    for datagram in self._faults.spoil_message(text.encode()):
                        self._socket.sendto(datagram, self._address)

    def tend(self, timeout_s: float) -> None:
        """Only sleeps, as the datacast takes no replies."""
        time.sleep(timeout_s)

    def close(self) -> None:
        """Release the socket. Nothing is left to send."""
        self._socket.close()
