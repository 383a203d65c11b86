"""What one epoch says of each sensor against its neighbours, and what is kept for the next."""

from dataclasses import dataclass, field

from ..arrays import Complex, Mask, Real
from ..calibration.responses import Responses
from .agreement import Agreement
from .diagnosis import Diagnosis
from .pickup import Moving
from .tears import Trial

GROSS = 0.3
"""Disagreement: that of a turn by 45 degrees, or of a gain of 2.4."""


@dataclass(eq=False)
class Comparison:
    """How each sensor compares with its neighbours in one epoch."""

    agreement: Agreement
    moving: Moving
    apart: Real
    """Each sensor's disagreement with the majority; NaN where it could not be judged."""
    noisy: Mask
    """Shape (sensors, 3), like the next three: far above the group, or moving on its own."""
    weak: Mask
    out_of_step: Mask
    unproven: Mask
    """Channels that failed before, and have had no chance to show that they follow again."""
    passed: Mask
    """Sensors that were judged, and against which nothing spoke."""
    is_askew: Mask
    """Sensors whose gain or attitude seems wrong, though they move with the others."""
    is_doubtful: Mask
    """Sensors that do not fit their partners, whichever of them is to blame."""
    corrections: dict[int, Responses] = field(default_factory=dict)
    """New responses for the sensors whose fault has been found."""
    estimated: dict[int, float] = field(default_factory=dict)
    """Those of them whose correction is no more than an estimate, with the sigma that a
    calibration must reach before they are as good as the others."""
    judged_tears: dict[int, bool] = field(default_factory=dict)
    """For those whose tear is settled now, whether it has spoiled anything."""

    @property
    def suspects(self) -> Mask:
        """Sensors that are far from their neighbours."""
        return self.apart > GROSS


@dataclass(eq=False)
class Evidence:
    """What speaks against one sensor, since it last agreed with its neighbours."""

    cells: list[tuple[Complex, Complex, Real, Mask]] = field(default_factory=list)
    """For each epoch: the arguments of `diagnose`."""
    epochs: int = 0
    explanation: Diagnosis | None = None
    is_known: bool = False
    """Whether that is no more than the response that it has already."""
    is_rewired: bool = False
    """Whether other leads, or the repair of a fault, explain most of the difference."""

    @property
    def is_explained(self) -> bool:
        """Whether a correction is in sight."""
        return self.is_rewired or self.explanation is not None


@dataclass(eq=False)
class NeighbourHistory:
    """All that the check carries from one epoch to the next."""

    epochs: int = 0
    verified: set[int] = field(default_factory=set)
    """Sensors that have agreed with their neighbours at some time."""
    evidence: dict[int, Evidence] = field(default_factory=dict)
    trials: dict[int, Trial] = field(default_factory=dict)
    askew: dict[int, list[tuple[Real, Real]]] = field(default_factory=dict)
    """A sensor's mismatch and its limits, in the last epochs since it stood out."""
    sound: Responses | None = None
    """Each sensor's, when it last had no fault. A correction builds on that calibration."""
