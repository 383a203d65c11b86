"""`process --model`, `--products`, cutting a record in time, and what the summary records."""

import hashlib
import json
from dataclasses import replace

import numpy as np
import obspy
import pytest
import tomlkit
from distributed import LocalCluster

from benchmarks import fields
from benchmarks.runs import REFERENCE_GROUP
from gradnode.node import InputError, process_stream
from support.processes import free_port, run
from support.sites import (
    GROUND,
    START_NS,
    TRIANGLE,
    as_block,
    group_table,
    misfit,
    read_product,
    rumble,
    site_table,
    write_miniseed,
    write_site,
)
from support.streams import single_channels

POINTS, RATE_HZ = REFERENCE_GROUP.tolist(), 250.0
DAY_NS = 86_400 * 10**9


def _files(folder):
    return {str(p.relative_to(folder)): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def _group(out):
    return json.loads((out / "summary.json").read_text())["groups"]["G01"]


def _arrivals(seed, seconds):
    generator = np.random.default_rng(seed)
    motion = fields.distant_arrivals(generator, GROUND, POINTS, seconds, RATE_HZ)
    return fields.with_noise(generator, motion, 50)


def _write(path, motion, start_ns=START_NS):
    return write_miniseed(path, as_block(motion.astype(np.float32), RATE_HZ, start_ns))


@pytest.fixture(scope="module")
def learned(tmp_path_factory):
    """A run on planted sensors, of which one is reversed throughout and one from 30 s on."""
    folder, matrices = (
        tmp_path_factory.mktemp("model"),
        fields.sensor_errors(np.random.default_rng(0), 10),
    )
    matrices[:9] = matrices[:9] @ np.linalg.inv(matrices[:9].mean(axis=0))
    matrices[1, 2] *= -1
    recorded = matrices @ _arrivals(1, 60)
    recorded[6, 0, 7500:] *= -1
    matrices[6, 0] *= -1
    (folder / "given").mkdir()
    given = write_site(folder / "given", site_table(group_table(POINTS)))
    site = write_site(folder, site_table(group_table(POINTS, vp=None, vs=None)))
    run("process", site, _write(folder / "data", recorded), "--out", folder / "out")
    return folder, site, given, matrices


def _truth(given, motion, name):
    stream = obspy.read(str(_write(given.parent / "true", motion)))
    made = process_stream(stream, given, as_recorded=True).products["G01"][name]
    return np.array([trace.data for trace in made])


def test_a_model_is_right_from_the_start_and_on_both_sides_of_a_fault(learned, tmp_path):
    folder, site, given, _ = learned
    run("process", site, folder / "data", "--out", tmp_path / "model", "--model", folder / "out")
    ours, truth = read_product(tmp_path / "model/G01", "up"), _truth(given, _arrivals(1, 60), "up")
    for part in (np.s_[:, 200:1700], np.s_[:, 5000:6500], np.s_[:, 9000:14_000]):
        assert misfit(ours[part], truth[part]) < 0.03
    flags = {(flag["code"], flag["sensor"]) for flag in _group(tmp_path / "model")["flags"]}
    assert flags == {("reversed", "S2"), ("reversed", "S7")}
    run("process", site, folder / "data", "--out", tmp_path / "twice", "--two-pass")
    twice, once = _files(tmp_path / "twice/G01"), _files(tmp_path / "model/G01")
    assert twice == once
    assert _group(tmp_path / "twice")["arrival"] == _group(folder / "out")["arrival"]


def test_on_a_later_record_it_learns_nothing_but_still_checks_the_channels(learned, tmp_path):
    folder, site, given, matrices = learned
    motion = _arrivals(2, 30)
    recorded = matrices @ motion
    recorded[2, 1, 2500:] = 0
    recorded[8, 2, 5000:] *= -1
    data = _write(tmp_path / "data", recorded, START_NS + DAY_NS)
    run("process", site, data, "--out", tmp_path / "out", "--model", folder / "out")
    before, now = _group(folder / "out"), _group(tmp_path / "out")
    assert [now[key] for key in ("vp", "vs", "calibration")] == [
        before[key] for key in ("vp", "vs", "calibration")
    ]
    assert now["left_out"] == ["S3"]
    flags = {(flag["code"], flag["sensor"]) for flag in now["flags"]}
    assert flags == {("reversed", "S2"), ("reversed", "S7"), ("dead", "S3")}
    ours, truth = read_product(tmp_path / "out/G01", "curl"), _truth(given, motion, "curl")
    assert misfit(ours[:, 200:2200], truth[:, 200:2200]) < 0.03


def test_only_the_products_asked_for_are_written(learned, tmp_path):
    folder, site, *_ = learned
    (tmp_path / "G01").mkdir()
    (tmp_path / "G01/curl.mseed").write_text("of an earlier run")
    run("process", site, folder / "data", "--out", tmp_path, "--products", "p, up")
    everything = _files(folder / "out/G01")
    written = {name: one for name, one in _files(tmp_path / "G01").items() if "mseed" in name}
    assert written == {name: everything[name] for name in ("up.mseed", "p.mseed")}
    assert _group(tmp_path)["products"] == {"up": "ENZ", "p": "P"}
    assert _group(tmp_path)["not_written"]["curl"] == "it was not asked for"


def test_bad_requests_name_their_cause_and_touch_nothing(learned, tmp_path):
    folder, site, *_ = learned
    model, before = ["--model", folder / "out"], _files(folder / "out")
    deeper = [*POINTS[:9], [0, 0, -2]]
    moved = write_site(tmp_path, site_table(group_table(deeper, vp=None, vs=None)))
    line = before["G01/models.jsonl"].splitlines()[-1]
    for name, content in (("torn", line[:-9]), ("newer", line.replace(b'n":1,', b'n":2,', 1))):
        (tmp_path / name / "G01").mkdir(parents=True)
        (tmp_path / name / "G01/models.jsonl").write_bytes(content)
    for words, site_file, *options in (
        ("no product 'upp'", site, "--products", "upp"),
        ("no product is named", site, "--products", ","),
        ("--shots needs one of", site, "--products", "curl", "--shots", "detect"),
        ("--two-pass, not both", site, *model, "--two-pass"),
        ("would be overwritten", site, *model),
        ("cannot read", site, "--model", tmp_path),
        ("line 1, is not a model", site, "--model", tmp_path / "torn"),
        ("upgrade gradnode", site, "--model", tmp_path / "newer"),
        ("offsets and slope", moved, "--model", folder / "out"),
    ):
        command = "process", site_file, folder / "data", "--out", folder / "out", *options
        assert words in run(*command, status=2).stderr
    assert _files(folder / "out") == before


def test_the_summary_holds_all_that_it_takes_to_make_the_results_again(learned, tmp_path):
    folder, *_ = learned
    summary = json.loads((folder / "out/summary.json").read_text())
    assert run("--version").stdout == f"gradnode {summary['release']}\n"
    (described,) = summary["inputs"]
    assert described["sha256"] == hashlib.sha256((folder / "data").read_bytes()).hexdigest()
    site = summary["settings"] | {"group": list(summary["geometry"].values())}
    (tmp_path / "site.toml").write_text(tomlkit.dumps(site))
    options = ["--filter", summary["options"]["filter"], "--out", tmp_path / "out"]
    run("process", tmp_path / "site.toml", described["path"], *options)
    assert _files(tmp_path / "out") == _files(folder / "out")


def test_a_stream_gives_what_its_files_give(learned):
    folder, site, *_ = learned
    stream = obspy.read(str(folder / "data"))
    made = process_stream(stream, site)
    for name, ours in made.products["G01"].items():
        written = obspy.read(str(folder / f"out/G01/{name}.mseed"))
        for trace in written:
            (own,) = ours.select(id=trace.id)
            assert own.stats.starttime == trace.stats.starttime
            np.testing.assert_array_equal(own.data, trace.data)
    assert len(made.products["G01"]) == 9
    assert made.summary["groups"]["G01"] == _group(folder / "out")
    start = stream[0].stats.starttime
    masked = stream.copy().cutout(start + 20, start + 22).merge()
    made = process_stream(masked, site, model=folder / "out", products=["p"])
    assert [len(trace) for trace in made.products["G01"]["p"]] == [5001, 9500]
    with pytest.raises(InputError, match="no product 'q'"):
        process_stream(stream, site, products=["q"])


def _rough_record():
    """Two segments, with gaps, a late digitizer, a sensor that dies, shots, and spikes."""
    motion = rumble(TRIANGLE, 420)
    motion[..., np.arange(105_000) % 2700 < 20] *= 30
    motion[0, 1, 30_000:36_000] = 0
    motion[2, 2, 80_000:82_000:260] += 300
    channels = single_channels(as_block(motion.astype(np.float32)))
    channels[3:6] = [replace(one, start_ns=one.start_ns + 1_200_000) for one in channels[3:6]]
    early = [one.cut(*part) for one in channels for part in ((0, 9000), (9300, 61_000))]
    later = [replace(one, start_ns=one.start_ns + 100_001_000_000) for one in channels]
    return [*early, *(one.cut(61_000, 105_000) for one in later)]


def _lasting_flag():
    """A burst raises `spiky`, and then spikes too rare to raise it keep it from clearing."""
    motion = rumble(TRIANGLE, 420)
    motion[1, 0, 2100:4000:250] += 300
    motion[1, 0, 4100::4500] += 300
    return [as_block(motion.astype(np.float32))]


@pytest.mark.parametrize(("record", "must_wait"), [(_rough_record, False), (_lasting_flag, True)])
def test_cutting_a_record_in_time_changes_no_byte(record, must_wait, tmp_path):
    site = write_site(tmp_path, site_table(group_table(TRIANGLE)))
    command = ["process", site, write_miniseed(tmp_path / "data", *record()), "--shots", "detect"]
    run(*command, "--out", tmp_path / "first")
    command += ["--model", tmp_path / "first", "--out"]
    run(*command, tmp_path / "whole")
    printed = run(*command, tmp_path / "cut", "--jobs", 4).stdout
    assert "in 4 spans" in printed
    assert ("had to wait" in printed) == must_wait
    expected = _files(tmp_path / "whole")
    assert _files(tmp_path / "cut") == expected
    assert _group(tmp_path / "cut")["flags"]
    if not must_wait:
        addresses = {"scheduler_port": free_port(), "dashboard_address": "127.0.0.1:0"}
        with LocalCluster(
            n_workers=1, threads_per_worker=2, host="127.0.0.1", **addresses
        ) as cluster:
            printed = run(
                *command, tmp_path / "far", "--scheduler", cluster.scheduler_address
            ).stdout
        assert "in 2 spans" in printed
        assert _files(tmp_path / "far") == expected
