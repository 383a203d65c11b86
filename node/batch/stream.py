"""The pipeline over an ObsPy `Stream`, with no file written."""

import json
import os
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from ...protocol.base.blocks import Block
from ...protocol.formats.data_files import DataFiles
from ...protocol.formats.obspy_reader import runs_of_traces
from ...protocol.messages.findings import Findings
from ...protocol.messages.reports import Arrival, Quality
from ...protocol.site.schema import Group
from ...protocol.site.site_file import read_site
from ..estimate.stored import StoredModels, with_hindsight
from ..model.calibration_file import reported
from ..model.layout import Layout
from ..model.model_log import read_models
from ..model.options import Options
from ..model.products import Products
from ..output.product_files import PRODUCT_FILES, channel_ids
from ..output.run_record import describe_files, run_record
from ..output.summary import GroupSummary, Summary, Tally
from ..pipeline import GroupPipeline
from .first_pass import learn
from .job import require_usable
from .work import Work, require_products

_BLOCK_S = 10.0  # as for `process`: results do not depend on it


@dataclass(frozen=True, eq=False)
class Processed:
    """What `process_stream` gives."""

    products: dict[str, dict[str, Any]]
    """By group and then by product, an ObsPy `Stream` with the traces of its file."""
    summary: dict[str, Any]
    """As in summary.json."""


def process_stream(
    stream: Iterable[Any],
    site_file: str | os.PathLike[str],
    *,
    filter: str = "auto",
    as_recorded: bool = False,
    two_pass: bool = False,
    model: str | os.PathLike[str] | None = None,
    products: Iterable[str] = tuple(PRODUCT_FILES),
) -> Processed:
    """As `gradnode process`, whose options these are, but from memory to memory.

    The stream is not changed, and masked samples count as gaps. Bad input raises `InputError`.
    """
    names = (products,) if isinstance(products, str) else tuple(products)
    require_products(names)
    site, options = read_site(Path(site_file)), Options(filter, as_recorded)
    folder = None if model is None else Path(model).absolute()
    work = Work(site, (), options, Path(), _BLOCK_S, two_pass, folder, names)
    wanted = (channel for group in site.group for channel in group.channels)
    files = DataFiles([], wanted, runs_of_traces(stream))
    summary = Summary(site=site.name, groups={}, findings={}, warnings=[], run={})
    summary.warnings, made = require_usable(site, files), {}
    for group in site.group:
        found = _process_group(work, group, files)
        made[group.id], summary.groups[group.id], summary.findings[group.id] = found
    summary.run = run_record(site, work.recorded_options(), describe_files(work.applied_files()))
    return Processed(made, json.loads(summary.encode()))


def _process_group(
    work: Work, group: Group, files: DataFiles
) -> tuple[dict[str, Any], GroupSummary, Findings]:
    layout, stored, arrivals = Layout(group), None, dict[int, Arrival]()
    if work.model:
        stored = StoredModels(with_hindsight(layout, read_models(work.model, layout)))
    elif work.two_pass:
        first = GroupPipeline(work.site, group, work.options)
        models = learn(first, files.blocks(group.channels, work.block_s), arrivals)
        stored = StoredModels(with_hindsight(layout, models), arrivals)
    pipeline, tally = GroupPipeline(work.site, group, work.options, stored), Tally()
    parts: dict[str, list[list[Block]]] = defaultdict(list)
    for output in pipeline.run(pipeline.steps_of(files.blocks(group.channels, work.block_s))):
        if isinstance(output, Quality):
            tally.add_standing(output)
        elif isinstance(output, Products):
            tally.add_products(output)
            for name in filter(work.products.__contains__, output.contents.rows):
                _extend(parts[name], output.block(name))
    tally.add_standing(pipeline.standing())
    streams = {name: _stream(runs, channel_ids(group)[name]) for name, runs in parts.items()}
    summary = tally.summary(layout.stencil.line_direction is not None, work.products)
    return streams, summary, reported(layout, pipeline.model)


def _extend(runs: list[list[Block]], block: Block) -> None:
    last = runs[-1][-1] if runs else None
    is_alike = last and (last.channels, last.rate_hz) == (block.channels, block.rate_hz)
    if last and is_alike and abs(block.start_ns - last.end_ns) <= 1:  # stamps are rounded
        runs[-1].append(block)
    else:
        runs.append([block])


def _stream(runs: list[list[Block]], ids: tuple[str, ...]) -> Any:
    obspy, traces = import_module("obspy"), []
    for blocks in runs:
        first, rows = blocks[0], np.concatenate([block.samples for block in blocks], axis=1)
        for channel, row in zip(ids, rows, strict=False):
            header = {
                "starttime": obspy.UTCDateTime(ns=first.start_ns),
                "sampling_rate": first.rate_hz,
            }
            trace = obspy.Trace(np.ma.masked_invalid(row), header)
            trace.id = channel
            traces += trace.split()
    return obspy.Stream(traces)
