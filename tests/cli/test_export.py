import json
import signal
from contextlib import closing
from dataclasses import replace

import numpy as np
import obspy
import pytest
from hypothesis import given
from hypothesis import strategies as st
from obspy.clients.filesystem.sds import Client

from gradnode.drivers.disk_budget import DiskBudget
from gradnode.drivers.export import Request, export
from gradnode.protocol.base.intervals import Intervals
from gradnode.protocol.formats.data_files import DataFiles
from gradnode.protocol.site.schema import RecordingRules
from gradnode.protocol.storage.recording import ALL_TIME_NS, Recording
from support.digitizers import GCF_STREAMS, counts
from support.processes import hub_table, run, wait_for_group
from support.sites import START_NS, group_table, read_product, site_table, write_site

SENT = counts(40)


def _record(folder, blocks):
    with closing(Recording(folder / "recordings" / "a.sqlite")) as recording:
        recording.record(list(blocks), "zmq", b"", is_end=False)


def _rows(stream):
    return np.array([trace.data for trace in stream.merge(-1).sort()])


@pytest.mark.parametrize("dtype", ["<i4", "<f4"])
def test_every_bit_is_exported_once_whatever_the_order(tmp_path, dtype):
    samples = np.random.default_rng(0).integers(-(2**31), 2**31, (3, 70_000), dtype=np.int32)
    samples[:, :40_000] >>= 20
    sent = replace(SENT, samples=samples.view(dtype))
    pieces = list(sent.split(0.7))
    _record(tmp_path, [*pieces[::2], *pieces[1::2], pieces[5]])
    said = run("export", tmp_path, "--out", tmp_path / "a.mseed").stdout
    assert "100.00 %" in said
    assert "1 blocks came twice" in said
    stream = obspy.read(str(tmp_path / "a.mseed"))
    assert _rows(stream).tobytes() == sent.samples.tobytes()
    assert [(t.id, t.stats.starttime.ns) for t in stream] == [(c, START_NS) for c in sent.channels]


def test_a_span_is_cut_to_the_sample_and_gaps_are_reported(tmp_path):
    _record(tmp_path, [SENT.cut(0, 2500), SENT.cut(3000, 10_000)])
    span = ["--start", "2026-06-01T14:00:02.5+02:00", "--end", "2026-06-01 12:00:22.5"]
    said = run("export", tmp_path, "--out", tmp_path / "a.mseed", *span).stdout
    assert "Gap of 2 s at 2026-06-01T12:00:10Z" in said
    assert "90.00 %" in said
    before, after = obspy.read(str(tmp_path / "a.mseed")).select(component="Z")
    np.testing.assert_array_equal(before.data, SENT.samples[2, 625:2500])
    np.testing.assert_array_equal(after.data, SENT.samples[2, 3000:5625])


def test_both_sides_of_a_clock_step_are_kept(tmp_path):
    later = replace(SENT.cut(5000, 10_000), start_ns=START_NS + 18 * 10**9)
    _record(tmp_path, [*SENT.cut(0, 5000).split(0.2), *later.split(0.2)])
    run("export", tmp_path, "--out", tmp_path / "a.mseed")
    traces = obspy.read(str(tmp_path / "a.mseed")).select(component="E")
    np.testing.assert_array_equal(np.concatenate([t.data for t in traces]), SENT.samples[0])


def test_exports_to_a_tree_add_up_across_midnight(tmp_path):
    midnight = obspy.UTCDateTime(2027, 1, 1)
    _record(tmp_path, replace(SENT, start_ns=midnight.ns - 15 * 10**9).split(3))
    run("export", tmp_path, "--sds", "--out", tmp_path / "sds", "--end", "2027-01-01T00:00:05")
    run("export", tmp_path, "--sds", "--out", tmp_path / "sds")
    days = [obspy.read(str(path))[0] for path in sorted(tmp_path.glob("sds/*/XX/G01/GPZ.D/*"))]
    assert [len(trace) for trace in days] == [3750, 6250]
    client = Client(str(tmp_path / "sds"))
    stream = client.get_waveforms("XX", "G01", "01", "GP?", midnight - 60, midnight + 60)
    np.testing.assert_array_equal(_rows(stream), SENT.samples)


def test_version_3_keeps_nanoseconds_and_any_name_is_found_again(tmp_path):
    sent = replace(
        SENT, channels=("G001Z0", "rack 1/#2", "XX.TOOLONG.01.GPZ"), start_ns=START_NS + 1
    )
    _record(tmp_path, [sent])
    run("export", tmp_path, "--out", tmp_path / "a", "--miniseed", 3)
    (block,) = DataFiles([tmp_path / "a"], sent.channels).blocks(sent.channels, 60)
    assert block.start_ns == sent.start_ns
    assert dict(zip(block.channels, block.samples.tolist(), strict=True)) == dict(
        zip(sent.channels, sent.samples.tolist(), strict=True)
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--start", "noon"], "is not a time like"),
        (["--start", "2027-01-01"], "it runs from 2026-06-01T12:00:00Z"),
        (["--start", "2027-01-01", "--end", "2026-01-01"], "before --end"),
    ],
)
def test_a_bad_span_is_named_and_an_earlier_export_kept(tmp_path, arguments, message):
    _record(tmp_path, [SENT])
    (tmp_path / "a").write_text("earlier")
    command = ["export", tmp_path, "--out", tmp_path / "a"]
    assert message in run(*command, "--overwrite", *arguments, status=2).stderr
    assert "only copy" in run(*command, status=2).stderr
    assert (tmp_path / "a").read_text() == "earlier"


def test_a_recording_replays_to_the_products_of_its_export(tmp_path, launch):
    _record(tmp_path / "day", replace(SENT, channels=GCF_STREAMS).split(0.3))
    hub, group = hub_table(), group_table([(0, 0)], sensor_keys={1: {"channels": "G001?0"}})
    site = write_site(tmp_path, site_table(group, hub=hub))
    replay = launch(
        "replay", site, tmp_path / "day", "--data-dir", tmp_path / "d", "--speed", "max"
    )
    run("export", tmp_path / "day", "--out", tmp_path / "a.mseed")
    run("process", site, tmp_path / "a.mseed", "--out", tmp_path / "out")
    standing = wait_for_group(hub, "G01", lambda group: group["state"] == "finished")
    summary = json.loads((tmp_path / "out/summary.json").read_text())["groups"]["G01"]
    assert standing["processed_s"] == summary["processed_s"] == 40
    replay.send_signal(signal.SIGINT)
    replay.wait(30)
    np.testing.assert_array_equal(
        read_product(tmp_path / "d/products/G01", "up"), read_product(tmp_path / "out/G01", "up")
    )


@pytest.mark.parametrize("when_full", ["keep", "overwrite"])
def test_the_budget_warns_first_and_takes_exported_blocks_before_others(tmp_path, when_full):
    pieces = iter(counts(4000).split(2))
    with closing(Recording(tmp_path / "a.sqlite")) as recording:
        rules = RecordingRules(budget_gb=0.001, when_full=when_full)
        budget = DiskBudget(recording, rules, is_live=True)

        def fill(count):
            for _ in range(count):
                recording.record([next(pieces)], "zmq", b"", is_end=False)
                budget.tend()
            return [(alarm.code, alarm.level) for alarm in budget.alarms()]

        assert fill(1) == []
        while not (alarms := fill(1)):
            pass
        assert (alarms, recording.used_bytes < 850_000) == ([("disk_low", "warning")], True)
        held = recording.newest
        export(tmp_path, Request(tmp_path / "a.mseed", ALL_TIME_NS), lambda: None)
        assert fill(held // 2) == []
        assert recording.used_bytes <= 10**6
        assert (recording.discarded(exported=False), recording.read(0, 1)[0] > 1) == (None, True)
        alarms = fill(held)
        if when_full == "keep":
            assert (alarms, recording.read(0, 1)[0]) == ([("disk_low", "fault")], held + 1)
        else:
            assert (alarms[-1][0], recording.used_bytes <= 10**6) == ("overwritten", True)
    said = run("export", tmp_path, "--out", tmp_path / "b.mseed").stdout
    assert ("WITHOUT having been exported" in said) == (when_full == "overwrite")
    assert "only copy" in run("export", tmp_path, "--out", tmp_path / "a.mseed", status=2).stderr


@given(st.lists(st.tuples(st.integers(0, 50), st.integers(1, 12))))
def test_availability_is_a_union_of_intervals(spans):
    union = Intervals()
    for start, length in spans:
        union.add(start, start + length)
    missing = [n for first, stop in union.missing(5, 60) for n in range(first, stop)]
    assert missing == [n for n in range(5, 60) if not any(a <= n < a + b for a, b in spans)]
