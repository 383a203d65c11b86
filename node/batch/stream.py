"""The pipeline over an ObsPy `Stream`, with no file written."""

import json
import os
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from ...protocol.base.blocks import Block
from ...protocol.formats.data_files import DataFiles
from ...protocol.formats.obspy_reader import runs_of_traces
from ...protocol.messages.estimates import Estimates
from ...protocol.messages.reports import Arrival, Quality, Spoiled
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
    summary = Summary(site=site.name, groups={}, estimates={}, warnings=[], run={})
    summary.warnings, made = require_usable(site, files), {}
    for group in site.group:
        found = _process_group(work, group, files)
        made[group.id], summary.groups[group.id], summary.estimates[group.id] = found
    summary.run = run_record(site, work.recorded_options(), describe_files(work.applied_files()))
    return Processed(made, json.loads(summary.encode()))


def _process_group(
    work: Work, group: Group, files: DataFiles
) -> tuple[dict[str, Any], GroupSummary, Estimates]:
    layout, stored, arrivals = Layout(group), None, dict[int, Arrival]()
    if work.model:
        stored = StoredModels(with_hindsight(layout, read_models(work.model, layout)))
    elif work.two_pass:
        first = GroupPipeline(work.site, group, work.options)
        models = learn(first, files.blocks(group.channels, work.block_s), arrivals)
        stored = StoredModels(with_hindsight(layout, models), arrivals)
    pipeline, tally = GroupPipeline(work.site, group, work.options, stored), Tally()
    parts: dict[str, dict[str, list[list[Block]]]] = defaultdict(dict)
    for output in pipeline.run(pipeline.steps_of(files.blocks(group.channels, work.block_s))):
        if isinstance(output, Quality):
            tally.add_state(output)
        elif isinstance(output, Spoiled):
            tally.add_mark(output)
        elif isinstance(output, Products):
            tally.add_products(output)
            for name in filter(work.products.__contains__, output.contents.rows):
                _extend(parts[name], output.block(name))
    tally.add_state(pipeline.group_state())
    streams = {name: _stream(runs, channel_ids(group)[name]) for name, runs in parts.items()}
    summary = tally.summary(layout.stencil.line_direction is not None, work.products)
    return streams, summary, reported(layout, pipeline.model)


def _extend(runs: dict[str, list[list[Block]]], block: Block) -> None:
    """Add each component to its last unbroken run, or begin a new one."""
    for letter, row in zip(block.channels, block.samples, strict=True):
        own, new = runs.setdefault(letter, []), replace(block, samples=row[None])
        last = own[-1][-1] if own else None
        # Stamps are rounded to the nanosecond.
        if last and last.rate_hz == new.rate_hz and abs(new.start_ns - last.end_ns) <= 1:
            own[-1].append(new)
        else:
            own.append([new])


def _stream(runs: dict[str, list[list[Block]]], ids: tuple[str, ...]) -> Any:
    obspy, traces = import_module("obspy"), []
    for channel in ids:
        for blocks in runs.get(channel[-1], []):
            samples = np.concatenate([block.samples[0] for block in blocks])
            start = obspy.UTCDateTime(ns=blocks[0].start_ns)
            header = {"starttime": start, "sampling_rate": blocks[0].rate_hz}
            trace = obspy.Trace(np.ma.masked_invalid(samples), header)
            trace.id = channel
            traces += trace.split()
    return obspy.Stream(traces)
