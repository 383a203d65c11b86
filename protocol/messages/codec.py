"""The wire format: every message is the msgpack pair [version, body]."""

from typing import Annotated, Any, Generic, Literal, TypeVar

import msgspec
import numpy as np
from msgspec import Meta, Struct

from ..base.blocks import Block
from ..base.errors import MessageError
from ..base.units import MAX_RATE_HZ, MAX_TIME_NS, MIN_RATE_HZ, SLOWEST_RECORDED_HZ
from .compression import compress_samples, expand_samples
from .estimates import Estimates
from .reports import Count, Finished, Preview, Quality, Spectra, Text, Trigger
from .shots import ShotWindow, WindowRequest
from .status import NodeStatus, SourceStatus, Watch

VERSION = 1  # of the wire format; a message of any other is refused
# Of one block, unpacked: it bounds what a small message can expand to.
MAX_SAMPLE_BYTES = 14 * 2**20
# Room for the largest block, with its channels' names and the envelope.
MAX_MESSAGE_BYTES = 17 * 2**20

Message = TypeVar("Message")
Report = Quality | Estimates | Trigger | Finished
NodeAside = NodeStatus | Preview | Spectra | ShotWindow
HubAside = Watch | WindowRequest


class _BlockHeader(Struct, frozen=True, kw_only=True, omit_defaults=True):
    channels: Annotated[tuple[Text, ...], Meta(min_length=1, max_length=4096)]
    start_ns: Annotated[int, Meta(ge=-MAX_TIME_NS, le=MAX_TIME_NS)]
    dtype: Literal["<i4", "<f4", "<f8"]
    timing_quality: Annotated[int, Meta(ge=0, le=100)] | None = None

    def __post_init__(self) -> None:
        if len(set(self.channels)) < len(self.channels):
            raise ValueError("a channel is named twice")


class _Input(_BlockHeader, frozen=True, kw_only=True):
    """A block as the map that `zmq` sources take."""

    rate: Annotated[float, Meta(ge=MIN_RATE_HZ, le=MAX_RATE_HZ)]
    data: Annotated[bytes, Meta(min_length=1, max_length=MAX_SAMPLE_BYTES)]

    def unpack(self) -> Block:
        if len(self.data) % (len(self.channels) * np.dtype(self.dtype).itemsize):
            raise MessageError(
                f"{len(self.data)} bytes are not whole samples of {len(self.channels)} channels"
            )
        samples = np.frombuffer(self.data, self.dtype).reshape(len(self.channels), -1)
        return Block(self.channels, self.start_ns, self.rate, samples, self.timing_quality)


class Recorded(_BlockHeader, frozen=True, kw_only=True, tag="block"):
    """A block in a driver's log."""

    rate: Annotated[float, Meta(ge=SLOWEST_RECORDED_HZ, le=MAX_RATE_HZ)]
    count: Annotated[int, Meta(ge=1)]
    packed: bytes
    is_repeat: bool = False

    def unpack(self) -> Block:
        """The block, decompressed. Raises `MessageError` if it is damaged or too large."""
        shape = len(self.channels), self.count
        if shape[0] * shape[1] * np.dtype(self.dtype).itemsize > MAX_SAMPLE_BYTES:
            raise MessageError(f"{shape[0]} channels of {shape[1]} samples are over the limit")
        samples = expand_samples(self.packed, self.dtype, shape)
        return Block(
            self.channels, self.start_ns, self.rate, samples, self.timing_quality, self.is_repeat
        )


class EndOfSource(Struct, frozen=True, tag="end"):
    """The last entry of a source that ends, such as files."""


def recorded(block: Block) -> Recorded:
    """A block as an entry of a driver's log, compressed without loss."""
    dtype: Any = block.samples.dtype.str
    return Recorded(
        channels=block.channels,
        start_ns=block.start_ns,
        rate=block.rate_hz,
        dtype=dtype,
        count=block.count,
        packed=compress_samples(block.samples),
        timing_quality=block.timing_quality,
        is_repeat=block.is_repeat,
    )


class Fetch(Struct, frozen=True, tag="fetch"):
    """A receiver asks for what follows `after`, and has safely stored up to `acknowledged`."""

    log_id: Text
    after: Count
    acknowledged: Count


class Batch(Struct, frozen=True, tag="batch"):
    """Entries that follow `after`, numbered from `first`. With none, it is a heartbeat."""

    stream: Text
    log_id: Text
    after: Count
    first: Count
    newest: Count
    entries: list[bytes]
    present: list[tuple[float, bytes]] = []
    """Ahead of a backlog: the newest entries that say how things stand, each with its age."""


class Aside(Struct, frozen=True, tag="aside"):
    """A message that is in no log, and is not sent again."""

    body: bytes


class _Envelope(Struct, array_like=True):
    version: int
    body: msgspec.Raw


class Codec(Generic[Message]):
    """Encodes and validates one family of messages."""

    def __init__(self, kinds: Any) -> None:
        self._decoder: msgspec.msgpack.Decoder[Message] = msgspec.msgpack.Decoder(kinds)

    def encode(self, message: Message) -> bytes:
        """The message with this release's `VERSION` before it."""
        return msgspec.msgpack.encode((VERSION, message))

    def decode(self, raw: bytes) -> Message:
        """Raises `MessageError` for another version, or for anything outside the family."""
        envelope = _decode(_ENVELOPE, raw)
        if envelope.version != VERSION:
            raise MessageError(
                f"message version {envelope.version} came, but this gradnode speaks {VERSION}: "
                "install the same release on every machine"
            )
        return _decode(self._decoder, envelope.body)


def decode_recorded(raw: bytes) -> Block | None:
    """An entry of a driver's log; None for its end."""
    entry = DRIVER_ENTRIES.decode(raw)
    return entry.unpack() if isinstance(entry, Recorded) else None


def decode_input(raw: bytes) -> Block:
    """One message to a `zmq` source."""
    return _decode(_INPUT, raw).unpack()


def _decode(decoder: msgspec.msgpack.Decoder[Message], raw: bytes | msgspec.Raw) -> Message:
    try:
        return decoder.decode(raw)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError, OverflowError) as error:
        raise MessageError(f"{error!s:.200}") from error


_ENVELOPE = msgspec.msgpack.Decoder(_Envelope)
_INPUT = msgspec.msgpack.Decoder(_Input)

DRIVER_ENTRIES: Codec[Recorded | EndOfSource] = Codec(Recorded | EndOfSource)
NODE_ENTRIES: Codec[Report] = Codec(Report)
TO_SENDER: Codec[Fetch | Aside] = Codec(Fetch | Aside)
TO_RECEIVER: Codec[Batch | Aside] = Codec(Batch | Aside)
DRIVER_ASIDES: Codec[SourceStatus] = Codec(SourceStatus)
NODE_ASIDES: Codec[NodeAside] = Codec(NodeAside)
HUB_ASIDES: Codec[HubAside] = Codec(HubAside)
