"""`process` on field records and on synthetics from another program."""

import json
import tomllib

import numpy as np
import obspy
import pytest
from obspy.signal.array_analysis import array_rotation_strain

from benchmarks import faults
from support.processes import run
from support.sites import band_misfit, read_product, write_site


def _process(records, name, out, *options):
    run(
        "process",
        records / name / "site.toml",
        records / name / "data.mseed",
        "--out",
        out,
        *options,
    )
    return json.loads((out / "summary.json").read_text())["groups"]


def test_curl_on_brigerbad_is_twice_obspys_rotation_rate(records, tmp_path):
    summary = _process(records, "brigerbad", tmp_path, "--as-recorded")["BIB"]
    assert summary["processed_s"] == 1200
    sensors = tomllib.loads((records / "brigerbad/site.toml").read_text())["group"][0]["sensor"]
    stream = obspy.read(str(records / "brigerbad/data.mseed"))
    motion = np.array(
        [[stream.select(id=s["channels"].replace("?", c))[0].data for s in sensors] for c in "ENZ"],
        dtype=float,
    )
    # ObsPy loops over samples, but is linear: twelve unit impulses give its whole operator.
    offsets = np.array([sensor["offset"] for sensor in sensors])
    impulses = np.eye(12).reshape(12, 3, 4).swapaxes(0, 1)
    result = array_rotation_strain(np.arange(4), *impulses, 1.0, 0.5, offsets, 1e-3)
    rotation = np.array([result[f"ts_w{n}"] for n in (1, 2, 3)]) @ motion.reshape(12, -1)
    for ours, theirs in zip(read_product(tmp_path / "BIB", "curl"), rotation, strict=True):
        assert band_misfit(ours, 2 * theirs, 200, (1, 8)) < 0.01


def test_velocities_under_near_shots_on_layered_ground(records, tmp_path):
    group = _process(records, "layered", tmp_path)["G01"]
    for name, truth in (("vp", 1000), ("vs", 500)):
        assert group[name]["status"] == "measured"
        assert abs(group[name]["value"] - truth) < min(0.03 * truth, 2 * group[name]["sigma"])
    assert group["flags"] == []


def test_rayleigh_velocity_on_brigerbad_matches_the_published_picks(records, tmp_path):
    site = (records / "brigerbad/site.toml").read_text().replace("[1.0, 8.0]", "[1.0, 10.0]")
    (tmp_path / "site.toml").write_text(site)
    run("process", tmp_path / "site.toml", records / "brigerbad/data.mseed", "--out", tmp_path)
    group = json.loads((tmp_path / "summary.json").read_text())["groups"]["BIB"]
    ours = np.interp([4, 5, 6, 7], *np.transpose(group["rayleigh"]), left=np.nan, right=np.nan)
    np.testing.assert_allclose(ours, [496, 339, 260, 203], rtol=0.15)
    ours = np.interp([5, 6, 7], *np.transpose(group["love"]), left=np.nan, right=np.nan)
    np.testing.assert_allclose(ours, [203, 185, 171], rtol=0.08)
    assert group["vs"]["status"] == "inferred"
    # Someone walked from station to station, and the spacing is 10 m.
    assert {flag["code"] for flag in group["flags"]} <= {"noisy", "undersampled"}


def test_ground_on_the_zurich_line_matches_the_published_picks(records, tmp_path):
    folder = records / "zurich-line"
    start = obspy.read(str(folder / "data.mseed"), headonly=True)[0].stats.starttime
    rows = [f"{start + number / 2},35,1" for number in range(10)]
    (log := tmp_path / "shots.csv").write_text("\n".join(["time,east,north", *rows]))
    run("ground", folder / "site.toml", folder / "data.mseed", "--shots", log, "--out", tmp_path)
    found = json.loads((tmp_path / "ground.json").read_text())
    ours = np.interp([22, 30, 40, 50], *np.transpose(found["rayleigh"]), np.nan, np.nan)
    np.testing.assert_allclose(ours, [287, 281, 279, 275], rtol=0.04)
    ours = np.interp([44, 48, 56], *np.transpose(found["rayleigh_higher"][0]), np.nan, np.nan)
    np.testing.assert_allclose(ours, [500, 482, 455], rtol=0.06)
    assert (list(found["left_out"]), found["love"]) == (["L1/S3"], [])


def test_the_faults_that_zurich_line_was_recorded_with(records, tmp_path):
    groups = _process(records, "zurich-line", tmp_path)
    flags = [(name, *list(f.values())[:3]) for name, one in groups.items() for f in one["flags"]]
    assert ("L1", "swapped", "S3", "EZ") in flags
    assert ("L4", "noisy", "S4", "N") in flags
    gross = {name for name, code, *_ in flags if code in ("dead", "reversed", "swapped")}
    assert not gross & {"L2", "L3"}


@pytest.mark.parametrize("code", faults.CODES)
def test_a_fault_injected_into_brigerbad_is_pinned_on_its_station(records, code):
    folder = records / "brigerbad"
    record = faults.read_record(folder / "site.toml", folder / "data.mseed", seconds=110)
    outputs = faults.inject(*record, code, sensor=2, from_s=21, until_s=110)
    limit_s = {"dead": 5, "clipped": 5, "reversed": 30, "swapped": 30}.get(code, 60)
    assert 21 < outputs.standing_s(code, "B102")[0] <= 21 + limit_s
    assert {sensor for _, sensor, _ in outputs.flags()} == {"B102"}


def test_zurich_line_gives_each_groups_whole_record(records, tmp_path):
    groups = _process(records, "zurich-line", tmp_path)
    assert {name: group["processed_s"] for name, group in groups.items()} == dict.fromkeys(
        ["L1", "L2", "L3", "L4"], 5
    )
    middle = obspy.read(str(records / "zurich-line/data.mseed")).select(id="XX.L2.0[34].GPZ")
    total = read_product(tmp_path / "L2", "total", "Z")[0]
    assert band_misfit(total, (middle[0].data + middle[1].data) / 2, 8000, (12, 30)) < 0.1
    assert "one line" in groups["L2"]["not_written"]["curl"]


@pytest.mark.parametrize(("filter_name", "limit"), [("taylor1", 0.06), ("taylor3", 0.025)])
def test_up_at_30_degrees_on_the_halfspace(records, tmp_path, filter_name, limit):
    _process(records, "halfspace", tmp_path, "--filter", filter_name)
    truth = obspy.read(str(records / "halfspace/truth-up.mseed")).select(station="A30")
    expected = np.array([truth.select(component=c)[0].data for c in "ENZ"])
    assert band_misfit(read_product(tmp_path / "A30", "up"), expected, 1000, (5, 160)) <= limit


@pytest.mark.parametrize(
    ("sensors", "widest_deg", "limit"),
    [
        (range(1, 27), 70, 0.03),
        ((7, 8, 9, 12, 13, 14, 17, 18, 19), 60, 0.04),
        ((7, 9, 17, 19), 60, 0.04),
        ((8, 12, 14, 18), 60, 0.04),
    ],
    ids=["5 x 5", "3 x 3", "square", "diamond"],
)
def test_auto_at_wide_angles_on_the_halfspace(records, tmp_path, sensors, widest_deg, limit):
    table = tomllib.loads((records / "halfspace/site.toml").read_text())
    for group in table["group"]:
        group["sensor"] = [group["sensor"][number - 1] for number in sensors]
    run("process", write_site(tmp_path, table), records / "halfspace/data.mseed", "--out", tmp_path)
    truth = obspy.read(str(records / "halfspace/truth-up.mseed"))
    errors = {}
    for name in (f"A{angle}" for angle in (10, 20, 30, 45, 60, 70) if angle <= widest_deg):
        expected = np.array([truth.select(station=name, component=c)[0].data for c in "ENZ"])
        errors[name] = band_misfit(read_product(tmp_path / name, "up"), expected, 1000, (5, 160))
    print(errors)
    assert max(errors.values()) <= limit
    windows = [json.loads(line) for line in (tmp_path / "qc.jsonl").read_text().splitlines()]
    loudest = max(
        (w for w in windows if w["group"] == "A60"), key=lambda w: w["channels"][0]["rms"]
    )
    assert loudest["waves"]["start_ns"] == loudest["start_ns"]
    assert loudest["waves"]["incidence_deg"] == pytest.approx(60, abs=2)


def test_ground_roll_on_zurich_line_gains_under_2_db_over_halving(records, tmp_path):
    """Halving the motion, as `taylor0` does, neither raises nor removes ground roll."""
    folder = records / "zurich-line"
    table = tomllib.loads((folder / "site.toml").read_text())
    table["group"] = [group | {"vp": 600.0, "vs": 310.0} for group in table["group"]]
    run("process", write_site(tmp_path, table), folder / "data.mseed", "--out", tmp_path)
    for name in ("L1", "L2", "L3", "L4"):
        total, up, p, s = (
            np.linalg.norm(read_product(tmp_path / name, product, "P" if product == "p" else "ENZ"))
            for product in ("total", "up", "p", "s")
        )
        assert 20 * np.log10(up / (total / 2)) < 2
        assert max(p, s) < total


@pytest.mark.parametrize("name", ["zurich-line", "layered"])
def test_block_size_changes_no_byte(records, tmp_path, name):
    for block_s in ("0.013", "10"):
        _process(records, name, tmp_path / block_s, "--block", block_s)
    files = [path.relative_to(tmp_path / "10") for path in (tmp_path / "10").rglob("*.*")]
    assert len(files) >= 8
    for path in files:
        assert (tmp_path / "10" / path).read_bytes() == (tmp_path / "0.013" / path).read_bytes()
