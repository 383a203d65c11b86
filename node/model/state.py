"""Saved state as bytes: msgpack, with arrays as their raw values. Nothing in it can run."""

from collections.abc import Callable
from typing import Any, TypeVar

import msgspec
import numpy as np

State = TypeVar("State")
_ARRAY = 1  # our number for a msgpack extension


def encode_state(state: object, keep: Callable[[bytes], bytes] = bytes) -> bytes:
    """`keep` may store an array's bytes elsewhere, and return a short reference to them."""

    def encode_array(value: object) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray):
            raise NotImplementedError(f"cannot save a {type(value).__name__}")
        parts = value.dtype.str, value.shape, keep(value.tobytes())
        return msgspec.msgpack.Ext(_ARRAY, msgspec.msgpack.encode(parts))

    return msgspec.msgpack.encode(state, enc_hook=encode_array)


def decode_state(
    content: bytes, kind: type[State], fetch: Callable[[bytes], bytes] = bytes
) -> State:
    """The inverse, with `fetch` undoing `keep`. Parts typed `Any` are left for `restored`."""

    def decode_array(_code: int, raw: memoryview) -> Any:
        dtype, shape, kept = msgspec.msgpack.decode(raw, type=tuple[str, list[int], bytes])
        return np.frombuffer(fetch(kept), dtype).reshape(shape).copy()

    return restored(msgspec.msgpack.decode(content, ext_hook=decode_array), kind)


def restored(decoded: Any, kind: type[State]) -> State:
    """A decoded part of a state, as the type that its owner saved."""
    if isinstance(kind, type) and isinstance(decoded, kind) and kind is not dict:
        return decoded
    return msgspec.convert(decoded, kind, dec_hook=lambda _kind, array: array)
