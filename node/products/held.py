"""Products that wait for the corrections which are made frame by frame."""

from collections import deque
from collections.abc import Callable, Iterator

from ...wavefield.arrays import Real
from ..model.products import Products
from .weights import FilterWeights, RowPairs


class HeldProducts:
    """In time order."""

    def __init__(self) -> None:
        self._held: deque[tuple[Products, FilterWeights | None]] = deque()

    def append(self, products: Products, weights: FilterWeights | None) -> None:
        """With the weights that made them."""
        self._held.append((products, weights))

    def correct(
        self, correction: Real, index: int, rows_of: Callable[[FilterWeights], RowPairs]
    ) -> None:
        """Add a correction that has the shape (rows, frames, hop), and begins at that index."""
        correction = correction.reshape(len(correction), -1)
        for products, weights in self._held:
            first = max(index, products.first_index)
            stop = min(index + correction.shape[1], products.stop_index)
            for rows, own in rows_of(weights) if weights and first < stop else ():
                part = products.samples[rows, first - products.first_index :][:, : stop - first]
                part += correction[own, first - index : stop - index]

    def release(self, ready_index: float) -> Iterator[Products]:
        """Whole steps, so that where products end does not depend on how the steps came."""
        while self._held:
            products, weights = self._held[0]
            if products.stop_index > ready_index:
                if count := sum(stop <= ready_index for stop in products.step_stops()):
                    self._held[0] = products.of_steps(count, len(products.counts)), weights
                    yield products.of_steps(0, count)
                return
            yield self._held.popleft()[0]
