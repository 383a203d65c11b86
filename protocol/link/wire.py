"""ZeroMQ sockets with finite queues, size limits, heartbeats and no linger."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from typing import Self, TypeVar
from uuid import uuid4

import zmq
from zmq.auth.thread import ThreadAuthenticator
from zmq.utils.monitor import recv_monitor_message

from ..base.errors import InputError, MessageError
from ..messages.codec import MAX_MESSAGE_BYTES
from ..site.addresses import Senders, resolve, split_address
from ..site.keys import Keys
from .rejections import Rejections

Message = TypeVar("Message")

_MESSAGES_PER_TURN = 256  # so that a flood on one socket cannot starve a process's other work
_REDIAL_S = 2.0  # after a refused handshake; slow, as wrong keys take a person to correct
_FAILED_HANDSHAKE = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)


class _OnlyKey:
    def __init__(self, public_key: bytes) -> None:
        self._public_key = public_key

    def callback(self, _domain: str, key: bytes) -> bool:
        return key == self._public_key


class Wire:
    """One socket. A peer is the routing id on a listening wire, and empty on any other."""

    def __init__(
        self,
        kind: zmq.SocketType,
        address: str,
        keys: Keys | None = None,
        senders: Senders | None = None,
    ) -> None:
        self.rejections = Rejections(f"on {address}")
        self.dials = kind == zmq.DEALER
        self._routed, self._senders = kind == zmq.ROUTER, senders
        self._redial_s: float | None = None
        with ExitStack() as stack:
            context: zmq.Context[zmq.Socket[bytes]] = zmq.Context.instance()
            if keys and not self.dials:
                context = stack.enter_context(zmq.Context())  # each has only one authenticator
                _admit_only(keys, context, stack)
            self.socket: zmq.Socket[bytes] = stack.enter_context(context.socket(kind))
            self._configure(keys)
            events = _FAILED_HANDSHAKE | zmq.EVENT_DISCONNECTED
            monitor = self.socket.get_monitor_socket(events, f"inproc://monitor-{uuid4()}")
            self._monitor = stack.enter_context(monitor)
            stack.callback(self.socket.disable_monitor)
            self._attach(address)
            self._resources = stack.pop_all()

    @classmethod
    def listen(cls, address: str, keys: Keys | None = None) -> Self:
        """Serves any number of peers that dial. With keys, only those who have them."""
        return cls(zmq.ROUTER, address, keys)

    @classmethod
    def dial(cls, address: str, keys: Keys | None = None) -> Self:
        """Connects to one listening wire, and again whenever the link breaks."""
        return cls(zmq.DEALER, address, keys)

    @classmethod
    def collect(cls, address: str, senders: Senders | None) -> Self:
        """Takes what PUSH sockets send."""
        return cls(zmq.PULL, address, senders=senders)

    def send(self, peer: bytes, message: bytes) -> None:
        """Never blocks. What an absent peer misses, it asks for again."""
        with suppress(zmq.Again):
            self.socket.send_multipart([peer, message] if self._routed else [message], zmq.NOBLOCK)

    def receive(self, decode: Callable[[bytes], Message]) -> Iterator[tuple[bytes, Message]]:
        """The usable messages that are waiting, each with its peer."""
        self._count_events()
        for _ in range(_MESSAGES_PER_TURN):
            try:
                frames = self.socket.recv_multipart(zmq.NOBLOCK, copy=False)
            except zmq.Again:
                return
            peer = frames.pop(0).bytes if self._routed else b""
            try:
                if len(frames) != 1:
                    raise MessageError(f"it has {len(frames)} frames, not one")
                if self._senders and (refusal := self._senders.refusal(_host_of(frames[0]))):
                    raise MessageError(refusal)
                message = decode(frames[0].bytes)
            except MessageError as error:
                self.rejections.note(error)
            else:
                yield peer, message

    def close(self) -> None:
        """Free the socket at once. What is unsent is dropped."""
        self._resources.close()

    def _configure(self, keys: Keys | None) -> None:
        # ZeroMQ's times are in milliseconds, and TCP's keepalives in seconds.
        options: dict[int, int | bytes] = {
            zmq.LINGER: 0,
            zmq.MAXMSGSIZE: MAX_MESSAGE_BYTES,
            zmq.SNDHWM: 256 if self.dials else 16,
            zmq.RCVHWM: 16,  # messages: few, as each may be large
            zmq.HANDSHAKE_IVL: 5_000,
        }
        if self.socket.type == zmq.PULL:  # a digitizer's library may know no heartbeats
            options |= {zmq.TCP_KEEPALIVE: 1, zmq.TCP_KEEPALIVE_IDLE: 5, zmq.TCP_KEEPALIVE_INTVL: 2}
        else:
            options |= {zmq.HEARTBEAT_IVL: 2_000, zmq.HEARTBEAT_TIMEOUT: 10_000}
        if self.dials:
            options |= {zmq.IMMEDIATE: 1, zmq.CONNECT_TIMEOUT: 5_000, zmq.RECONNECT_IVL: 250}
        if keys and self.dials:
            options |= {
                zmq.CURVE_SERVERKEY: zmq.curve_public(keys.listener.encode()),
                zmq.CURVE_PUBLICKEY: zmq.curve_public(keys.dialer.encode()),
                zmq.CURVE_SECRETKEY: keys.dialer.encode(),
            }
        elif keys:
            options |= {zmq.CURVE_SERVER: 1, zmq.CURVE_SECRETKEY: keys.listener.encode()}
        for option, value in options.items():
            self.socket.set(option, value)

    def _attach(self, address: str) -> None:
        self._address = address
        try:
            if self.dials:
                self.socket.connect(address)
            else:
                host, port = split_address(address)
                self.socket.bind(f"tcp://{resolve(host)}:{port}")
        except zmq.ZMQError as error:
            raise InputError(
                f"cannot use {address}: {zmq.strerror(error.errno or 0)}; "
                "stop the program that holds it, or change the address in the site file"
            ) from error

    def _count_events(self) -> None:
        while self._monitor.poll(0):
            if recv_monitor_message(self._monitor)["event"] == zmq.EVENT_DISCONNECTED:
                # ZeroMQ also cuts off a peer whose message is too large, and does not say so.
                self.rejections.disconnections += 1
            else:
                self.rejections.note(
                    "a peer has other keys, or does not speak ZeroMQ: "
                    "give every machine the same site file and key file"
                )
                self._redial_s = self._redial_s or time.monotonic() + _REDIAL_S
        # After a refusal ZeroMQ never dials again, though the other end may be mended.
        if self.dials and self._redial_s and time.monotonic() >= self._redial_s:
            self._redial_s = None
            with suppress(zmq.ZMQError):
                self.socket.disconnect(self._address)
            self.socket.connect(self._address)


def _admit_only(keys: Keys, context: "zmq.Context[zmq.Socket[bytes]]", stack: ExitStack) -> None:
    authenticator = ThreadAuthenticator(context)
    authenticator.start()
    stack.callback(authenticator.stop)
    authenticator.configure_curve_callback("*", _OnlyKey(zmq.curve_public(keys.dialer.encode())))


def _host_of(frame: zmq.Frame) -> str:
    return str(frame.get("Peer-Address"))


def wait_for(wires: Sequence[Wire], timeout_s: float) -> None:
    """Return when a message waits on any of the wires, or after the timeout."""
    zmq.select([wire.socket for wire in wires], [], [], timeout_s)
