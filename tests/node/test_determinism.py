"""Results follow from a group's samples alone: not from its place, its neighbours, or the time."""

import random
from contextlib import closing

import numpy as np
import psutil
import pytest

from benchmarks import faults
from benchmarks.runs import REFERENCE_GROUP, START_NS, Outputs, run_pipeline, site_of
from gradnode.node.live.feeds import Entry
from gradnode.node.live.fit_process import FitProcess
from gradnode.node.live.live_group import LiveGroup
from gradnode.node.model.options import Options
from gradnode.node.model.state import encode_state
from gradnode.node.output.provenance import read_lines
from gradnode.node.output.shot_windows import cut_window
from gradnode.node.pipeline import GroupPipeline
from gradnode.protocol.base.blocks import Block
from gradnode.protocol.base.errors import InputError
from gradnode.protocol.messages.shots import WindowRequest
from gradnode.protocol.site.schema import Site
from gradnode.wavefield.filters.steering_tasks import steer
from support.processes import is_gone, wait_until
from support.sites import CROSS, as_block, grid, group_table, read_product, rumble, site_table

SITE = site_of(REFERENCE_GROUP)
MOTION = faults.planted_arrivals(50)
MOTION[3, 1, 11_000:] *= -1
WHOLE = Block(tuple(SITE.group[0].channels), START_NS, faults.RATE_HZ, MOTION.reshape(30, -1))
BLOCKS = list(WHOLE.split(0.5))


@pytest.fixture(scope="module")
def expected():
    return run_pipeline(SITE, BLOCKS)


def _assert_same(ours, expected):
    assert ours.qualities == expected.qualities
    assert encode_state(ours.models) == encode_state(expected.models)
    np.testing.assert_array_equal(ours.trace("up"), expected.trace("up"))


def test_a_groups_place_in_the_site_file_changes_nothing(expected):
    others = [group_table(CROSS, name) for name in ("A", "B", "C")]
    groups = (*Site.model_validate(site_table(*others)).group, SITE.group[0])
    pipeline = GroupPipeline(SITE.model_copy(update={"group": groups}), groups[-1], Options())
    _assert_same(Outputs.of(pipeline.run(pipeline.steps_of(BLOCKS))), expected)


class _FitterOfChance:
    """Has each job done at once, later, or never."""

    def __init__(self, seed):
        self.chance, self.jobs, self.results, self.early = random.Random(seed), {}, {}, 0

    def start(self, owner, job, due_step):
        self.take(owner)
        self.jobs[owner] = job

    def is_ready(self, owner):
        for one in list(self.jobs):
            if self.chance.random() < 0.1:
                self.results[one], self.early = self.jobs.pop(one)(), self.early + 1
        return owner in self.results

    def take(self, owner):
        self.jobs.pop(owner, None)
        return self.results.pop(owner, None)


@pytest.mark.parametrize("seed", [0, 1])
def test_when_the_slow_work_is_done_changes_nothing(seed, expected):
    fitter, outputs = _FitterOfChance(seed), []
    pipeline = GroupPipeline(SITE, SITE.group[0], Options(), fitter=fitter)
    for block in BLOCKS:
        outputs += pipeline.push(block)
        while fitter.chance.random() < 0.75:
            fitter.chance.choice([pipeline.check_epoch, pipeline.prepare_model])()
    assert 0 < fitter.early < len(expected.models) - 2
    _assert_same(Outputs.of([*outputs, *pipeline.finish()]), expected)


def test_fits_in_another_process_are_the_same_even_if_it_is_killed(expected, caplog):
    def children():
        return [one for one in psutil.Process().children() if "fit_process" in str(one.cmdline())]

    outputs = []
    with closing(FitProcess()) as fitter:
        pipeline = GroupPipeline(SITE, SITE.group[0], Options(), fitter=fitter)
        (first,) = wait_until(children)
        for number, block in enumerate(BLOCKS):
            outputs += pipeline.push(block)
            if number == 6:  # the first epoch has ended
                assert pipeline.check_epoch()
                wait_until(pipeline.prepare_model)
                first.kill()
        outputs += pipeline.finish()
        wait_until(lambda: "has died" in caplog.text)
        (second,) = wait_until(children)
    assert first.pid != second.pid
    assert is_gone(second)
    _assert_same(Outputs.of(outputs), expected)


def test_a_model_cannot_be_changed_and_says_when_it_takes_effect(expected):
    first = next(model for model in expected.models if model.ground)
    assert (first.estimates.time_ns - START_NS, first.from_ns - START_NS) == (3.5e9, 7e9)
    with pytest.raises(ValueError, match="read-only"):
        first.responses.matrix[0, 0, 0] = 2
    filters = [products.provenance.filter for products in expected.products]
    made_until_ns = expected.products[filters.index("auto")].provenance.end_ns
    assert first.from_ns - 0.5e9 < made_until_ns < first.from_ns


def test_groups_that_are_steered_together_get_what_they_would_alone():
    layouts = [grid(3), grid(3, 1.5), grid(3), CROSS]
    tables = [group_table(one, f"G{n}", vs=500.0 + 40 * n) for n, one in enumerate(layouts)]
    site = Site.model_validate(site_table(*tables))
    records = [
        list(as_block(rumble(one, 5, seed=n), name=f"G{n}").split(0.5))
        for n, one in enumerate(layouts)
    ]
    pipelines = [GroupPipeline(site, group, Options()) for group in site.group]
    outputs = [[] for _ in pipelines]
    for blocks in zip(*records, strict=True):
        for pipeline, block, own in zip(pipelines, blocks, outputs, strict=True):
            own += pipeline.start(pipeline.aligner.push(block, 0))
        steer(task for pipeline in pipelines for task in pipeline.steering_tasks)
        for pipeline, own in zip(pipelines, outputs, strict=True):
            own += pipeline.complete()
    for pipeline, record, own in zip(pipelines, records, outputs, strict=True):
        alone = run_pipeline(site.model_copy(update={"group": (pipeline.group,)}), record)
        _assert_same(Outputs.of([*own, *pipeline.finish()]), alone)


LIVE_SITE = Site.model_validate(
    SITE.model_dump(exclude_unset=True) | {"source": [{"id": "a", "kind": "simulator"}]}
)


def _live(folder, stop):
    """As a node does it: a checkpoint every 5 s, which reaches the disk 2 s later."""
    store = None
    live = LiveGroup(LIVE_SITE, LIVE_SITE.group[0], Options(), folder)
    for sequence, block in enumerate(BLOCKS[:stop], start=1):
        live.take(Entry("rack", "log", sequence, 0, block), block)
        live.complete()
        if sequence % 10 == 0 and sequence > live.cursors.get("log", 0):
            live.pass_by("log", sequence)
            store = live.draft_checkpoint()
        if store and (sequence % 10 == 4 or sequence == len(BLOCKS)):
            store()
            store = None
    return live


def test_a_group_that_crashes_writes_the_same_samples_and_models(tmp_path, expected):
    for stop in (13, 27, 58, 77):
        _live(tmp_path / "crashed", stop)
    for name in ("crashed", "sound"):
        live = _live(tmp_path / name, len(BLOCKS))
        request = WindowRequest(1, ("G01",), START_NS + 44 * 10**9, START_NS + 46 * 10**9)
        span_ns = request.from_ns, request.until_ns
        assert live.window(request) == cut_window(
            tmp_path / name, read_lines(tmp_path / name), "G01", 1, span_ns
        )
        live.end_source("a")
        live.checkpoint()
        np.testing.assert_array_equal(read_product(tmp_path / name, "up"), expected.trace("up"))
        assert len(list((tmp_path / name).glob("learning-*"))) == 1
    crashed, sound = ((tmp_path / one / "models.jsonl").read_text() for one in ("crashed", "sound"))
    assert crashed == sound


def test_damage_to_what_was_learned_is_named(tmp_path):
    _live(tmp_path, 24)
    (path,) = tmp_path.glob("learning-*.bin")
    content = path.read_bytes()
    for damaged, words in ((content[:-1] + b"?", "is damaged"), (content[:-1], "cut short")):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match=words):
            _live(tmp_path, 0)
