"""Lossless packing of samples: differences, sorted by byte, then Zstandard with a checksum."""

import numpy as np
import zstandard

from ..base.blocks import Samples
from ..base.errors import MessageError

# The fastest ordinary level, as a driver packs every block before it records it.
_COMPRESSOR = zstandard.ZstdCompressor(level=1, write_checksum=True)
_DECOMPRESSOR = zstandard.ZstdDecompressor()


def compress_samples(samples: Samples) -> bytes:
    """Only int32 is differenced: differences of floats could not be undone exactly."""
    if samples.dtype.kind == "i":
        steps = np.diff(samples, axis=1, prepend=np.int32(0))
        samples = (steps << 1) ^ (steps >> 31)  # small steps of either sign get zero high bytes
    by_byte = np.ascontiguousarray(samples).view(np.uint8).reshape(-1, samples.itemsize).T
    return _COMPRESSOR.compress(by_byte.tobytes())


def expand_samples(packed: bytes, dtype: str, shape: tuple[int, int]) -> Samples:
    """The inverse of `compress_samples`. The size is checked before anything is expanded."""
    width = np.dtype(dtype).itemsize
    try:
        if zstandard.frame_content_size(packed) != shape[0] * shape[1] * width:
            raise MessageError("its samples are not as many as it says")
        raw = _DECOMPRESSOR.decompress(packed)
    except zstandard.ZstdError as error:
        raise MessageError(f"its samples are damaged: {error}") from error
    by_sample = np.empty((shape[0] * shape[1], width), dtype=np.uint8)
    for number, plane in enumerate(np.frombuffer(raw, np.uint8).reshape(width, -1)):
        by_sample[:, number] = plane  # several times as fast as a transposed copy
    samples: Samples = by_sample.view(dtype).reshape(shape)
    if samples.dtype.kind == "i":
        steps = (samples.view("<u4") >> 1).view("<i4") ^ -(samples & 1)
        samples = np.cumsum(steps, axis=1, dtype=np.int32)
    return samples
