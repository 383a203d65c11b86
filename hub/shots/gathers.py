"""A shot's gathers, from whatever traces its nodes sent.

Each call opens its own connection: a large site's windows take long, and alerts must not wait.
"""

from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path

from msgspec.structs import replace

from ...protocol.formats.gathers import Gather, assemble
from ...protocol.messages.codec import NODE_ASIDES
from ...protocol.messages.reports import Estimate
from ...protocol.messages.shots import Shot, ShotWindow
from ...protocol.site.schema import Site
from ..store.database import open_hub_database, unpack
from .greens import GREENS_TRACES, greens_gather


def trace_names(path: Path, site: Site, shot_id: int, shot: Shot) -> list[str]:
    """Those that any group has sent for this shot, in the nodes' order."""
    windows = _stored_windows(path, site, shot_id, shot)
    return list(dict.fromkeys(name for window in windows for name in window.traces))


def read_gather(
    path: Path,
    site: Site,
    shot_id: int,
    shot: Shot,
    trace: str,
    velocities: Iterable[tuple[Estimate, Estimate]],
) -> Gather | None:
    """None if no group has the trace. The groups' Vp and Vs serve only Green's theorem."""
    windows = list(_stored_windows(path, site, shot_id, shot))
    if (sent := assemble(site, shot, windows, trace)) or trace not in GREENS_TRACES:
        return sent
    recorded = [one for c in "enz" if (one := assemble(site, shot, windows, f"total-{c}"))]
    return greens_gather(trace, recorded, velocities) if len(recorded) == 3 else None


def _stored_windows(path: Path, site: Site, shot_id: int, shot: Shot) -> Iterator[ShotWindow]:
    query = "SELECT record FROM windows WHERE shot_id = ? AND from_ns = ?"
    marks = "SELECT DISTINCT code FROM spoiled WHERE group_id = ? AND end_ns > ? AND start_ns < ?"
    with closing(open_hub_database(path)) as database:
        for (record,) in database.execute(query, (shot_id, shot.span_ns(site)[0])):
            window = NODE_ASIDES.decode(unpack(record))
            assert isinstance(window, ShotWindow)
            # A fault may be found long after the window has come.
            later = database.execute(marks, (window.group, *shot.span_ns(site)))
            codes = {*window.spoiled_by, *(code for (code,) in later)}
            yield replace(window, spoiled_by=tuple(sorted(codes)))
