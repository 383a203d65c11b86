"""A union of spans of time."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator


class Intervals:
    """Sorted spans that do not touch. Each includes its start, and not its end."""

    def __init__(self) -> None:
        self._starts: list[int] = []
        self._ends: list[int] = []

    def add(self, from_ns: int, until_ns: int, slack_ns: float = 0) -> None:
        """Spans no further apart than the slack become one."""
        first = bisect_left(self._ends, from_ns - round(slack_ns))
        stop = bisect_right(self._starts, until_ns + round(slack_ns))
        self._starts[first:stop] = [min([from_ns, *self._starts[first:stop][:1]])]
        self._ends[first:stop] = [max([until_ns, *self._ends[first:stop][-1:]])]

    def __iter__(self) -> Iterator[tuple[int, int]]:
        return zip(self._starts, self._ends, strict=True)

    @property
    def extent_ns(self) -> tuple[int, int]:
        """The first start and the last end. There must be a span."""
        return self._starts[0], self._ends[-1]

    def missing(self, from_ns: int, until_ns: int) -> Iterator[tuple[int, int]]:
        """The parts of this span that are not covered, in time order."""
        for number in range(bisect_right(self._ends, from_ns), bisect_left(self._starts, until_ns)):
            if self._starts[number] > from_ns:
                yield from_ns, self._starts[number]
            from_ns = self._ends[number]
        if from_ns < until_ns:
            yield from_ns, until_ns
