"""The wire format: every message is the msgpack pair [version, body]."""

from typing import Annotated, Any, Generic, Literal, TypeVar

import msgspec
import numpy as np
from msgspec import Meta, Struct

from .blocks import MAX_RATE_HZ, MAX_TIME_NS, MIN_RATE_HZ, Block
from .findings import Findings
from .reports import Count, Finished, Preview, Quality, Text

VERSION = 1
MAX_ENTRY_BYTES = 16 * 2**20
MAX_MESSAGE_BYTES = MAX_ENTRY_BYTES + 2**20

Message = TypeVar("Message")
Report = Quality | Findings | Preview | Finished


class MessageError(ValueError):
    """A message that cannot be used. It is counted and dropped."""


class PackedBlock(Struct, frozen=True):
    """A block as the map that `zmq` sources take."""

    channels: Annotated[tuple[Text, ...], Meta(min_length=1, max_length=4096)]
    start_ns: Annotated[int, Meta(ge=-MAX_TIME_NS, le=MAX_TIME_NS)]
    rate: Annotated[float, Meta(ge=MIN_RATE_HZ, le=MAX_RATE_HZ)]
    dtype: Literal["<i4", "<f4", "<f8"]
    data: Annotated[bytes, Meta(min_length=1, max_length=MAX_ENTRY_BYTES - 2**21)]

    def __post_init__(self) -> None:
        if len(self.data) % (len(self.channels) * np.dtype(self.dtype).itemsize):
            raise ValueError(
                f"{len(self.data)} bytes are not whole samples of {len(self.channels)} channels"
            )
        if len(set(self.channels)) < len(self.channels):
            raise ValueError("a channel is named twice")

    def unpack(self) -> Block:
        samples = np.frombuffer(self.data, self.dtype).reshape(len(self.channels), -1)
        return Block(self.channels, self.start_ns, self.rate, samples)


class Recorded(PackedBlock, frozen=True, tag="block"):
    """A block in a driver's log."""


class EndOfSource(Struct, frozen=True, tag="end"):
    """The last entry of a source that ends, such as files."""


def recorded(block: Block) -> Recorded:
    dtype: Any = block.samples.dtype.str
    return Recorded(block.channels, block.start_ns, block.rate_hz, dtype, block.samples.tobytes())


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


class _Envelope(Struct, array_like=True):
    version: int
    body: msgspec.Raw


class Codec(Generic[Message]):
    """Encodes and validates one family of messages."""

    def __init__(self, kinds: Any) -> None:
        self._decoder: msgspec.msgpack.Decoder[Message] = msgspec.msgpack.Decoder(kinds)

    def encode(self, message: Message) -> bytes:
        return msgspec.msgpack.encode((VERSION, message))

    def decode(self, raw: bytes) -> Message:
        envelope = _decode(_ENVELOPE, raw)
        if envelope.version != VERSION:
            raise MessageError(
                f"message version {envelope.version} came, but this gradnode speaks {VERSION}: "
                "install the same release on every machine"
            )
        return _decode(self._decoder, envelope.body)


def decode_input(raw: bytes) -> Block:
    """One message to a `zmq` source."""
    return _decode(_INPUT, raw).unpack()


def _decode(decoder: msgspec.msgpack.Decoder[Message], raw: bytes | msgspec.Raw) -> Message:
    try:
        return decoder.decode(raw)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError, OverflowError) as error:
        raise MessageError(f"{error!s:.200}") from error


_ENVELOPE = msgspec.msgpack.Decoder(_Envelope)
_INPUT = msgspec.msgpack.Decoder(PackedBlock)

DRIVER_ENTRIES: Codec[Recorded | EndOfSource] = Codec(Recorded | EndOfSource)
NODE_ENTRIES: Codec[Report] = Codec(Report)
FETCHES: Codec[Fetch] = Codec(Fetch)
BATCHES: Codec[Batch] = Codec(Batch)
