"""Each channel's amplitude against the group's. These match even where waves are too short to."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Mask, sorted_median
from ..calibration.responses import Responses
from ..spectra.epoch import Epoch, Motion
from .agreement import WEAK_SHARE

# Power over the group's, in this share of the bands. Sound sensors differ by a factor of 2 or 3.
_NOISY_POWER_RATIO, _NOISY_BAND_SHARE = 6.0, 0.3
# The same for a wrong gain, which is a smaller change but shows in nearly all bands.
_GAIN_POWER_RATIO, _GAIN_BAND_SHARE = 1.8, 0.75
_FAINT_POWER_RATIO = 0.01


@dataclass(frozen=True, eq=False)
class RelativeAmplitude:
    """What stands out in one epoch."""

    noisy: Mask
    """Channels far above the group in many bands, shape (sensors, 3)."""
    off_level: Mask
    """Sensors with a component above, or below, the group in nearly all bands."""
    faint: Mask
    """Channels with under a tenth of the group's motion, shape (sensors, 3)."""


def compare_amplitudes(
    epoch: Epoch, motion: Motion, responses: Responses, surface: Sequence[int]
) -> RelativeAmplitude:
    """Against the median of these surface sensors, of which it takes three."""
    if len(surface) < 3:
        nothing = np.zeros((len(epoch.present), 3), dtype=np.bool_)
        return RelativeAmplitude(nothing, nothing[:, 0], nothing)
    power = epoch.bands.sums(motion.power)
    # Between the shots, and over all.
    levels = np.array([sorted_median(power, axis=-1), power.mean(axis=-1)]).transpose(0, 3, 1, 2)
    group = sorted_median(levels[:, :, surface], axis=2)[:, :, None]
    floor = WEAK_SHARE * group.sum(axis=-1, keepdims=True)
    # Undoing a low gain raises the digitizer's noise, which is no second fault.
    gains = np.minimum(np.sum(responses.matrix**2, axis=1), 1)
    is_loud = levels * gains > _NOISY_POWER_RATIO * (group + floor)
    noisy = np.mean(is_loud, axis=1).max(axis=0) > _NOISY_BAND_SHARE
    ratios = (levels[1] + floor[1] / 10 + 1e-300) / (group[1] + floor[1] / 10 + 1e-300)
    off = np.maximum((ratios > _GAIN_POWER_RATIO).sum(0), (ratios < 1 / _GAIN_POWER_RATIO).sum(0))
    whole = group[1].sum(axis=0)
    faint = (levels[1].sum(axis=0) < _FAINT_POWER_RATIO * whole) & (whole > floor[1].sum(axis=0))
    components = np.abs(responses.matrix).argmax(axis=2)
    return RelativeAmplitude(
        np.take_along_axis(noisy, components, axis=1) & epoch.present[:, None],
        off.max(axis=1) >= _GAIN_BAND_SHARE * len(ratios),
        np.take_along_axis(faint, components, axis=1) & epoch.present[:, None],
    )
