"""ZeroMQ sockets with finite queues, size limits, heartbeats and no linger."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Self, TypeVar

import zmq

from .errors import InputError
from .messages import MAX_MESSAGE_BYTES, MessageError

Message = TypeVar("Message")

_MESSAGES_PER_TURN = 256
_WARNING_INTERVAL_S = 10.0
_logger = logging.getLogger(__name__)


class Rejections:
    """Counts unusable messages, and warns of them without flooding the log."""

    def __init__(self, where: str) -> None:
        self.count = 0
        self._where = where
        self._next_warning_s = 0.0

    def note(self, error: Exception) -> None:
        self.count += 1
        if time.monotonic() >= self._next_warning_s:
            self._next_warning_s = time.monotonic() + _WARNING_INTERVAL_S
            _logger.warning("dropped a message %s (%d so far): %s", self._where, self.count, error)


class Wire:
    """One socket. A peer is the routing id on a listening wire, and empty on any other."""

    def __init__(self, kind: zmq.SocketType, address: str) -> None:
        self.rejections = Rejections(f"on {address}")
        self.dials = kind == zmq.DEALER
        self._routed = kind == zmq.ROUTER
        self.socket: zmq.Socket[bytes] = zmq.Context.instance().socket(kind)
        self.socket.set(zmq.LINGER, 0)
        self.socket.set(zmq.MAXMSGSIZE, MAX_MESSAGE_BYTES)
        self.socket.set(zmq.SNDHWM, 16)
        self.socket.set(zmq.RCVHWM, 16)
        if kind != zmq.PULL:
            self.socket.set(zmq.HEARTBEAT_IVL, 2_000)
            self.socket.set(zmq.HEARTBEAT_TIMEOUT, 10_000)
        try:
            if self.dials:
                self.socket.set(zmq.IMMEDIATE, True)
                self.socket.set(zmq.CONNECT_TIMEOUT, 5_000)
                self.socket.connect(address)
            else:
                self.socket.bind(address)
        except zmq.ZMQError as error:
            self.socket.close()
            raise InputError(
                f"cannot use {address}: {zmq.strerror(error.errno or 0)}; "
                "stop the program that holds it, or change the address in the site file"
            ) from error

    @classmethod
    def listen(cls, address: str) -> Self:
        return cls(zmq.ROUTER, address)

    @classmethod
    def dial(cls, address: str) -> Self:
        return cls(zmq.DEALER, address)

    @classmethod
    def collect(cls, address: str) -> Self:
        """Takes what PUSH sockets send."""
        return cls(zmq.PULL, address)

    def send(self, peer: bytes, message: bytes) -> None:
        """Never blocks. What an absent peer misses, it asks for again."""
        with suppress(zmq.Again):
            self.socket.send_multipart([peer, message] if self._routed else [message], zmq.NOBLOCK)

    def receive(self, decode: Callable[[bytes], Message]) -> Iterator[tuple[bytes, Message]]:
        """The usable messages that are waiting, each with its peer."""
        for _ in range(_MESSAGES_PER_TURN):
            try:
                frames = self.socket.recv_multipart(zmq.NOBLOCK)
            except zmq.Again:
                return
            peer = frames.pop(0) if self._routed else b""
            try:
                if len(frames) != 1:
                    raise MessageError(f"it has {len(frames)} frames, not one")
                message = decode(frames[0])
            except MessageError as error:
                self.rejections.note(error)
            else:
                yield peer, message

    def close(self) -> None:
        self.socket.close()


def wait_for(wires: Sequence[Wire], timeout_s: float) -> None:
    """Return when a message waits on any of the wires, or after the timeout."""
    zmq.select([wire.socket for wire in wires], [], [], timeout_s)
