"""Vs from P waves at the surface alone.

A P wave of slowness p moves a free surface at the angle t from the vertical, where
Vs = sin(t/2) / p, whatever Vp is (Wiechert's apparent angle of incidence).
"""

import math
from collections.abc import Sequence

import numpy as np

from .dispersion import (
    AMPLITUDE,
    FREQUENCY,
    INCIDENCE,
    NOISE,
    PHASE,
    PhaseVelocity,
    Rows,
    count_arrivals,
    one_sidedness,
)

_STEEPEST_ANGLE = math.radians(5)  # as the usual one: less is lost in the sensors' tilt
_WIDEST_ANGLE = math.radians(70)
_FEWEST_CELLS, _FEWEST_ARRIVALS = 20, 4
_P_OVER_RAYLEIGH = 1.6  # in velocity, at the least. Slower cells are ground roll by chance
_WIDEST_SCATTER = 0.25  # as a share of Vs: with more, the cells are no P waves
_MODEL_ERROR = 0.02  # share of Vs: the group's mean gain of Z over that of the horizontals
_MEAN_TILT = math.radians(1.0)  # of a group, which waves from one side cannot average out


def vs_from_p_waves(rows: Rows, rayleigh: Sequence[PhaseVelocity]) -> tuple[float, float] | None:
    """Vs and its sigma, from the cells that `Dispersion` keeps of Rayleigh waves."""
    if not rows:
        return None
    cells = np.concatenate([own[own[:, INCIDENCE] < _WIDEST_ANGLE] for own in rows.values()])
    is_one_wave = np.maximum(cells[:, AMPLITUDE], cells[:, NOISE]) < 0.1 * cells[:, PHASE]
    slowest = _P_OVER_RAYLEIGH * min((point.value for point in rayleigh), default=0)
    cells = cells[is_one_wave & (cells[:, PHASE] * slowest**2 < 1)]
    if len(cells) < _FEWEST_CELLS or (arrivals := count_arrivals(cells)) < _FEWEST_ARRIVALS:
        return None
    speeds = np.sin(cells[:, INCIDENCE] / 2) / np.sqrt(cells[:, PHASE])
    low, middle, high = np.quantile(speeds, [0.25, 0.5, 0.75]).tolist()
    scatter, angle = (high - low) / 1.35, float(np.median(cells[:, INCIDENCE]))
    if angle < _STEEPEST_ANGLE or scatter > _WIDEST_SCATTER * middle:
        return None
    # Longer waves feel deeper ground, so in soil that stiffens there is no one value.
    halves = np.array_split(speeds[np.argsort(cells[:, FREQUENCY])], 2)
    return middle, math.hypot(
        scatter / math.sqrt(arrivals),
        np.median(halves[0]) - np.median(halves[1]),
        middle * _MEAN_TILT * one_sidedness(cells) / angle,
        middle * _MODEL_ERROR,
    )
