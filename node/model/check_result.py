"""What the checks on an epoch hand to the estimators."""

from dataclasses import dataclass

from ...protocol.messages.reports import Flag
from ...wavefield.arrays import Mask, Real
from ...wavefield.calibration.responses import Responses
from ...wavefield.spectra.epoch import Epoch
from .doubt import Doubt
from .layout import Sensors


@dataclass(frozen=True, eq=False)
class CheckResult:
    """Which sensors of an epoch can be learned from, and what is wrong with the others."""

    epoch: Epoch
    sound: Mask
    usable: Sensors
    """The sound sensors on the surface."""
    energies: Real
    """Of those: shape (sensors, bins, frames)."""
    is_motion: Mask
    """Shape (bins, frames): the cells that are not mere pick-up."""
    corrections: dict[int, Responses]
    """New responses for the sensors whose fault has been found."""
    estimated: dict[int, float]
    """Of those whose correction is only an estimate: the sigma from which it is good enough."""
    verified: frozenset[int]
    left_out: frozenset[int]
    flags: tuple[Flag, ...]
    doubts: tuple[Doubt, ...]
