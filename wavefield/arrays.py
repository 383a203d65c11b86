"""Array types and axis numbers."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Real = NDArray[np.floating[Any]]
Complex = NDArray[np.complexfloating[Any, Any]]
Mask = NDArray[np.bool_]
Places = NDArray[np.intp]
Array = TypeVar("Array", Real, Complex)
Item = TypeVar("Item")

EAST, NORTH, UP = 0, 1, 2
_BUFFER_ELEMENTS = 512  # most of our rows are longer


@contextmanager
def short_buffers() -> Iterator[None]:
    """numpy copies rows that are shorter than its buffer, which here costs more than it saves."""
    before = np.setbufsize(_BUFFER_ELEMENTS)
    try:
        yield
    finally:
        np.setbufsize(before)


def as_index(numbers: Sequence[int]) -> slice | list[int]:
    """A slice where the numbers follow one another: it is far quicker, and copies nothing."""
    chosen = list(numbers)
    first, stop = chosen[0], chosen[0] + len(chosen)
    return slice(first, stop) if chosen == list(range(first, stop)) else chosen


def power_of(values: Real | Complex) -> Real:
    """The squared magnitudes."""
    sizes: Real = np.abs(values)
    sizes *= sizes
    return sizes


def complex_of(real: Real, imaginary: Real) -> Complex:
    """As `real + 1j * imaginary`, without its temporary arrays."""
    values = np.empty(real.shape, dtype=np.promote_types(real.dtype, np.complex64))
    values.real, values.imag = real, imaginary
    return values


def phasors(angles: Real) -> Complex:
    """exp(i angles) in single precision, which is ten times as fast."""
    single = angles.astype(np.float32)
    return complex_of(np.cos(single), np.sin(single))


def longest_steps(distances: Real) -> Real:
    """For each pair of points, the longest step on the path between them that keeps it shortest."""
    for via in range(len(distances)):
        distances = np.minimum(distances, np.maximum(distances[:, via, None], distances[via]))
    return distances


def known_median(values: Real) -> Real:
    """Along the first axis, of what is not NaN. Of two in the middle, it takes the lower."""
    ordered = np.sort(values, axis=0)
    if not np.isnan(ordered[-1]).any():
        return np.asarray(ordered[(len(values) - 1) // 2])
    middle = np.maximum(np.isfinite(values).sum(axis=0, keepdims=True) - 1, 0) // 2
    return np.asarray(np.take_along_axis(ordered, middle, axis=0)[0])


def sorted_median(values: Real, axis: int) -> Real:
    """As `np.median`, but several times as fast along a short axis."""
    ordered, count = np.sort(values, axis=axis), values.shape[axis]
    return np.asarray((ordered.take((count - 1) // 2, axis) + ordered.take(count // 2, axis)) / 2)


def spread_evenly(items: Sequence[Item], most: int) -> list[Item]:
    """All of them, or so many from end to end."""
    count = min(len(items), most)
    return [items[number * len(items) // count] for number in range(count)]
