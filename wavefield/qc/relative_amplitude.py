"""Each channel's level against the group's. Levels match even where waves are too short to."""

from dataclasses import dataclass

import numpy as np

from ...node.align.epochs import Epoch, Motion
from ...node.model.layout import Sensors
from ..arrays import Mask, sorted_median
from ..calibration.responses import Responses
from .agreement import WEAK_SHARE

_NOISY_POWER, _NOISY_BANDS = 6.0, 0.3
_OFF_POWER, _OFF_BANDS = 1.8, 0.75


@dataclass(frozen=True, eq=False)
class Loudness:
    noisy: Mask
    """Channels far above the group in many bands, shape (sensors, 3)."""
    off_level: Mask
    """Sensors with a component above, or below, the group in nearly all bands."""


def judge_loudness(
    epoch: Epoch, motion: Motion, responses: Responses, surface: Sensors
) -> Loudness:
    if len(surface) < 3:
        nothing = np.zeros((len(epoch.present), 3), dtype=np.bool_)
        return Loudness(nothing, nothing[:, 0])
    power = epoch.bands.sums(motion.power)
    # Between the shots, and over all.
    levels = np.array([sorted_median(power, axis=-1), power.mean(axis=-1)]).transpose(0, 3, 1, 2)
    group = sorted_median(levels[:, :, surface], axis=2)[:, :, None]
    floor = WEAK_SHARE * group.sum(axis=-1, keepdims=True)
    # Undoing a low gain raises the digitizer's noise, which is no second fault.
    gains = np.minimum(np.sum(responses.matrix**2, axis=1), 1)
    noisy = (
        np.mean(levels * gains > _NOISY_POWER * (group + floor), axis=1).max(axis=0) > _NOISY_BANDS
    )
    ratios = (levels[1] + floor[1] / 10 + 1e-300) / (group[1] + floor[1] / 10 + 1e-300)
    off = np.maximum((ratios > _OFF_POWER).sum(0), (ratios < 1 / _OFF_POWER).sum(0)).max(axis=1)
    return Loudness(
        np.take_along_axis(noisy, np.abs(responses.matrix).argmax(axis=2), axis=1),
        off >= _OFF_BANDS * len(ratios),
    )
