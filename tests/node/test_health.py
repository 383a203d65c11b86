import numpy as np
import pytest

from benchmarks.runs import run_pipeline
from gradnode.wavefield import PlaneWave
from gradnode.wavefield.qc.levels import count_clipped, find_flat_starts, measure_levels
from support.sites import (
    GROUND,
    START_NS,
    as_block,
    band_misfit,
    grid,
    in_space,
    make_site,
    pulse,
    rumble,
)

SITE = make_site(grid(3))
MOTION = rumble(grid(3), seconds=20)


def test_levels_of_a_sine_are_given_for_each_second_in_metres_per_second():
    counts = np.tile(300 + 1000 * np.sin(2 * np.pi * 12.5 * np.arange(1000) / 250), (1, 3, 1))
    counts[0, 1, 520:560] = np.nan
    site = make_site([(0.0, 0.0)], sensor_keys={1: {"gain": 100.0}})
    qualities = run_pipeline(
        site, [as_block(counts[..., ::2], 125, START_NS + 6 * 10**8)]
    ).qualities
    assert [(q.start_ns - START_NS) / 1e9 for q in qualities] == [0.6, 1, 2, 3, 4]
    east = qualities[1].channels[0]
    assert (east.sensor, east.component) == ("S1", "E")
    assert (east.rms, east.offset, east.peak) == pytest.approx((10 / 2**0.5, 3, 9.8), abs=0.3)
    assert [q.channels[1].missing_samples for q in qualities] == [0, 0, 20, 0, 0]


@pytest.mark.parametrize("hiss", [0, 1e-3])
def test_a_dead_channel_is_flagged_left_out_and_cleared(hiss):
    motion = MOTION.copy()
    motion[5, 2, 500:3000] = 0.1 + hiss * np.random.default_rng(0).normal(size=2500)
    outputs = run_pipeline(SITE, [as_block(motion)])
    assert outputs.flags() == {("dead", "S6", "Z")}
    assert [n for n, quality in enumerate(outputs.qualities) if quality.flags] == list(range(4, 14))
    assert "dead" in outputs.products[6].provenance.spoiled_by
    clean = run_pipeline(SITE, [as_block(MOTION)]).trace("up")[:, 1500:2750]
    assert band_misfit(outputs.trace("up")[:, 1500:2750], clean, 250, (8, 80)) < 0.02


def test_as_recorded_flags_a_dead_channel_but_keeps_it():
    motion = MOTION.copy()
    motion[5, 2] = 0
    outputs = run_pipeline(SITE, [as_block(motion)], as_recorded=True)
    assert outputs.flags() == {("dead", "S6", "Z")}
    assert {products.provenance.left_out for products in outputs.products} == {()}


def test_a_digitizer_that_sends_zeros_is_one_flag():
    assert run_pipeline(SITE, [as_block(0 * MOTION)]).flags() == {("dead", None, "ENZ")}


def test_a_knock_on_one_sensor_kills_no_other():
    motion = MOTION[:2].copy()
    motion[0] *= 1000
    flags = run_pipeline(make_site(grid(3)[3:5]), [as_block(motion)]).flags()
    assert "dead" not in {code for code, _, _ in flags}


@pytest.mark.parametrize("scale", [1, 1e-9])
def test_clipping_is_flagged_and_marks_the_products(scale):
    shot = PlaneWave("P", 10, 20).record(GROUND, in_space(grid(3)), pulse(20, 250, 12), 250)
    counts = np.rint(1e7 * shot + 100 * MOTION)
    counts[1] = counts[1].clip(-(2**23), 2**23 - 1)
    blocks = [as_block((counts * scale).astype(np.float32))]
    assert run_pipeline(SITE, blocks).qualities[10].left_out == ("S2",)
    outputs = run_pipeline(SITE, blocks, as_recorded=True)
    assert outputs.flags() == {("clipped", "S2", "Z")}
    marked = [p.provenance for p in outputs.products if "clipped" in p.provenance.spoiled_by]
    assert START_NS + 8.5e9 < marked[0].start_ns < START_NS + 10e9 < marked[-1].end_ns


@pytest.mark.parametrize(
    "counts",
    [
        np.rint(900 * np.sin(np.arange(4000) / 200)),
        np.rint(np.random.default_rng(0).normal(scale=0.6, size=500)),
        np.array([5.0, 120, 290, 410, 410, 410, 280, 90, -70, -260, -140, 30]),
        (1e-6 * np.sin(np.arange(4000) / 2000)).astype(np.float32).astype(float),
    ],
    ids=["slow peak", "a few counts of noise", "a chance repeat", "slow float"],
)
def test_repeated_values_alone_are_not_clipping(counts):
    levels, starts = measure_levels(counts[None]), find_flat_starts(counts)
    assert count_clipped(counts[None], levels, starts).tolist() == [0]
