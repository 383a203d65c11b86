"""provenance.jsonl: how each stretch of a group's products was made, and what spoils it.

A fault is often found after its products are written. A line with `is_added` then marks them.
"""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

import msgspec
from msgspec.structs import replace

from ...protocol.base.intervals import Intervals
from ...protocol.messages.reports import Spoiled
from ..model.products import Provenance

PROVENANCE = "provenance.jsonl"


def added_lines(marks: Iterable[Spoiled]) -> list[Provenance]:
    """As few as cover these marks."""
    return [
        Provenance(*span, None, (), (code,), is_added=True)
        for code, spans in _by_code(marks).items()
        for span in spans
    ]


def encoded(lines: Iterable[Provenance]) -> list[bytes]:
    """As they stand in the file."""
    return [msgspec.json.encode(one) + b"\n" for one in lines]


def read_lines(folder: Path) -> Iterator[Provenance]:
    """None if the folder has no such file. A damaged line is passed over."""
    if (folder / PROVENANCE).exists():
        with (folder / PROVENANCE).open("rb") as file:
            for line in file:
                with suppress(msgspec.DecodeError, UnicodeDecodeError):
                    yield msgspec.json.decode(line, type=Provenance)


def joined(stretches: Iterable[Provenance]) -> Iterator[Provenance]:
    """Those that follow one another and were made alike become one."""
    held = None
    for new in stretches:
        if held and new == replace(held, start_ns=held.end_ns, end_ns=new.end_ns):
            new = replace(held, end_ns=new.end_ns)
        elif held:
            yield held
        held = new
    if held:
        yield held


def settled(read: Callable[[], Iterable[Provenance]]) -> Iterator[Provenance]:
    """With the added marks worked in, so that no two lines overlap. It calls `read` twice."""
    added = (Spoiled(one.start_ns, one.end_ns, *one.spoiled_by) for one in read() if one.is_added)
    marks = _by_code(added)
    edges_ns = sorted({time_ns for spans in marks.values() for span in spans for time_ns in span})

    def pieces(whole: Provenance) -> Iterator[Provenance]:
        first, stop = bisect_right(edges_ns, whole.start_ns), bisect_left(edges_ns, whole.end_ns)
        for span in pairwise([whole.start_ns, *edges_ns[first:stop], whole.end_ns]):
            codes = [code for code in sorted(marks) if not any(marks[code].missing(*span))]
            spoiled_by = tuple(dict.fromkeys([*whole.spoiled_by, *codes]))
            yield Provenance(*span, whole.filter, whole.left_out, spoiled_by)

    return joined(piece for one in read() if not one.is_added for piece in pieces(one))


def _by_code(marks: Iterable[Spoiled]) -> dict[str, Intervals]:
    spans: dict[str, Intervals] = defaultdict(Intervals)
    for mark in marks:
        spans[mark.code].add(mark.start_ns, mark.end_ns)
    return spans
