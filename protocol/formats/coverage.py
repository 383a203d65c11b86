"""Whether files hold what a site file asks for."""

from bisect import bisect_left
from collections.abc import Iterable
from itertools import takewhile
from operator import eq

from ..base.blocks import same_rate
from ..base.errors import InputError
from ..base.units import MAX_RATE_HZ, MAX_TIME_NS, MIN_RATE_HZ
from ..site.schema import Group, Site
from .data_files import DataFiles


def require_channels(site: Site, files: DataFiles) -> list[str]:
    """Raise unless some of the site's channels are in the files. Warns of the others."""
    wanted = [channel for group in site.group for channel in group.channels]
    if not files.runs_of(wanted):
        raise InputError(
            f"none of the site's channels is in the data. The site file names {some_of(wanted)}; "
            f"the files hold {some_of(sorted(files.runs))}. Correct `channels`, or give other files"
        )
    warnings = list(files.remarks)
    for group in site.group:
        if absent := [channel for channel in group.channels if channel not in files.runs]:
            warnings.append(f"group {group.id}: the files lack {some_of(absent)}")
    return warnings


def rates_of(group: Group, files: DataFiles) -> set[float]:
    """The rates at which the group was recorded. Its channels must share one at any time."""
    runs = sorted(files.runs_of(group.channels), key=lambda run: run.start_ns)
    latest = runs[0] if runs else None
    for run in runs:
        if not MIN_RATE_HZ <= run.rate_hz <= MAX_RATE_HZ or abs(run.start_ns) > MAX_TIME_NS:
            raise InputError(
                f"{run.channel} has {run.rate_hz:g} samples a second from {run.start_ns} ns: "
                f"give data of {MIN_RATE_HZ:g} to {MAX_RATE_HZ:g} Hz, dated 1824 to 2115"
            )
        assert latest is not None
        overlap_s = (min(latest.end_ns, run.end_ns) - run.start_ns) / 1e9
        if not same_rate(latest.rate_hz, run.rate_hz) and overlap_s > 1:
            raise InputError(
                f"group {group.id}: {latest.channel} has {latest.rate_hz:g} samples a second "
                f"while {run.channel} has {run.rate_hz:g}: resample them to one rate"
            )
        latest = run if run.end_ns > latest.end_ns else latest
    return {run.rate_hz for run in runs}


def most_alike(names: Iterable[str], models: Iterable[str]) -> list[str]:
    """The names, with those first that begin most like one of the models."""
    ordered = sorted(models)

    def likeness(name: str) -> int:
        place = bisect_left(ordered, name)
        near = ordered[max(0, place - 1) : place + 1]
        return max((sum(takewhile(bool, map(eq, name, model))) for model in near), default=0)

    return sorted(sorted(names), key=likeness, reverse=True)


def some_of(names: list[str]) -> str:
    """The first three names and a count of the rest, for a message."""
    more = f" and {len(names) - 3} more" if len(names) > 3 else ""
    return (", ".join(names[:3]) or "no samples") + more
