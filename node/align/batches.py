"""Steps that are at hand together pass each stage together, which is much faster."""

from collections.abc import Callable, Iterable, Iterator

from ..model.grid import Step, batch_steps


def batches(steps: Iterable[Step], must_end: Callable[[Step], bool]) -> Iterator[list[Step]]:
    """They end at fixed places in UTC, with a segment, and where `must_end` says."""
    batch: list[Step] = []
    size = 1
    for step in steps:
        if not batch:
            size = batch_steps(step.grid.rate_hz, len(step.counts))
        batch.append(step)
        if step.is_last or (step.number + 1) % size == 0 or must_end(step):
            yield batch
            batch = []
    if batch:
        yield batch
