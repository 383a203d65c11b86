"""Which products a doubt spoils: those that used the sensor, within the filters' reach of it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from ...protocol.base.intervals import Intervals
from ...protocol.base.units import MAX_TIME_NS
from ...protocol.messages.reports import Spoiled
from ..model.doubt import Doubt

_KEPT_CHANGES = 64  # before the oldest, every sensor counts as used


@dataclass(eq=False)
class MarkState:
    """The marker's part of a checkpoint."""

    left_out: list[tuple[int, tuple[int, ...]]] = field(default_factory=list)
    """The sensors that the products did without, from each time on."""
    unreported: list[Spoiled] = field(default_factory=list)


class Marker:
    """For a group with these surface sensors. No other enters a product."""

    def __init__(self, surface: Iterable[int]) -> None:
        self._surface, self.state = frozenset(surface), MarkState()

    def note_use(self, left_out: frozenset[int], from_ns: int) -> None:
        """The filters do without these sensors from now on."""
        changes, now = self.state.left_out, tuple(sorted(left_out))
        if now != (changes[-1][1] if changes else ()):
            changes[:] = [*changes[-_KEPT_CHANGES:], (from_ns, now)]

    def forget(self, before_ns: int) -> None:
        """No doubt will reach back so far."""
        changes = self.state.left_out
        while changes and changes[0][0] < before_ns:
            if not changes[0][1] or (len(changes) > 1 and changes[1][0] < before_ns):
                del changes[0]
            else:
                changes[0] = -MAX_TIME_NS, changes[0][1]
                break

    def mark(self, doubts: Iterable[Doubt], first_ns: int, reach_ns: int) -> list[Spoiled]:
        """The marks, none of which starts before the segment's first sample."""
        spans: dict[str, Intervals] = {}
        for doubt in doubts:
            for from_ns, until_ns in self._used_ns(doubt, reach_ns):
                if (from_ns := max(from_ns, first_ns)) < until_ns:
                    spans.setdefault(doubt.code, Intervals()).add(from_ns, until_ns)
        marks = [Spoiled(*span, code) for code, own in spans.items() for span in own]
        self.state.unreported += marks
        return marks

    def take_unreported(self) -> tuple[Spoiled, ...]:
        """Those since the last QC record."""
        marks, self.state.unreported = self.state.unreported, []
        return tuple(marks)

    def _used_ns(self, doubt: Doubt, reach_ns: int) -> Iterator[tuple[int, int]]:
        """A step's products lie before it, by up to the reach."""
        sensors = self._surface.intersection(doubt.sensors)
        changes = [(-MAX_TIME_NS, ()), *self.state.left_out]
        ends_ns = [time_ns for time_ns, _ in changes[1:]] + [MAX_TIME_NS]
        for (start_ns, left_out), end_ns in zip(changes, ends_ns, strict=True):
            if sensors.difference(left_out) and end_ns > doubt.from_ns:
                from_ns = max(doubt.from_ns, start_ns) - reach_ns
                yield from_ns, min(doubt.until_ns + reach_ns, end_ns)
