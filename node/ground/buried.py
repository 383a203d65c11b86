"""What the groups' buried sensors say of the top of the profile."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ...protocol.base.blocks import stack_blocks
from ...protocol.base.errors import InputError
from ...protocol.base.units import SECOND_NS
from ...protocol.messages.estimates import Estimates
from ...protocol.site.schema import Group, Site
from ...wavefield.arrays import spread_evenly
from ...wavefield.site.inversion import Average
from ..model.options import Options
from ..pipeline import GroupPipeline
from .records import Records, Span

_MOST_GROUPS = 12  # spread over the site
_SPAN_NS, _PIECE_NS = 120 * SECOND_NS, 10 * SECOND_NS  # by then a group's buffer of cells is full


def groups_to_measure(site: Site) -> list[Group]:
    """Of those with three components throughout, and a buried sensor."""
    able = [
        group
        for group in site.group
        if any(map(group.is_buried, group.sensor)) and len(group.channels) == 3 * len(group.sensor)
    ]
    return spread_evenly(able, _MOST_GROUPS)


def busiest_span(stretches: Sequence[Span], shots: Sequence[Span]) -> Span:
    """The one with the most shots, or else the start of the longest stretch."""
    start_ns = max(stretches, key=lambda span: span[1] - span[0])[0]
    if shots:
        starts_ns = np.array([span[0] for span in shots])
        counts = np.searchsorted(starts_ns, starts_ns + _SPAN_NS) - np.arange(len(shots))
        start_ns = int(starts_ns[counts.argmax()]) - SECOND_NS
    return start_ns, start_ns + _SPAN_NS


def measure_groups(
    site: Site, groups: Sequence[Group], records: Records, span: Span, advance: Callable[[], object]
) -> tuple[dict[str, Estimates], list[str]]:
    """By the node's own pipeline: the groups that measured Vs, and warnings of any that fail."""
    found, warnings = {}, []
    for group in groups:
        try:
            pipeline = GroupPipeline(site, group, Options())
            pipeline.makes_products = False
            blocks = (
                block
                for start_ns in range(*span, _PIECE_NS)
                for block in stack_blocks(
                    records.blocks(set(group.channels), (start_ns, start_ns + _PIECE_NS))
                )
            )
            for _ in pipeline.run(pipeline.steps_of(blocks)):
                pass
        except InputError as error:
            warnings.append(f"the buried sensors of {group.id} are not used: {error}")
        else:
            if pipeline.model.estimates.measured_vs.value:
                found[group.id] = pipeline.model.estimates
        advance()
    return found, warnings


def averages_of(estimates: Sequence[Estimates]) -> list[Average]:
    """One for each depth, to a decimetre. Groups stand on other ground, so their spread counts."""
    rows = np.array(
        [(e.measured_depth_m, e.measured_vs.value, e.measured_vs.sigma) for e in estimates]
    )
    averages = []
    for depth_m in sorted({round(row[0], 1) for row in rows.tolist()}):
        depths_m, speeds, sigmas = rows[[round(row[0], 1) == depth_m for row in rows.tolist()]].T
        sigma = math.hypot(np.median(sigmas), np.std(speeds))
        averages.append(Average(float(depths_m.mean()), float(np.median(speeds)), sigma))
    return averages
