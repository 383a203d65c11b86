"""What kind of waves each second holds, and how far the filter that ran can be trusted on them."""

import math
from dataclasses import dataclass, field

import numpy as np

from ..protocol.reports import Waves
from ..protocol.units import SECOND_NS
from ..wavefield.arrays import Real
from ..wavefield.steering import Steering, Survey
from .recipe import TAYLOR_ORDERS

_GROUND_ROLL = 0.8  # (p vs)^2: surface waves that reach deeper ground are faster than vs


@dataclass
class _Second:
    sums: Real = field(default_factory=lambda: np.zeros(6))
    """Energy: in all, of P, of S, of surface waves, steered, and trusted."""
    strongest: float = 0.0
    direction: tuple[float | None, float | None] = None, None
    filter: str = ""


class WaveShares:
    def __init__(self) -> None:
        self._seconds: dict[int, _Second] = {}

    def add(
        self, survey: Survey, steering: Steering, filter_name: str, times_ns: list[int]
    ) -> None:
        """`times_ns` are the middles of the survey's frames."""
        energy, squared = survey.energy, np.sum(survey.slowness**2, axis=0)
        is_roll = squared > _GROUND_ROLL
        body = energy * ~is_roll
        p_share = survey.p_share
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
        for frame, (time_ns, sums) in enumerate(
            zip(times_ns, np.sum(kinds, axis=2).T, strict=True)
        ):
            second = self._seconds.setdefault(time_ns // SECOND_NS, _Second())
            second.sums, second.filter = second.sums + sums, filter_name
            cell = frame, int(clear[frame].argmax())
            if clear[cell] > second.strongest and survey.plane[cell] > 0.5:
                ground = steering.ground
                sine = math.sqrt(squared[cell]) * (
                    ground.vp / ground.vs if p_share[cell] > 0.5 else 1
                )
                incidence_deg = 90.0 if is_roll[cell] else math.degrees(math.asin(min(sine, 1)))
                back_azimuth_deg = math.degrees(math.atan2(*-survey.slowness[:, *cell])) % 360
                second.strongest = float(clear[cell])
                second.direction = round(incidence_deg, 1), round(back_azimuth_deg, 1)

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
