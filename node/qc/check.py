"""What a QC check is. Each lives in a module of `checks/`, and is named in its list."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from ...protocol.messages.flags import FlagCode
from ...protocol.site.schema import COMPONENTS
from ...wavefield.arrays import Mask, Real
from ..model.layout import Layout

Window = TypeVar("Window")
_CLEARING_SHARE = 0.7  # of a limit: successive fits differ by less than the rest


@dataclass(frozen=True)
class Rule:
    """When a flag rises and clears, counted in the check's own windows."""

    windows_to_raise: float
    windows_to_clear: int
    memory: float = 0.0
    """The share of the evidence for a fault that outlasts a window without any."""


AT_ONCE = Rule(1, 1)
"""For checks on a calibration, which has weighed its evidence already."""


class Evidence(NamedTuple):
    """By channel: the shape is (sensors, 3) or flat, after an axis of seconds for `Seconds`."""

    faulty: Mask
    judged: Mask | bool = True
    """The flags of channels that could not be judged stay as they are."""
    messages: Mapping[int | None, str] = MappingProxyType({})
    """For a sensor, or under None for the group: words to use in place of the check's usual."""
    harmful: Mask | None = None
    """For `Seconds`: the channels that spoil the products, if not all the faulty ones do."""


class Check(ABC, Generic[Window]):
    """Looks for one kind of fault. Its code's severity, advice and effect are in `FlagCode`."""

    code: ClassVar[FlagCode]
    window: ClassVar[type]
    """What it inspects: `Seconds`, `Stamps`, a `ComparedEpoch`, or each new `Calibration`."""
    rule: ClassVar[Rule]
    finding: ClassVar[str] = ""
    """What is wrong, with {} for the components."""
    spoils_products = True
    """Whether what it finds reaches the products, so that its code's effect applies."""
    is_lasting = True
    """Whether the fault is there for as long as its flag stands, and not only where it shows."""

    def __init__(self, layout: Layout, band_hz: tuple[float, float]) -> None:
        self.layout, self.band_hz = layout, band_hz

    @abstractmethod
    def inspect(self, window: Window, raised: Mask) -> Evidence:
        """`raised` are this check's flags, of the shape (sensors, 3). A check on `Seconds` is
        given many at once, and must not use it."""

    def save(self) -> Any:
        """What it carries from one window to the next, for a checkpoint. Most carry nothing."""
        return None

    def restore(self, saved: Any) -> None:
        """Go on from what `save` gave."""
        return

    def advise(self, finding: str) -> str:
        """A finding, with what to do about it."""
        return f"{finding}: {self.code.advice}"


def exceeds(values: Real, limit: float, raised: Mask) -> Mask:
    """Whether sizes (sensors, ...) pass a limit. A flagged sensor clears only well inside it."""
    return np.abs(values) > limit * np.where(raised.any(axis=1, keepdims=True), _CLEARING_SHARE, 1)


def letters(components: Mask) -> str:
    """The chosen ones of E, N and Z."""
    return "".join(letter for letter, is_on in zip(COMPONENTS, components, strict=True) if is_on)
