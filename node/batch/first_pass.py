"""The pass of `--two-pass` that only learns, and the models that a later pass applies."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import msgspec

from ...protocol.base.blocks import Block
from ...protocol.base.units import SECOND_NS
from ...protocol.formats.data_files import DataFiles
from ...protocol.formats.miniseed_writer import synced_size
from ...protocol.messages.reports import Arrival, Quality
from ...protocol.site.schema import Group
from ...protocol.storage.folder import make_folder, replace_file
from ..estimate.stored import StoredModels, with_hindsight
from ..model.layout import Layout
from ..model.model import Model
from ..model.model_log import FILE_NAME, model_line, read_models
from ..pipeline import GroupPipeline
from .work import Work

_FOLDER = "first-pass"


class _Done(msgspec.Struct):
    job: str
    arrivals: dict[int, Arrival]


def learn(
    pipeline: GroupPipeline, blocks: Iterable[Block], arrivals: dict[int, Arrival]
) -> Iterator[Model]:
    """Every model that a record gives, and at least one. Each second's arrival is noted."""
    pipeline.makes_products, count = False, 0
    for output in pipeline.run(pipeline.steps_of(blocks)):
        if isinstance(output, Model):
            count += 1
            yield output
        elif isinstance(output, Quality) and output.arrival:
            arrivals[output.start_ns // SECOND_NS] = output.arrival
    if not count:
        yield pipeline.model


def run_first_pass(
    work: Work, job: str, group: Group, files: DataFiles, advance: Callable[[int], None]
) -> None:
    """`advance` is told how many more samples are done."""
    if _done(work, job, group):
        return
    pipeline, arrivals = GroupPipeline(work.site, group, work.options), dict[int, Arrival]()
    make_folder(folder := work.part(_FOLDER) / group.id)
    blocks = counted(files.blocks(group.channels, work.block_s), advance)
    with (folder / FILE_NAME).open("wb") as file:
        file.writelines(
            model_line(pipeline.layout, one) for one in learn(pipeline, blocks, arrivals)
        )
    synced_size(folder / FILE_NAME)
    replace_file(folder / "done.json", msgspec.json.encode(_Done(job, arrivals)))


def model_folder(work: Work) -> Path:
    """That holds a folder for each group, with the models that are to be applied."""
    return work.model or work.part(_FOLDER)


def stored_models(work: Work, job: str, layout: Layout) -> StoredModels:
    """Those of `--model`, or of the first pass."""
    done = None if work.model else _done(work, job, layout.group)
    models = with_hindsight(layout, read_models(model_folder(work), layout))
    return StoredModels(models, done.arrivals if done else None)


def counted(blocks: Iterable[Block], advance: Callable[[int], None]) -> Iterator[Block]:
    """The blocks, with `advance` told of each one's samples once it has been taken."""
    for block in blocks:
        yield block
        advance(block.samples.size)


def _done(work: Work, job: str, group: Group) -> _Done | None:
    try:
        path = work.part(_FOLDER) / group.id / "done.json"
        done = msgspec.json.decode(path.read_bytes(), type=_Done)
    except (OSError, msgspec.DecodeError):
        return None
    return done if done.job == job else None
