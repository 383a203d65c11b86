"""The miniSEED 2 id under which any channel is exported, and found again."""

import hashlib
import re

import numpy as np

_SEED_ID = re.compile(r"[A-Za-z0-9]{0,2}\.[A-Za-z0-9]{1,5}\.[A-Za-z0-9-]{0,2}\.[A-Za-z0-9]{3}")
_GCF_STREAM = re.compile(r"([A-Z0-9]{1,4})([A-Z0-9])([A-Z0-9])")


def is_seed_id(channel: str) -> bool:
    """Whether it is NET.STA.LOC.CHA, in codes that fit a miniSEED 2 header."""
    return bool(_SEED_ID.fullmatch(channel))


def seed_id(channel: str) -> str:
    """A SEED id is kept, a GCF stream ID is spelled out, and any other name is hashed."""
    if is_seed_id(channel):
        return channel
    if found := _GCF_STREAM.fullmatch(channel):
        serial_number, component, tap = found.groups()
        return f"XX.{serial_number}.0{tap}.GP{component}"
    component = channel[-1] if channel[-1:] in ("E", "N", "Z") else "X"
    stem = channel if component == "X" else channel[:-1]
    code = np.base_repr(int.from_bytes(hashlib.sha256(stem.encode()).digest()[:7]), 36).zfill(7)
    return f"XX.{code[-7:-2]}.{code[-2:]}.GP{component}"
