"""What checks are given to inspect."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...wavefield.arrays import Mask, Real
from ...wavefield.calibration.planting import Planting
from ...wavefield.qc.comparison import Comparison
from ...wavefield.spectra.epoch import Epoch
from ..model.model import Model


@dataclass(frozen=True, eq=False)
class Seconds:
    """Seconds of equal length. Arrays have the shape (seconds, channels), and levels are in m/s.

    What a check finds in one second must not depend on the others.
    """

    rate_hz: float
    swings: Real
    """Shape (seconds, channels, time): counts less their mean, with NaN where there are none."""
    rms_counts: Real
    rms: Real
    offset: Real
    peak: Real
    present: Real
    """How many samples came."""
    missing: NDArray[np.int64]
    clipped: NDArray[np.int64]
    filled: Mask
    """Whether a stretch of one value ends abruptly."""
    mistimed: Mask
    timing_quality: Real


@dataclass(frozen=True, eq=False)
class Stamps:
    """How each channel's stamps stand at the end of a second."""

    torn: Mask
    unsteady: Mask


@dataclass(frozen=True, eq=False)
class ComparedEpoch:
    """An epoch, once its sensors have been held against their neighbours."""

    epoch: Epoch
    comparison: Comparison
    energies: Real
    """Of the sound surface sensors: shape (sensors, bins, frames)."""
    model: Model


@dataclass(frozen=True, eq=False)
class Calibration:
    """Each sensor's response in a new model, against what the site file says of it."""

    plantings: list[Planting]
    delay_s: Real
    """Shape (sensors, 3)."""
