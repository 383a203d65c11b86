"""The recent steps that a restart goes through again, so that a checkpoint needs no samples."""

from collections import deque
from dataclasses import dataclass, field

from ...wavefield.arrays import Real
from .grid import Step
from .model import Model


@dataclass(eq=False)
class Refill:
    """What those steps need beside their samples."""

    first_step: int
    clocks: Real | None = None
    """Those of the first step."""
    models: list[tuple[int, Model]] = field(default_factory=list)
    """What the filters applied, each from that step on."""


class RecentSteps:
    """Serves one segment."""

    def __init__(self, refill: Refill) -> None:
        self._refill = refill
        self._steps: deque[tuple[int, int | None, Real]] = deque()

    def add(self, step: Step, applied: Model, first_needed: int) -> None:
        """Note a step, and forget those before the first that is still needed."""
        refill, steps = self._refill, self._steps
        steps.append((step.number, step.block_number, step.clocks))
        if not refill.models or (
            applied is not refill.models[-1][1] and step.number > refill.models[-1][0]
        ):
            refill.models.append((step.number, applied))
        while steps[0][0] < first_needed:
            steps.popleft()
        while len(refill.models) > 1 and refill.models[1][0] <= first_needed:
            del refill.models[0]

    def model_at(self, step_number: int) -> Model | None:
        """What was applied to a step before the restart, if that is known."""
        earlier = [model for number, model in self._refill.models if number <= step_number]
        return earlier[-1] if earlier else None

    def block_numbers(self) -> list[int]:
        """Of the first block in each step."""
        return [number for _, number, _ in self._steps if number is not None]

    def save(self) -> Refill:
        """For a checkpoint."""
        if not self._steps:
            return self._refill
        first, _, clocks = self._steps[0]
        return Refill(first, clocks, [(max(n, first), model) for n, model in self._refill.models])
