"""Green's theorem on a shot along a line of groups, with the nodes' own velocities."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ...protocol.base.errors import InputError
from ...protocol.formats.gathers import Gather
from ...protocol.messages.reports import Estimate
from ...wavefield.gathers.fk import aliasing_hz, line_direction, live_traces
from ...wavefield.gathers.greens import FittedForce, separate_greens
from ...wavefield.ground import Ground

GREENS_TRACES = ("greens-x", "greens-z")


def greens_gather(
    trace: str, recorded: list[Gather], velocities: Iterable[tuple[Estimate, Estimate]]
) -> Gather:
    """`recorded` is east, north and up. With no position, the source is at the loudest group."""
    known = [(vp.value, vs.value) for vp, vs in velocities if vp.value and vs.value]
    if not known:
        raise InputError("Green's theorem needs Vp and Vs, and no group has both yet")
    east, north, up = (gather.samples.astype(np.float64) for gather in recorded)
    gather = recorded[-1]
    places_m = np.array([group.position[:2] for group in gather.groups])
    try:
        ground, direction = Ground(*np.median(known, axis=0).tolist()), line_direction(places_m)
        along_m, x = places_m @ direction, direction[0] * east + direction[1] * north
        loudest = (np.nansum(up**2, axis=1) * live_traces(up)).argmax()
        source_m = direction @ (gather.shot.position or places_m[loudest])[:2]
        is_inside = gather.shot.position or along_m.min() < source_m < along_m.max()
        load = FittedForce(float(source_m)) if is_inside else None
        separated = separate_greens(x, up, along_m, gather.rate_hz, ground, load)
    except ValueError as error:
        raise InputError(f"Green's theorem needs a line of groups: {error}") from error
    remarks = [f"Green's theorem with Vp {ground.vp:.0f} and Vs {ground.vs:.0f} m/s"]
    if lowest_hz := aliasing_hz(up, along_m, gather.rate_hz):
        remarks.append(f"Spatial aliasing from {lowest_hz:.3g} Hz: the groups are too far apart")
    samples = separated[GREENS_TRACES.index(trace)].astype(np.float32)
    return replace(gather, trace=trace, samples=samples, remarks=[*gather.remarks, *remarks])
