"""Shots, how triggers make one, and a group's traces around it."""

import re
from collections.abc import Iterable, Iterator
from typing import Annotated, Literal

from msgspec import Meta, Struct

from ..base.units import MAX_RATE_HZ, MIN_RATE_HZ, SECOND_NS
from ..site.schema import Site
from .reports import Count, Text, TimeNs, Trigger

MAX_GATHER_SAMPLES = 32_767
"""What a SEG-Y trace holds."""
MAX_WINDOW_TRACES = 64
"""So many of the longest traces are 8 MiB, which still fits one message."""
PRODUCT_NAME = r"[a-z][a-z0-9_]{0,23}"
"""Names reach URLs, file names and headers, so they hold nothing that would need quoting."""
TRACE_NAME = re.compile(rf"{PRODUCT_NAME}(-[a-z])?")
"""A product, and its component if it has several: `p`, `up-z`. Use `fullmatch`."""


class Shot(Struct, frozen=True):
    """Its `position` is east, north and up, in metres, if that is known."""

    time_ns: int
    """Of the time-break, or of the first trigger."""
    origin: Literal["given", "detected"]
    name: str = ""
    position: tuple[float, float, float] | None = None

    def span_ns(self, site: Site) -> tuple[int, int]:
        """The start and end of its gather, by `before` and `length` in the site file."""
        before_ns, length_ns = (
            round(s * SECOND_NS) for s in (site.shots.before, site.shots.length)
        )
        return self.time_ns - before_ns, self.time_ns + length_ns


class WindowRequest(Struct, frozen=True, tag="cut"):
    """The hub asks a node for these groups' products around a shot."""

    shot_id: Count
    groups: tuple[Text, ...]
    from_ns: TimeNs
    until_ns: TimeNs


class ShotWindow(Struct, frozen=True, tag="window"):
    """float32 traces with NaN in their gaps; none, if the group has no products for that time."""

    shot_id: Count
    group: Text
    from_ns: TimeNs
    """As it was asked for."""
    start_ns: TimeNs
    rate_hz: Annotated[float, Meta(ge=MIN_RATE_HZ, le=MAX_RATE_HZ)]
    traces: dict[Text, Annotated[bytes, Meta(min_length=4, max_length=4 * MAX_GATHER_SAMPLES)]]
    spoiled_by: Annotated[tuple[Text, ...], Meta(max_length=64)] = ()
    """What was wrong with the input of any part of them, as in provenance.jsonl."""

    def __post_init__(self) -> None:
        if len(self.traces) > MAX_WINDOW_TRACES:
            raise ValueError(f"need up to {MAX_WINDOW_TRACES} traces, not {len(self.traces)}")
        for name in self.traces:
            if not TRACE_NAME.fullmatch(name):
                raise ValueError(f"{name!r:.40} is not a trace name like 'p' or 'up-z'")
        sizes = set(map(len, self.traces.values()))
        if len(sizes) > 1 or sum(sizes) % 4:
            raise ValueError("need float32 traces of one length")


def coincidences(site: Site, triggers: Iterable[Trigger]) -> Iterator[Shot]:
    """Where enough groups trigger within the spread. A shot's own window holds no other."""
    needed = min(site.shots.groups, len(site.group))
    spread_ns = round(site.shots.spread * SECOND_NS)
    ordered = sorted(triggers, key=lambda trigger: trigger.time_ns)
    first = 0
    while first < len(ordered):
        shot, stop = Shot(ordered[first].time_ns, "detected"), first
        while stop < len(ordered) and ordered[stop].time_ns <= shot.time_ns + spread_ns:
            stop += 1
        if len({trigger.group for trigger in ordered[first:stop]}) < needed:
            first += 1
            continue
        yield shot
        while first < len(ordered) and ordered[first].time_ns < shot.span_ns(site)[1]:
            first += 1
