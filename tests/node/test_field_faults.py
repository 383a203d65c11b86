"""Clocks that step and drift, and blocks that come late or twice."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.runs import Outputs, run_pipeline
from gradnode.node.model.options import Options
from gradnode.node.pipeline import GroupPipeline
from gradnode.protocol.base.units import GPS_ROLLOVER_NS
from gradnode.protocol.formats.data_files import DataFiles
from support.sites import START_NS, TRIANGLE, as_block, make_site, misfit, rumble, write_miniseed
from support.streams import in_time_order, single_channels

SECOND = 10**9
SITE = make_site(TRIANGLE)
WHOLE = as_block(rumble(TRIANGLE, 24))
CLEAN = run_pipeline(SITE, [WHOLE], as_recorded=True)
CLEAN_RAW = np.hstack([products.central_counts for products in CLEAN.products])


def _run(blocks, site=SITE):
    return run_pipeline(site, blocks, as_recorded=True)


def _moved(block, by_ns):
    return replace(block, start_ns=block.start_ns + round(by_ns))


def _tally(outputs):
    kinds = ("missing", "duplicate", "conflicting", "late")
    return [sum(getattr(q.channels[0], f"{k}_samples") for q in outputs.qualities) for k in kinds]


def _assert_kept_in_two_segments(outputs):
    raw = np.hstack([products.central_counts for products in outputs.products])
    np.testing.assert_array_equal(raw, CLEAN_RAW)
    assert (outputs.qualities[-1].segment, outputs.qualities[-1].processed_s) == (1, 24)
    assert outputs.flags() == {("timing", None, "ENZ")}
    assert _tally(outputs) == [0, 0, 0, 0]


@pytest.mark.parametrize("block_s", [0.1, 1, 6])
@pytest.mark.parametrize("step_ns", [2 * SECOND, 2.0013 * SECOND, 11 * SECOND, GPS_ROLLOVER_NS])
def test_stamps_that_step_back_begin_a_segment_and_lose_nothing(step_ns, block_s):
    parts = WHOLE.cut(0, 3000), _moved(WHOLE.cut(3000, 6000), -step_ns)
    pieces = [p for part in parts for p in in_time_order(single_channels(part), block_s)]
    _assert_kept_in_two_segments(_run(pieces))


@pytest.mark.parametrize("block_s", [0.1, 10])
def test_so_they_do_in_a_file(tmp_path, block_s):
    parts = WHOLE.cut(0, 3000), _moved(WHOLE.cut(3000, 6000), -2 * SECOND)
    files = DataFiles([write_miniseed(tmp_path / "a", *parts, reclen=512)])
    _assert_kept_in_two_segments(_run(files.blocks(WHOLE.channels, block_s)))


@pytest.mark.parametrize("block_s", [0.25, 1])
def test_a_leap_second_loses_nothing(block_s):
    evening = replace(WHOLE, start_ns=(1_782_864_000 - 11) * SECOND)
    parts = evening.cut(0, 3000), _moved(evening.cut(3000, 6000), -SECOND)
    _assert_kept_in_two_segments(_run(piece for part in parts for piece in part.split(block_s)))


@pytest.mark.parametrize("error_ns", [-GPS_ROLLOVER_NS, 10**18])
def test_one_block_with_an_absurd_date_does_not_move_the_stream(error_ns):
    pieces = list(WHOLE.split(1))
    pieces[10] = _moved(pieces[10], error_ns)
    outputs = _run(pieces)
    assert [q.end_ns for q in outputs.qualities] == [q.end_ns for q in CLEAN.qualities]
    assert ("timing", None, "ENZ") in outputs.flags()


@pytest.mark.parametrize("error_ppm", [60, -60])
def test_a_drifting_digitizer_is_measured_and_stays_on_the_grid(error_ppm):
    def waves(times_s):
        phases = 2 * np.pi * np.array([11.0, 23.0, 37.0])[:, None] * times_s
        return np.tile(np.sin(phases), (3, 1, 1)) + np.arange(3)[:, None, None]

    nominal_s = np.arange(250 * 70) / 250
    true_s = nominal_s / (1 + 1e-6 * error_ppm)
    steady, drifting = (single_channels(as_block(waves(t))) for t in (nominal_s, true_s))
    pieces = [
        replace(channel.cut(first, first + 30), start_ns=START_NS + round(true_s[first] * 1e9))
        for channel in drifting[:3]
        for first in range(0, len(true_s), 30)
    ]
    outputs = _run(in_time_order(steady[3:] + pieces, 0.12))
    last = outputs.qualities[-3].channels
    assert (last[0].drift_ppm, last[3].drift_ppm) == (pytest.approx(error_ppm, abs=1), 0)
    assert not any(q.channels[0].missing_samples for q in outputs.qualities[:-2])
    assert _tally(outputs)[1:] == [0, 0, 0]
    # All sensors move alike, so any curl is a timing error. One sample's would give about 0.9.
    assert np.abs(outputs.trace("curl")[:, 500:-500]).max() < 0.02


def test_a_rate_that_is_no_whole_number_gives_every_sample():
    block = as_block(rumble(TRIANGLE, 200, 18.8), 18.8)
    outputs = _run(block.split(0.7), make_site(TRIANGLE, band=[0.5, 5.0]))
    assert (outputs.trace("up").shape, _tally(outputs)) == ((3, 3760), [0, 0, 0, 0])
    assert outputs.qualities[-1].processed_s == pytest.approx(200)


def test_an_unlocked_clock_is_flagged():
    outputs = _run(replace(piece, timing_quality=20) for piece in WHOLE.split(1))
    assert outputs.flags() == {("unlocked", None, "ENZ")}
    assert outputs.qualities[3].channels[0].timing_quality == 20


def test_backfill_is_used_within_the_wait_and_counted_once_after_it():
    pieces = list(WHOLE.split(1))
    soon = [*pieces[:4], *pieces[5:8], pieces[4], *pieces[8:]]
    np.testing.assert_array_equal(_run(soon).trace("up"), CLEAN.trace("up"))
    late = _run([*pieces[:4], *pieces[5:15], pieces[4], pieces[4], *pieces[15:]])
    assert _tally(late) == [250, 250, 0, 250]
    assert late.flags() == {("gap", None, "ENZ")}


def test_old_backfill_among_live_blocks_does_not_break_the_stream():
    old = list(_moved(as_block(rumble(TRIANGLE, 23 * 8, seed=1)), -3600 * SECOND).split(1))
    live = list(WHOLE.split(1))
    outputs = _run(
        [live[0], *(b for n in range(23) for b in (*old[8 * n : 8 * n + 8], live[n + 1]))]
    )
    np.testing.assert_array_equal(outputs.trace("up"), CLEAN.trace("up"))
    assert (_tally(outputs), outputs.flags()) == ([0, 0, 0, 23 * 8 * 250], set())


@pytest.mark.parametrize("again", [9, 6])
def test_duplicates_and_conflicts_are_counted_apart_and_processed_once(again):
    pieces = list(WHOLE.split(1))
    other = replace(pieces[again], samples=pieces[again].samples + 1)
    outputs = _run([*pieces[:10], *pieces[7:10], other, *pieces[10:]])
    np.testing.assert_array_equal(outputs.trace("up"), CLEAN.trace("up"))
    assert _tally(outputs) == [0, 750, 250, 0]


def test_a_second_file_with_other_values_is_a_conflict_and_no_clock_step(tmp_path):
    other = replace(WHOLE, samples=WHOLE.samples + 1).cut(0, 5000)
    paths = [write_miniseed(tmp_path / name, b) for name, b in (("a", WHOLE), ("b", other))]
    outputs = _run(DataFiles(paths).blocks(WHOLE.channels, 10))
    assert (outputs.qualities[-1].processed_s, _tally(outputs)) == (24, [0, 0, 5000, 0])
    assert misfit(outputs.trace("up"), CLEAN.trace("up")) == 0


def test_sources_with_different_delays_make_one_group():
    channels = single_channels(WHOLE)
    pieces = [
        (p.end_ns + 3 * SECOND * (n > 2), p) for n, c in enumerate(channels) for p in c.split(1)
    ]
    outputs = _run(piece for _, piece in sorted(pieces, key=lambda item: item[0]))
    np.testing.assert_array_equal(outputs.trace("up"), CLEAN.trace("up"))


def test_a_sensor_that_stays_away_stops_delaying_the_others():
    block = as_block(rumble(TRIANGLE, 45))
    block = replace(block, channels=block.channels[3:], samples=block.samples[3:])
    pipeline = GroupPipeline(SITE, SITE.group[0], Options())
    outputs = Outputs.of(output for piece in block.split(0.25) for output in pipeline.push(piece))
    assert outputs.qualities[-1].end_ns == block.end_ns - SECOND
