"""The QC checks, a module each. To add one, write its module and name it here."""

from pkgutil import resolve_name
from typing import Any

from ..check import Check

_NAMES = (
    "dead:Dead",
    "clipped:Clipped",
    "spiky:Spiky",
    "hum:Hum",
    "gap:Gap",
    "filled:Filled",
    "mistimed:Mistimed",
    "torn:Torn",
    "jitter:Jitter",
    "unlocked:Unlocked",
    "swapped:Swapped",
    "reversed:Reversed",
    "gain:Gain",
    "rotated:Rotated",
    "tilted:Tilted",
    "delayed:Delayed",
    "noisy:Noisy",
    "weak:Weak",
    "out_of_step:OutOfStep",
    "undersampled:Undersampled",
)

CHECKS: tuple[type[Check[Any]], ...] = tuple(resolve_name(f"{__name__}.{name}") for name in _NAMES)
