"""Where a group's record is cut in time, and how each span can begin without those before it.

A span begins early from a guess, to let its flags and triggers settle. It counts only if its state
at the cut then equals the one in which the span before it ended. So a cut never changes a result.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from ...protocol.base.blocks import same_rate
from ...protocol.base.units import SECOND_NS, SMALLEST_CLOCK_STEP_NS
from ...protocol.formats.data_files import DataFiles
from ...protocol.formats.miniseed_window import BURST_SAMPLES
from ...protocol.formats.runs import Run
from ...protocol.site.schema import Group, Site
from ...wavefield.filters.bandpass import reach_s
from ..align.aligner import Aligner
from ..align.clocks import ChannelClocks
from ..align.waiting import LONGEST_GAP_NS
from ..model.grid import STEP_NS, STEPS_PER_SECOND, batch_steps
from ..model.refill import Refill
from ..pipeline import PipelineState

_SETTLING_S = 70  # evidence of spikes, the slowest to fade, is forgotten within this
_FILTER_REACHES = 6  # beside that, the filters need their own length and the steering's, twice


class Span(NamedTuple):
    """By step numbers. The first span has no `first_step`, and the last no `stop_step`."""

    first_step: int | None = None
    stop_step: int | None = None
    settling_step: int | None = None
    """From which it runs, if it begins from a guess."""


@lru_cache(maxsize=16)
def burst_steps(rate_hz: float, channel_count: int) -> int:
    """Products are written every so many steps, and a record is cut only at a multiple of this."""
    steps = batch_steps(rate_hz, channel_count)
    return steps * max(1, int(BURST_SAMPLES * STEPS_PER_SECOND / rate_hz / steps))


def plan_spans(site: Site, group: Group, files: DataFiles, count: int) -> list[Span]:
    """Up to so many, of about equal work. Where times repeat or rates differ, there is only one."""
    runs = files.runs_of(group.channels)
    if count < 2 or not runs or not _is_in_order(runs):
        return [Span()]
    segments, unit = _segments(runs), burst_steps(runs[0].rate_hz, len(group.channels))
    whole_ns = sum(end_ns - start_ns for start_ns, end_ns in segments)
    settling_ns = round(
        SECOND_NS * (_SETTLING_S + _FILTER_REACHES * reach_s(site.band_of(group)[0]))
    )
    count = min(count, whole_ns // settling_ns)
    cuts: dict[int, int] = {}
    for number in range(1, count):
        # All but the first spend time on settling.
        elapsed_ns = settling_ns + (whole_ns - settling_ns) * number // count
        step = round(_time_after(segments, elapsed_ns) / STEP_NS / unit) * unit
        elapsed_ns = sum(max(0, min(end, step * STEP_NS) - start) for start, end in segments)
        if settling_ns < elapsed_ns < whole_ns:
            cuts[step] = _time_after(segments, elapsed_ns - settling_ns) // STEP_NS
    return [
        Span(first, stop, None if first is None else cuts[first])
        for first, stop in pairwise([None, *cuts, None])
    ]


def guess_state(
    site: Site, group: Group, files: DataFiles, step: int, block_s: float
) -> PipelineState | None:
    """The grid and clocks at a step, from the headers and its segment's start; and no flags."""
    runs, time_ns = files.runs_of(group.channels), step * STEP_NS
    starts_ns = [start for start, _ in _segments(runs) if start < time_ns + STEP_NS]
    start_ns, aligner = starts_ns[-1], Aligner(group.channels, site.max_wait)
    span_ns = start_ns, start_ns + math.ceil(site.max_wait + 1) * SECOND_NS
    blocks = files.blocks(group.channels, block_s, span_ns)
    steps = [one for block in blocks for one in aligner.push(block, 0)] or list(aligner.finish())
    if not steps:
        return None
    grid = replace(steps[0].grid, segment=len(starts_ns) - 1)
    clocks = ChannelClocks(len(group.channels), grid.rate_hz)
    for number, channel in enumerate(group.channels):
        for run in sorted(files.runs_of([channel]), key=lambda run: run.start_ns):
            if start_ns <= run.start_ns < time_ns:
                row = np.array([number])
                clocks.advance(row, clocks.place(row, grid.position(run.start_ns)), run.count)
    return PipelineState(grid, step, Refill(step, clocks.rows))


def _is_in_order(runs: Sequence[Run]) -> bool:
    ordered = sorted(runs, key=lambda run: (run.channel, run.start_ns))
    return all(same_rate(run.rate_hz, runs[0].rate_hz) for run in runs) and not any(
        one.channel == other.channel and one.end_ns - other.start_ns >= SMALLEST_CLOCK_STEP_NS
        for one, other in pairwise(ordered)
    )


def _segments(runs: Sequence[Run]) -> list[tuple[int, int]]:
    """The start and end of each stretch that the aligner will keep on one grid."""
    segments: list[tuple[int, int]] = []
    for run in sorted(runs, key=lambda run: run.start_ns):
        if segments and run.start_ns - segments[-1][1] <= LONGEST_GAP_NS:
            segments[-1] = segments[-1][0], max(segments[-1][1], run.end_ns)
        else:
            segments.append((run.start_ns, run.end_ns))
    return segments


def _time_after(segments: list[tuple[int, int]], elapsed_ns: int) -> int:
    for start_ns, end_ns in segments:
        if elapsed_ns < end_ns - start_ns:
            return start_ns + elapsed_ns
        elapsed_ns -= end_ns - start_ns
    return segments[-1][1]
