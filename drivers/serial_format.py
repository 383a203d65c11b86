"""Our framing for home-built digitizers. docs/serial-framing.md is its specification."""

import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from cobs import cobs

from ..protocol.base.blocks import Samples
from ..protocol.base.errors import MessageError
from ..protocol.base.units import MAX_RATE_HZ, MAX_TIME_NS, SLOWEST_RECORDED_HZ

VERSION = 1  # the first byte of every frame
MAX_FRAME_BYTES = 8192  # fixed by the specification; it bounds what a receiver must buffer
"""On the line, without the zero that ends it."""
_DATA, _IDLE, _ACK, _RESEND = 0x01, 0x02, 0x81, 0x82  # the specification's frame types
_COMMON = struct.Struct("<BBIII")
_SAMPLING = struct.Struct("<qIHBBHH")
_UNKNOWN_CLOCK = 255  # the specification's clock status for no timing quality


@dataclass(frozen=True, eq=False)
class Data:
    """Samples of consecutive channels, `width` bytes each. `boot` changes at each restart."""

    boot: int
    sequence: int
    oldest: int
    """The first frame that the digitizer can still send again."""
    start_ns: int
    rate: tuple[int, int]
    """So many samples in so many seconds."""
    timing_quality: int | None
    first_channel: int
    samples: Samples
    width: int = 4


@dataclass(frozen=True)
class Idle:
    """Sent when there are no samples, so that a lost last frame is noticed."""

    boot: int
    sequence: int
    """Of the next data frame."""
    oldest: int


@dataclass(frozen=True)
class Ack:
    """From the driver: the digitizer may forget these frames."""

    boot: int
    sequence: int
    """Every frame before this one is on the disk, or given up."""


@dataclass(frozen=True)
class Resend:
    """From the driver: send `count` frames again, from `sequence` on."""

    boot: int
    sequence: int
    count: int


Packet = Data | Idle | Ack | Resend


def encode_packet(packet: Packet) -> bytes:
    """With its CRC-32, in COBS, and ended by a zero."""
    match packet:
        case Data():
            kind, third = _DATA, packet.oldest
        case Idle():
            kind, third = _IDLE, packet.oldest
        case Ack():
            kind, third = _ACK, 0
        case Resend():
            kind, third = _RESEND, packet.count
    body = _COMMON.pack(VERSION, kind, packet.boot, packet.sequence, third)
    if isinstance(packet, Data):
        clock = _UNKNOWN_CLOCK if packet.timing_quality is None else packet.timing_quality
        channels = packet.first_channel, len(packet.samples)
        body += _SAMPLING.pack(packet.start_ns, *packet.rate, clock, packet.width, *channels)
        by_byte = np.ascontiguousarray(packet.samples.T, "<i4").view(np.uint8).reshape(-1, 4)
        body += by_byte[:, : packet.width].tobytes()
    return bytes(cobs.encode(body + struct.pack("<I", zlib.crc32(body)))) + b"\0"


def decode_packet(frame: bytes) -> Packet:
    """`frame` is without the zero that ends it."""
    try:
        raw = cobs.decode(frame)
    except cobs.DecodeError as error:
        raise MessageError("a frame is not COBS: check the cable, and `baud`") from error
    body = raw[:-4]
    if len(body) < _COMMON.size or zlib.crc32(body) != int.from_bytes(raw[-4:], "little"):
        raise MessageError("a frame failed its CRC: check the cable, and `baud`")
    version, kind, boot, sequence, third = _COMMON.unpack_from(body)
    if version != VERSION:
        raise MessageError(f"a frame has version {version}, and this gradnode reads {VERSION}")
    if kind in (_DATA, _IDLE) and third > sequence:
        raise MessageError("a frame's oldest number is after its own")
    if kind == _DATA:
        return _decode_data(boot, sequence, third, body[_COMMON.size :])
    others: dict[int, Packet] = {
        _IDLE: Idle(boot, sequence, third),
        _ACK: Ack(boot, sequence),
        _RESEND: Resend(boot, sequence, third),
    }
    if kind not in others:
        raise MessageError(f"a frame has the unknown type {kind}")
    return others[kind]


def _decode_data(boot: int, sequence: int, oldest: int, body: bytes) -> Data:
    size = len(body) - _SAMPLING.size
    if size <= 0:
        raise MessageError("a data frame has no samples")
    start_ns, count, seconds, clock, width, first_channel, channels = _SAMPLING.unpack_from(body)
    if width not in (2, 3, 4) or not channels or size % (width * channels):
        raise MessageError(f"{size} bytes are not {channels} channels of {width}-byte samples")
    if not seconds or not SLOWEST_RECORDED_HZ <= count / seconds <= MAX_RATE_HZ:
        raise MessageError(f"a frame has the impossible rate {count}/{seconds} Hz")
    if abs(start_ns) > MAX_TIME_NS or 100 < clock < _UNKNOWN_CLOCK:
        raise MessageError("a frame has an impossible time or clock status")
    wide = np.zeros((size // width, 4), np.uint8)
    wide[:, 4 - width :] = np.frombuffer(body, np.uint8, offset=_SAMPLING.size).reshape(-1, width)
    samples = (wide.view("<i4") >> 8 * (4 - width)).reshape(-1, channels).T
    quality = None if clock == _UNKNOWN_CLOCK else clock
    rate = count, seconds
    return Data(boot, sequence, oldest, start_ns, rate, quality, first_channel, samples, width)


class PacketScanner:
    """Splits a byte stream at its zeros. It holds no more than one frame's bytes."""

    def __init__(self) -> None:
        self._rest = b""

    def feed(self, received: bytes) -> Iterator[Packet | MessageError]:
        """The packets that these bytes complete. A bad frame gives its error, unraised."""
        *frames, self._rest = (self._rest + received).split(b"\0")
        if len(self._rest) > MAX_FRAME_BYTES:
            frames, self._rest = [*frames, self._rest], b""
        for frame in filter(None, frames):
            try:
                if len(frame) > MAX_FRAME_BYTES:
                    raise MessageError(f"a frame is over {MAX_FRAME_BYTES} bytes: check `baud`")
                yield decode_packet(frame)
            except MessageError as error:
                yield error
