"""Guralp Compressed Format: blocks, and their frames on a serial line."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ..protocol.base.blocks import Block, Samples
from ..protocol.base.errors import MessageError
from ..protocol.base.units import DAY_NS, SECOND_NS

Counts = TypeVar("Counts", int, Samples)

_EPOCH_NS = 627_264_000 * SECOND_NS  # 1989-11-17, from which GCF counts its days
_HEADER = struct.Struct(">IIIBBBB")
_FRAME_START = 0x47  # "G", which begins each of GCF's serial frames
_FRAME_HEAD_BYTES = 4  # in GCF: the start, a sequence number, and two bytes of size
MAX_RECORDS = 250  # of four bytes each: all that a GCF data block of 1024 bytes holds
_ODD_RATES = {
    157: (0.1, 0),
    161: (0.125, 0),
    162: (0.2, 0),
    164: (0.25, 0),
    167: (0.5, 0),
    171: (400, 8),
    174: (500, 2),
    175: (800, 16),
    176: (1000, 4),
    179: (2000, 8),
    181: (4000, 16),
    182: (625, 5),
    191: (1250, 5),
    193: (2500, 10),
    194: (5000, 20),
}
"""Rate code: the rate in Hz, and into how many parts a start time divides the second."""
_DIFFERENCE_TYPES = {1: ">i4", 2: ">i2", 4: ">i1"}  # by GCF's compression code
_FAILURES_TO_DOUBT_CHECKSUM = 8  # frames in a row; by then another digitizer is likelier than noise
_TEXT = bytes(range(32, 127)) + b"\r\n\t"  # printable ASCII, as a digitizer's console writes it


def decode_block(raw: bytes) -> Block | None:
    """The channel is named by its stream ID. A status block gives None."""
    if len(raw) < _HEADER.size or len(raw) not in _sizes(raw):
        raise MessageError(f"a GCF block of {len(raw)} bytes does not fit its header")
    _, stream, date, _, rate_code, form, records = _HEADER.unpack_from(raw)
    if not rate_code or not records:
        return None
    days, second = divmod(date, 2**17)
    rate_hz, parts = _ODD_RATES.get(rate_code, (rate_code, 0))
    numerator = (form >> 4) + 2 * (form & 8) if parts else 0
    if second > 86_400 or rate_code > 250 or numerator >= (parts or 1):
        raise MessageError("a GCF block has an impossible time or rate")
    first, last = struct.unpack(">ii", raw[16:20] + raw[-4:])
    if len(raw) == 24 + 3 * records:
        triples = np.frombuffer(raw[20:-4], np.uint8).reshape(-1, 3) @ np.array([2**16, 2**8, 1])
        samples, last = _signed_24(first + np.cumsum(triples)), _signed_24(last)
    else:
        samples = first + np.cumsum(np.frombuffer(raw[20:-4], _DIFFERENCE_TYPES[form & 7]))
    samples = samples.astype(np.int32)
    if samples[-1] != last:
        raise MessageError("a GCF block's differences do not add up to its last sample")
    start_ns = (
        _EPOCH_NS + days * DAY_NS + second * SECOND_NS + numerator * SECOND_NS // (parts or 1)
    )
    name = np.base_repr(stream & 0x7FFF_FFFF, 36)
    return Block((name,), start_ns, float(rate_hz), samples[None])


def block_length(rate_hz: float) -> int:
    """The fewest samples from one possible start of a block to the next."""
    return round(rate_hz) // (_rate_code(rate_hz)[1] or 1)


def encode_block(block: Block) -> bytes:
    """One channel, named by its stream ID. As on a serial line, wide differences take 3 bytes."""
    samples = block.samples[0].astype(np.int64)
    differences = np.diff(samples, prepend=samples[0])
    rate_code, parts = _rate_code(block.rate_hz)
    days, rest_ns = divmod(block.start_ns - _EPOCH_NS, DAY_NS)
    second, fraction_ns = divmod(rest_ns, SECOND_NS)
    numerator = round(fraction_ns * parts / SECOND_NS)
    widest = int(np.abs(differences).max())
    packing = next(
        n for n in (4, 2, 1) if n == 1 or (widest < 2 ** (32 // n - 1) and not block.count % n)
    )
    body: bytes = differences.astype(_DIFFERENCE_TYPES[packing]).tobytes()
    if packing == 1 and (_signed_24(samples) == samples).all():
        body = np.frombuffer(body, np.uint8).reshape(-1, 4)[:, 1:].tobytes()
    form = packing | (numerator & 15) << 4 | (numerator & 16) >> 1
    stream, date = int(block.channels[0], 36), days << 17 | second
    header = _HEADER.pack(int("SIM", 36), stream, date, 0, rate_code, form, block.count // packing)
    return header + struct.pack(">i", samples[0]) + body + struct.pack(">i", samples[-1])


def encode_frame(sequence: int, raw: bytes) -> bytes:
    """A block with its serial header, and a checksum that covers both."""
    frame = struct.pack(">BBH", _FRAME_START, sequence % 256, len(raw)) + raw
    return frame + struct.pack(">H", sum(frame) % 2**16)


@dataclass(frozen=True)
class Frame:
    """A block as it came off the line. It is whole if its checksum was right."""

    sequence: int
    raw: bytes
    is_whole: bool

    def reply(self, wanted: int | None = None) -> bytes:
        """An ACK, or with `wanted` a NACK that asks for that frame."""
        s3, s2, s1, s0 = self.raw[4:8]
        return bytes([1, s0, 0, s1, s2, s3] if wanted is None else [2, s0, wanted, s1, s2, s3])


class FrameScanner:
    """Finds frames among console text and noise. It holds no more than one frame's bytes."""

    def __init__(self) -> None:
        self._buffer = bytearray()
        self._sum_starts = [0, _FRAME_HEAD_BYTES]  # Guralp's library and its manual disagree
        self._failures = 0
        self.noise_bytes = 0
        """Skipped, console text apart. The reader resets it."""

    def feed(self, received: bytes) -> Iterator[Frame]:
        """The frames that these bytes complete, also those that fail their checksum."""
        buffer = self._buffer
        buffer += received
        while buffer:
            self._skip(start if (start := buffer.find(_FRAME_START)) >= 0 else len(buffer))
            if len(buffer) < _FRAME_HEAD_BYTES + _HEADER.size:
                return
            size = int.from_bytes(buffer[2:4])
            if size not in _sizes(bytes(buffer[4:20])):
                self._skip(1)
                continue
            end = _FRAME_HEAD_BYTES + size
            if len(buffer) < end + 2:
                return
            frame = Frame(buffer[1], bytes(buffer[4:end]), self._adds_up(end))
            if frame.is_whole:
                del buffer[: end + 2]
            else:
                self._skip(1)
            yield frame

    def _adds_up(self, end: int) -> bool:
        """Once a digitizer has shown its kind of checksum, the other kind is no excuse."""
        stated = int.from_bytes(self._buffer[end : end + 2])
        matching = [n for n in self._sum_starts if sum(self._buffer[n:end]) % 2**16 == stated]
        self._failures = 0 if matching else self._failures + 1
        if matching:
            self._sum_starts = matching
        elif self._failures >= _FAILURES_TO_DOUBT_CHECKSUM:
            self._sum_starts = [0, _FRAME_HEAD_BYTES]
        return bool(matching)

    def _skip(self, count: int) -> None:
        self.noise_bytes += len(self._buffer[:count].translate(None, _TEXT))
        del self._buffer[:count]


def _sizes(header: bytes) -> tuple[int, ...]:
    """Those that a block with this header may have."""
    rate_code, packing, records = header[13], header[14] & 7, header[15]
    if not rate_code:
        return (16 + 4 * records,) if records <= 252 else ()
    if packing not in _DIFFERENCE_TYPES or records > MAX_RECORDS:
        return ()
    return (24 + 4 * records, 24 + 3 * records) if packing == 1 else (24 + 4 * records,)


def _rate_code(rate_hz: float) -> tuple[int, int]:
    for code, (odd_hz, parts) in _ODD_RATES.items():
        if odd_hz == rate_hz:
            return code, parts
    if rate_hz != round(rate_hz) or rate_hz > 250 or round(rate_hz) in _ODD_RATES:
        raise ValueError(f"GCF has no rate of {rate_hz:g} Hz")
    return round(rate_hz), 0


def _signed_24(values: Counts) -> Counts:
    wrapped: Counts = (values + 2**23) % 2**24 - 2**23
    return wrapped
