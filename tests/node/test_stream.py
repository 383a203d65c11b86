import random
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.runs import Outputs, run_pipeline
from gradnode.node.estimate.fit_job import FitJob, Subject, run_job
from gradnode.node.estimate.stored import StoredModels
from gradnode.node.model.options import Options
from gradnode.node.model.products import Products
from gradnode.node.model.state import encode_state
from gradnode.node.pipeline import GroupPipeline
from gradnode.protocol.messages.reports import Quality
from support.sites import (
    START_NS,
    TRIANGLE,
    as_block,
    band_misfit,
    grid,
    make_site,
    misfit,
    rumble,
)
from support.streams import in_time_order, restarted, single_channels

SITE = make_site(grid(3))
MOTION = rumble(grid(3))
WHOLE = as_block(MOTION)
CLEAN = run_pipeline(SITE, [WHOLE])


def _assert_same(outputs, expected):
    assert outputs.qualities == expected.qualities
    assert [p.provenance for p in outputs.products] == [p.provenance for p in expected.products]
    for name in expected.products[0].contents.rows:
        np.testing.assert_array_equal(outputs.trace(name), expected.trace(name))


def _delayed(block, delay_s):
    """The same wave, sampled `delay_s` later."""
    turn = np.exp(2j * np.pi * np.fft.rfftfreq(block.count, 1 / block.rate_hz) * delay_s)
    samples = np.fft.irfft(np.fft.rfft(block.samples) * turn, block.count)
    return replace(block, start_ns=block.start_ns + round(delay_s * 1e9), samples=samples)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from([187.7, 250.0, 300.0]), st.integers(0, 10**9))
def test_results_do_not_depend_on_block_sizes_or_order(seed, rate_hz, offset_ns):
    chance, site = random.Random(seed), make_site(TRIANGLE)
    whole = as_block(rumble(TRIANGLE, 8, rate_hz), rate_hz, START_NS + offset_ns)
    pieces = [
        piece
        for channel in single_channels(whole)
        for piece in channel.split(chance.choice([0.013, 0.2, 1.0, 2.5]))
    ]
    # Each channel's first block leads, and the others arrive up to two seconds out of order.
    pieces.sort(key=lambda p: p.start_ns + (p.start_ns > whole.start_ns) * chance.uniform(0, 2e9))
    outputs = run_pipeline(site, pieces)
    _assert_same(outputs, run_pipeline(site, [whole]))
    assert outputs.trace("up").shape == (3, whole.count)


@pytest.mark.parametrize("delay_s", [1e-4, -1.3e-3, 2e-3, 0.0107])
def test_a_channel_stamped_off_the_grid_is_shifted_onto_it(delay_s):
    channels = single_channels(WHOLE)
    channels[:3] = [_delayed(channel, delay_s) for channel in channels[:3]]
    outputs = run_pipeline(SITE, in_time_order(channels, 0.1))
    first = round((START_NS - outputs.products[0].start_ns) / 4e6)
    assert outputs.products[0].start_ns == START_NS - first * 4_000_000
    curl = outputs.trace("curl")[:, first:]
    assert misfit(curl[:, 400:2600], CLEAN.trace("curl")[:, 400:2600]) < 0.002


@pytest.mark.parametrize("offset", [0, 2**30])  # single precision cannot hold the larger counts
def test_counts_give_the_same_as_integers_and_as_floats(offset):
    counts = np.round(WHOLE.samples / np.abs(WHOLE.samples).max() * 3e4)
    plain = run_pipeline(SITE, [replace(WHOLE, samples=counts)])
    integers, floats = (
        run_pipeline(SITE, [replace(WHOLE, samples=(counts + offset).astype(kind))])
        for kind in (np.int32, np.float64)
    )
    _assert_same(integers, floats)
    assert misfit(integers.trace("curl")[:, 400:2600], plain.trace("curl")[:, 400:2600]) < 1e-4


def test_a_microsecond_of_jitter_changes_nothing():
    pieces = [
        replace(piece, start_ns=piece.start_ns + (0, 1000, -1000)[n % 3])
        for n, piece in enumerate(WHOLE.split(0.3))
    ]
    _assert_same(run_pipeline(SITE, pieces), CLEAN)


def test_products_come_within_the_stated_latency():
    pipeline, done_ns, lags_s = GroupPipeline(SITE, SITE.group[0], Options()), START_NS, []
    for piece in WHOLE.split(0.004):
        for output in pipeline.push(piece):
            if isinstance(output, Quality):
                assert output.end_ns == piece.end_ns
            elif isinstance(output, Products):
                done_ns = output.provenance.end_ns
        lags_s.append((piece.end_ns - done_ns) / 1e9)
    assert max(lags_s) <= CLEAN.qualities[-1].latency_s <= max(lags_s) + 0.01


@pytest.mark.parametrize("hole", ["missing", np.nan, np.inf])
def test_a_hole_in_all_channels_spoils_only_the_filters_length(hole):
    blocks = [WHOLE.cut(0, 1500), WHOLE.cut(1600, 3000)]
    if hole != "missing":
        blocks.insert(1, replace(WHOLE.cut(1500, 1600), samples=np.full((27, 100), hole)))
    outputs = run_pipeline(SITE, blocks)
    up, half = outputs.trace("up"), 91
    assert np.flatnonzero(np.isnan(up[0])).tolist() == list(range(1500, 1600))
    untouched = np.r_[half : 1500 - half, 1600 + half : 3000 - half]
    assert misfit(up[:, untouched], CLEAN.trace("up")[:, untouched]) < 1e-5
    marked = [p.provenance for p in outputs.products if "gap" in p.provenance.spoiled_by]
    assert START_NS + 5e9 < marked[0].start_ns <= START_NS + (1500 - half) * 4_000_000
    assert START_NS + (1600 + half) * 4_000_000 <= marked[-1].end_ns < START_NS + 7.5e9
    assert outputs.qualities[-1].processed_s == 11.6
    assert outputs.flags() == {("gap", None, "ENZ")}


def test_a_sensor_that_stops_is_left_out_and_taken_back():
    channels = single_channels(WHOLE)
    stopped = [part for c in channels[12:15] for part in (c.cut(0, 500), c.cut(2250, 3000))]
    blocks = in_time_order([*channels[:12], *stopped, *channels[15:]])
    pipeline = GroupPipeline(SITE, SITE.group[0], Options())
    before_return = [b for b in blocks if b.start_ns < START_NS + 9e9]
    early = Outputs.of(output for block in before_return for output in pipeline.push(block))
    assert [flag.sensor for flag in early.qualities[-1].flags] == ["S5"]
    outputs = run_pipeline(SITE, blocks)
    left_out = [products.provenance.left_out for products in outputs.products]
    assert (left_out[1], left_out[10], left_out[-1]) == ((), ("S5",), ())
    assert band_misfit(outputs.trace("up"), CLEAN.trace("up"), 250, (8, 80)) < 0.01


@pytest.mark.parametrize(
    ("jump_s", "rate_hz", "code"), [(3600, 250, "gap"), (-6e8, 250, "timing"), (12, 500, "timing")]
)
def test_a_break_in_time_or_rate_begins_a_segment(jump_s, rate_hz, code):
    later = as_block(MOTION, rate_hz, START_NS + round(jump_s * 1e9))
    pieces = [*in_time_order(single_channels(WHOLE)), *in_time_order(single_channels(later))]
    outputs = run_pipeline(SITE, pieces)
    assert outputs.qualities[-1].segment == 1
    assert outputs.qualities[-1].processed_s == 12 + 3000 / rate_hz
    assert outputs.flags() == {(code, None, "ENZ")}
    np.testing.assert_array_equal(outputs.trace("up")[:, :3000], CLEAN.trace("up"))


@pytest.mark.parametrize("wrong", [0, 8])
def test_one_sensor_with_an_absurd_clock_does_not_take_the_group_along(wrong):
    pieces = []
    for piece in as_block(rumble(grid(3), 30)).split(0.5):
        for number, channel in enumerate(single_channels(piece)):
            error_ns = 10**17 * (number // 3 == wrong)
            pieces.append(replace(channel, start_ns=channel.start_ns + error_ns))
    outputs = run_pipeline(SITE, pieces)
    assert ("timing", f"S{wrong + 1}", "ENZ") in outputs.flags()
    assert outputs.qualities[-1].end_ns == START_NS + 30 * 10**9
    assert np.isfinite(outputs.trace("up")[:, -7500:]).all()


def test_a_live_rate_too_low_for_the_band_is_flagged_and_qc_goes_on():
    outputs = run_pipeline(SITE, [as_block(MOTION, 100.0)])
    assert (len(outputs.qualities), outputs.products) == (30, [])
    assert "Nyquist" in outputs.qualities[-1].flags[0].message


@settings(max_examples=12)
@given(st.integers(0, 39))
def test_a_restart_from_saved_state_changes_nothing(stop):
    motion = MOTION.copy()
    motion[2, 1, 250:] = 0
    pieces = list(as_block(motion).split(0.3))
    _assert_same(restarted(SITE, pieces, [stop]), run_pipeline(SITE, pieces))


@pytest.mark.parametrize("learns", [False, True])
def test_nothing_piles_up_while_a_channel_stays_away(learns):
    """The cells that the model is learned from do grow at first: the next test bounds them."""
    stored = None if learns else StoredModels(CLEAN.models[-1:])
    pipeline = GroupPipeline(SITE, SITE.group[0], Options(), stored)
    partial = replace(WHOLE, channels=WHOLE.channels[1:], samples=WHOLE.samples[1:])
    held = []
    tracemalloc.start()
    for turn in range(10):
        for piece in replace(partial, start_ns=START_NS + turn * 12 * 10**9).split(1):
            list(pipeline.push(piece))
        cell_bytes = len(encode_state(pipeline.save().estimation))
        held.append(tracemalloc.get_traced_memory()[0] - cell_bytes)
    tracemalloc.stop()
    assert held[-1] - held[4] < WHOLE.samples.nbytes / 4


def test_what_is_kept_to_learn_from_stops_growing():
    pipeline, waiting = GroupPipeline(SITE, SITE.group[0], Options()), []
    pipeline.makes_products = False
    for turn in range(12):
        list(pipeline.push(replace(WHOLE, start_ns=START_NS + turn * 12 * 10**9)))
        state = pipeline.save().estimation
        waiting.append(len(state.selections))
    assert max(waiting) <= 8
    job = FitJob(tuple(state.selections[:1] * 100), state.sensors, 0, state.model, False, 0)
    learning, sizes = state.learning, []
    for _ in range(8):
        learning, _ = run_job(Subject(SITE.group[0], SITE.band, False), learning, job)
        sizes.append(len(encode_state(learning)))
    assert sizes[0] < sizes[-2] == sizes[-1] < 4 * 10**6
