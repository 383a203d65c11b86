"""Frames that wait to be steered. Those of many groups go together, at a fraction of the cost."""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Complex, Real, short_buffers
from .steering import Steering
from .wave_shares import FrameWaves, summarize_frames

CELLS_AT_ONCE = 8000
"""With more, the work arrays fall out of the cache; fewer cost more calls."""


@dataclass(eq=False)
class SteeringTask:
    """Its results do not depend on which others it is done with."""

    steering: Steering
    spectra: Complex
    """Shape (signals, frames, bins)."""
    omega: Real
    taylor_order: int | None
    """Of the filter that runs, or None if that is steered."""
    correction: Complex | None = None
    waves: list[FrameWaves] = field(default_factory=list)


@short_buffers()
def steer(tasks: Iterable[SteeringTask]) -> None:
    """Fill in the results of those that have none."""
    alike: dict[Hashable, list[SteeringTask]] = defaultdict(list)
    for task in tasks:
        if task.correction is None:
            kind = task.steering.phases.shape, len(task.omega), task.omega[1], task.taylor_order
            waiting = alike[kind]
            waiting.append(task)
            if sum(one.spectra[0].size for one in waiting) > CELLS_AT_ONCE / 2:
                _steer_together(alike.pop(kind))
    for waiting in alike.values():
        _steer_together(waiting)


def _steer_together(tasks: list[SteeringTask]) -> None:
    counts = [task.spectra.shape[1] for task in tasks]
    steering = Steering.for_frames([task.steering for task in tasks], counts)
    spectra = [task.spectra for task in tasks]
    joined = np.concatenate(spectra, axis=1) if len(tasks) > 1 else spectra[0]
    survey = steering.survey(joined, tasks[0].omega)
    waves, first = summarize_frames(survey, steering, tasks[0].taylor_order), 0
    for task, count in zip(tasks, counts, strict=True):
        task.correction = survey.correction[:, first : first + count]
        task.waves, first = waves[first : first + count], first + count
