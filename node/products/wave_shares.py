"""What kind of waves each second holds, and how far the filter that ran can be trusted on them."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...protocol.base.units import SECOND_NS
from ...protocol.messages.reports import Waves
from ...wavefield.arrays import Real
from ...wavefield.filters.steering import Steering, Survey
from .weights import TAYLOR_ORDERS

_GROUND_ROLL = 0.8  # (p vs)^2: surface waves that reach deeper ground are faster than vs


@dataclass
class _Second:
    sums: Real = field(default_factory=lambda: np.zeros(6))
    """Energy: in all, of P, of S, of surface waves, steered, and trusted."""
    strongest: float = 0.0
    direction: tuple[float | None, float | None] = None, None
    filter: str = ""


class FrameWaves(NamedTuple):
    sums: Real
    strongest: float
    """The energy of its clearest single wave; 0 if it has none."""
    direction: tuple[float, float]
    filter: str


def summarize_frames(survey: Survey, steering: Steering, filter_name: str) -> list[FrameWaves]:
    energy, squared = survey.energy, np.sum(survey.slowness**2, axis=0)
    is_roll = squared > _GROUND_ROLL
    body, p_share = energy * ~is_roll, survey.p_share
    steered = survey.plane * (filter_name not in TAYLOR_ORDERS)
    trust = steered + (1 - steered) * steering.taylor_trust(
        survey, TAYLOR_ORDERS.get(filter_name, 1)
    )
    kinds = [
        energy,
        body * p_share,
        body * (1 - p_share),
        energy - body,
        energy * steered,
        energy * trust,
    ]
    clear = energy * survey.plane
    cells = np.arange(len(clear)), clear.argmax(axis=1)
    ground = steering.ground
    sines = np.sqrt(squared[cells], dtype=np.float64) * np.where(
        p_share[cells] > 0.5, ground.vp / ground.vs, 1
    )
    incidences_deg = np.where(is_roll[cells], 90, np.degrees(np.arcsin(np.minimum(sines, 1))))
    azimuths_deg = np.degrees(np.arctan2(*-survey.slowness[:, *cells].astype(np.float64))) % 360
    strengths = (clear[cells] * (survey.plane[cells] > 0.5)).tolist()
    directions = zip(incidences_deg.round(1).tolist(), azimuths_deg.round(1).tolist(), strict=True)
    frames = zip(np.sum(kinds, axis=2).T, strengths, directions, strict=True)
    return [FrameWaves(*frame, filter_name) for frame in frames]


class WaveShares:
    def __init__(self) -> None:
        self._seconds: dict[int, _Second] = defaultdict(_Second)

    def add(self, middle_ns: int, frame: FrameWaves) -> None:
        second = self._seconds[middle_ns // SECOND_NS]
        second.sums, second.filter = second.sums + frame.sums, frame.filter
        if frame.strongest > second.strongest:
            second.strongest, second.direction = frame.strongest, frame.direction

    def take(self, before_ns: int) -> list[Waves]:
        """The seconds that end by then."""
        numbers = [n for n in self._seconds if (n + 1) * SECOND_NS <= before_ns]
        return [_report(n, one) for n in numbers if (one := self._seconds.pop(n)).sums[0] > 0]


def _report(number: int, second: _Second) -> Waves:
    p, s, surface, steered, trust = (second.sums[1:] / second.sums[0]).round(3).tolist()
    name = second.filter
    if name == "auto":
        name = "steered" if steered >= 0.5 else "taylor1"
    return Waves(number * SECOND_NS, *second.direction, p, s, surface, name, steered, trust)
