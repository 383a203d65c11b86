"""No second of a product is far wrong without a mark, back to where its fault began."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import fields
from benchmarks.fault_trials import torn
from benchmarks.runs import GRID, START_NS, run_motion, run_pipeline, site_of
from gradnode.node.model.products import Provenance
from gradnode.node.output.provenance import added_lines, settled
from gradnode.protocol.base.blocks import Block
from gradnode.protocol.messages.reports import Spoiled
from gradnode.wavefield import Ground
from gradnode.wavefield.qc.fills import find_fills
from gradnode.wavefield.qc.levels import find_flat_starts
from support.streams import restarted

RATE_HZ, SECONDS, ONSET = 200.0, 60, 4026
SITE = site_of(GRID, (4.0, 40.0), vp=1800.0, vs=800.0)


def noise_on(ground, offsets_m=GRID):
    generator = np.random.default_rng(0)
    motion = fields.ambient_noise(generator, ground, np.array(offsets_m), SECONDS, RATE_HZ)
    return np.rint(1000 * fields.with_noise(generator, motion, 50) / motion.std())


def blocks_of(counts):
    block = Block(tuple(SITE.group[0].channels), START_NS, RATE_HZ, counts.reshape(27, -1))
    return list(block.split(0.25))


COUNTS = noise_on(Ground(1800, 800))
HEALTHY = run_motion(SITE, COUNTS, RATE_HZ)


def worst_unmarked(outputs, healthy=HEALTHY):
    """The largest error of an unmarked second of curl, and how many seconds are unmarked."""
    ours, truth = (one.on_grid("curl", SECONDS, RATE_HZ)[:3] for one in (outputs, healthy))
    is_clean = ~outputs.marked(SECONDS, RATE_HZ)
    errors = np.where(is_clean, ours - truth, 0).reshape(3, SECONDS, -1)
    usual = np.linalg.norm(truth) / SECONDS**0.5
    return np.linalg.norm(errors, axis=(0, 2)).max() / usual, is_clean.sum() / RATE_HZ


def test_a_healthy_record_is_marked_only_at_its_edges():
    assert (HEALTHY.flags(), HEALTHY.marks) == (set(), [])
    assert worst_unmarked(HEALTHY)[1] >= SECONDS - 3


@pytest.mark.parametrize(
    ("length", "spoil", "code"),
    [
        (40, lambda x: 0 * x, "gap"),
        (80, lambda x: x[:, :1], "gap"),
        (1, lambda x: x + 30_000, None),
        (4000, lambda x: 0 * x, "dead"),
        (4000, lambda x: np.random.default_rng(1).normal(0, 30, x.shape), "dead"),
        (4000, lambda x: x * [[1], [1], [-1]], "reversed"),
        (4000, lambda x: 1.4 * x, "gain"),
        (4000, lambda x: x + 700 * np.random.default_rng(1).normal(size=x.shape), "noisy"),
    ],
    ids=["zeros", "held", "one spike", "flat", "hiss", "reversed", "gain", "noise"],
)
def test_a_fault_is_marked_from_its_onset_and_again_at_its_repair(length, spoil, code):
    counts = COUNTS.copy()
    counts[0, :, ONSET : ONSET + length] = spoil(counts[0, :, ONSET : ONSET + length])
    outputs = run_motion(SITE, counts, RATE_HZ)
    error, clean_s = worst_unmarked(outputs)
    assert {flag[:2] for flag in outputs.flags()} == ({(code, "S1")} if code else set())
    assert error < 0.1
    assert clean_s >= (50 if length < 100 else 25)


def test_zeros_in_every_sensor_and_a_fault_that_is_taken_as_recorded_are_marked():
    counts = COUNTS.copy()
    counts[..., ONSET : ONSET + 400] = 0
    counts[3, 2, 8000:] *= -1
    error, clean_s = worst_unmarked(
        run_motion(SITE, counts, RATE_HZ, as_recorded=True),
        run_motion(SITE, COUNTS, RATE_HZ, as_recorded=True),
    )
    assert error < 0.01
    assert 24 <= clean_s <= 37


@pytest.mark.parametrize("samples", [0.2, 0.45, 0.6, -3, 2])
def test_a_tear_is_undone_where_the_sampling_went_on_evenly(samples):
    own = SITE.group[0].sensor[2].channels
    outputs = run_pipeline(SITE, torn(blocks_of(COUNTS), own, 20, samples / RATE_HZ))
    assert {flag[:2] for flag in outputs.flags() if flag[0] != "gap"} <= {("timing", "S3")}
    assert outputs.models[-1].responses.delay_s[2] == pytest.approx(samples / RATE_HZ, abs=1e-4)
    error, clean_s = worst_unmarked(outputs)
    assert (error < 0.1, clean_s > 40) == (True, True)


def test_a_tear_is_believed_where_it_puts_a_clock_right():
    counts, own = COUNTS.copy(), SITE.group[0].sensor[2].channels
    counts[2, :, 4000:] = fields.delayed(COUNTS[2], -0.002, RATE_HZ)[:, 4000:]
    outputs = run_pipeline(SITE, torn(blocks_of(counts), own, 20, 0.002))
    assert np.abs(outputs.models[-1].responses.delay_s).max() < 1e-4
    assert outputs.qualities[-2].flags == ()
    assert worst_unmarked(outputs)[0] < 0.1


def test_a_restart_changes_no_mark():
    own = SITE.group[0].sensor[2].channels
    blocks = list(torn(blocks_of(COUNTS[..., :8000]), own, 20, 0.002))
    ours, expected = restarted(SITE, blocks, (83, 91, 130, 170)), run_pipeline(SITE, blocks)
    assert ours.marks == expected.marks != []
    assert ours.qualities == expected.qualities


@pytest.mark.parametrize("channels_apart", [3, 27])
def test_stamps_that_jitter_are_a_warning_and_spoil_the_products(channels_apart):
    generator, blocks = np.random.default_rng(0), []
    for block in blocks_of(COUNTS[..., :6000]):
        for first in range(0, 27, channels_apart):
            rows = slice(first, first + channels_apart)
            error_ns = (
                10**6 * int(generator.integers(-1, 2)) * (len(blocks) * channels_apart > 2160)
            )
            part = replace(block, channels=block.channels[rows], samples=block.samples[rows])
            blocks.append(replace(part, start_ns=block.start_ns + error_ns))
    outputs = run_pipeline(SITE, blocks)
    is_marked = outputs.marked(30, RATE_HZ)
    assert {code for code, _, _ in outputs.flags()} - {"gap"} == {"jitter"}
    assert (is_marked[400:2600].any(), is_marked[4100:].all()) == (False, True)


@pytest.mark.parametrize(("ground", "is_spoiled"), [((1800, 800), False), ((220, 90), True)])
def test_a_sensor_less_spoils_the_products_only_where_waves_are_short(ground, is_spoiled):
    counts = noise_on(Ground(*ground))[..., :2000]
    counts[0] = np.nan
    middle = run_motion(SITE, counts, RATE_HZ).products[5:-5]
    assert {one.provenance.spoiled_by for one in middle} == {("thinned",) * is_spoiled}


@given(st.integers(0, 2**31), st.sampled_from([0.3, 0.7, 1.5, 4, 1000]), st.integers(1, 40))
def test_quiet_counts_slow_swells_and_arrivals_are_no_fillings(seed, size, smoothing):
    generator = np.random.default_rng(seed)
    rough = generator.normal(size=(20, 4, 100 + smoothing))
    smooth = np.apply_along_axis(np.convolve, -1, rough, np.hanning(smoothing + 2), "valid")
    counts = size * smooth / smooth.std()
    counts[:5] += 1e5 * np.exp(-(((np.arange(counts.shape[-1]) - 70) / 4) ** 2))
    counts = np.rint(counts)
    assert not find_fills(counts, find_flat_starts(counts))[0].any()


@given(st.lists(st.tuples(st.integers(-5, 50), st.integers(1, 20), st.sampled_from("ab"))))
def test_added_marks_are_worked_into_stretches_that_do_not_overlap(marks):
    made = [Provenance(0, 10, "f", (), ("edge",)), Provenance(10, 40, "f", ("S1",), ())]
    added = added_lines(Spoiled(start, start + length, code) for start, length, code in marks)
    lines = list(settled(lambda: [*made, *added]))
    found = [set(one.spoiled_by) for one in lines for _ in range(one.start_ns, one.end_ns)]
    assert found == [
        {code for start, length, code in marks if start <= ns < start + length}
        | ({"edge"} if ns < 10 else set())
        for ns in range(40)
    ]
