"""`gradnode ground` as a user runs it, against the ground that the records were made in."""

import csv
import json
import subprocess
import sys

import numpy as np
import pytest

from benchmarks import arrays
from benchmarks.ground import TEN_SOILS, curve_errors, mean_vs, share_inside
from benchmarks.shot_days import grid
from benchmarks.soil_records import RATE_HZ, Spread, mean_to, phase_velocity, stepped
from gradnode.protocol.formats.data_files import DataFiles
from gradnode.protocol.storage.recording import Recording
from support.processes import run

SOIL, BAND_HZ = TEN_SOILS["water table at 2.5 m"], (6, 70)
SHORT_LINE = {"count": 20, "spacing_m": 2.0, "beyond_m": (6, 15)}


@pytest.fixture(scope="module")
def line():
    return arrays.line_survey(SOIL, slant=0.5, **SHORT_LINE)


def _ground(arguments, *more):
    run("ground", *arguments, *more)
    return json.loads((arguments[3] / "ground.json").read_text())


def _write(folder, line, motion=None, **options):
    offsets_m, recorded, sources_m = line
    motion = recorded if motion is None else motion
    return arrays.write_survey(folder, offsets_m, motion, RATE_HZ, BAND_HZ, sources_m, **options)


def _assert_right(found, wave="rayleigh", soil=SOIL):
    errors, sigmas = curve_errors(found, wave, lambda hz: phase_velocity(soil, hz, wave))
    assert len(errors) > 25
    assert np.median(np.abs(errors)) < 0.01
    assert np.mean(np.abs(errors) < 2 * sigmas) > 0.9


def test_shots_give_both_curves_and_a_profile_whose_range_holds_the_truth(line, tmp_path):
    motion = line[1].copy()
    motion[3, 2] *= -1
    motion[9] = motion[9, [2, 1, 0]]
    motion[14] = 0
    found = _ground(arguments := _write(tmp_path, line, motion))
    _assert_right(found)
    _assert_right(found, "love")
    assert set(found["left_out"]) == {"G01/S4", "G02/S4", "G03/S3"}
    hz, higher = np.transpose(found["rayleigh_higher"][0])
    assert np.median(np.abs(higher / phase_velocity(SOIL, hz, mode=1) - 1)) < 0.03
    profile = found["profile"]
    for depth_m in (2, 5, 10):
        assert mean_vs(profile, depth_m) == pytest.approx(mean_to(SOIL, depth_m)[1], rel=0.06)
    assert share_inside(profile, SOIL) > 0.95
    assert (profile["reach_m"] < 30, profile["vs30"]["is_extrapolated"]) == (True, True)
    names = {"dispersion.png", "profile.png", "dispersion.csv", "fit.csv", "profile.csv"}
    assert {path.name for path in arguments[3].iterdir()} == {"ground.json", *names}


def test_verticals_alone_from_a_data_folder(line, tmp_path):
    site, data, *rest = _write(tmp_path, line, components="Z")
    files, recording = DataFiles([data]), Recording(tmp_path / "d/recordings/rack.sqlite")
    recording.record(list(files.blocks(files.runs, 0.25)), "zmq", b"", is_end=False)
    recording.close()
    found = _ground([site, tmp_path / "d", *rest])
    _assert_right(found)
    assert (found["love"], found["hv"], found["left_out"]) == ([], {}, {})
    assert found["profile"]
    assert "only `ground`" in run("check", site, status=2).stderr


def test_corrected_picks_are_inverted_and_kept(line, tmp_path):
    arguments, hz = _write(tmp_path, line), np.geomspace(8, 60, 12)
    other = stepped(1e4, (0, 560, 300), (6, 950, 500))
    rows = [
        f"{f:.2f};{v:.1f}".replace(".", ",")
        for f, v in zip(hz, phase_velocity(other, hz), strict=True)
    ]
    arguments[3].mkdir()
    picks, text = arguments[3] / "dispersion.csv", "\n".join(["Frequency (Hz);Velocity", *rows])
    picks.write_text(text)
    profile = _ground(arguments, "--picks", picks)["profile"]
    assert mean_vs(profile, 10) == pytest.approx(mean_to(other, 10)[1], rel=0.05)
    assert picks.read_text() == text


def test_buried_sensors_pin_the_top_of_the_profile(tmp_path):
    soil = stepped(20, (0, 240, 120), (0.5, 440, 230), (5, 700, 380))
    offsets_m = np.r_[grid(3, 0.7), np.outer(np.arange(3, 33, 3), [1.0, 0, 0])]
    spread = Spread(soil, offsets_m, 1)
    sources_m = spread.around(24, (38, 55))
    survey = offsets_m, spread.shots(sources_m), RATE_HZ, (6, 90), sources_m
    found = _ground(arrays.write_survey(tmp_path, *survey, per_group=10))
    assert found["buried"]["G01"]["depth_m"] == 1
    assert mean_vs(found["profile"], 1) == pytest.approx(mean_to(soil, 1)[1], rel=0.06)


def test_a_long_line_gives_a_section_that_follows_the_ground(tmp_path):
    soils = [stepped(25, (0, 2 * vs, vs), (6, 900, 450)) for vs in (170, 260)]
    offsets_m, sources_m = np.outer(np.arange(48) * 1.5, [1.0, 0, 0]), [(-6, 0), (77, 0)]
    halves = [Spread(soil, offsets_m, 0, 25).shots(sources_m) for soil in soils]
    motion = np.concatenate([halves[0][:24], halves[1][24:]])
    found = _ground(arrays.write_survey(tmp_path, offsets_m, motion, RATE_HZ, BAND_HZ, sources_m))
    ends = [mean_vs(found["section"][n]["profile"], 4) for n in (0, -1)]
    assert ends == pytest.approx([170, 260], rel=0.08)
    assert (tmp_path / "ground/section.png").exists()


def test_twelve_stations_in_noise_give_a_longer_curve_than_four(tmp_path):
    offsets_m, spans = arrays.nested_triangles(), []
    motion = arrays.plane_noise(offsets_m, 900, seed=3)
    motion[7, 2] *= -1
    for count in (4, 12):
        survey = offsets_m[:count], motion[:count], arrays.NOISE_RATE_HZ, (2, 16)
        found = _ground(arrays.write_survey(tmp_path, *survey))
        assert np.abs(curve_errors(found, "rayleigh", arrays.known_rayleigh)[0]).max() < 0.05
        spans.append(found["rayleigh"][-1][0] / found["rayleigh"][0][0])
    assert spans[1] > 2 * spans[0]
    assert np.abs(curve_errors(found, "love", arrays.known_love)[0]).max() < 0.05
    assert list(found["left_out"]) == ["G02/S2"]


def test_hv_of_one_station_with_knocks_and_a_gap(tmp_path):
    generator, count = np.random.default_rng(0), 120_000
    hz = np.fft.rfftfreq(count, 0.01)
    truth = np.abs(1 / (1 - (hz / 3) ** 2 + 0.2j * hz / 3)) + 0.3
    motion = np.fft.irfft(
        np.fft.rfft(generator.normal(size=(1, 3, count))) * [truth, truth, hz * 0 + 1]
    )
    for first in range(1000, count, 9000):
        motion[0, 2, first : first + 30] += 300 * generator.normal(size=30)
    motion[..., 50_000:50_400] = np.nan
    arguments = arrays.write_survey(tmp_path, np.zeros((1, 3)), motion, 100.0, (1, 12))
    site = arguments[0].read_text()
    arguments[0].write_text(site.replace('id = "S1"', 'id = "=$a_$"'))
    found = _ground(arguments)
    ratio = found["hv"]["G01"]["=$a_$"]
    assert (ratio["windows"], ratio["quiet_windows"] < 8) == (19, True)
    curve_hz, curve = np.transpose(ratio["curve"])
    # The geometric mean of two Rayleigh variables is 0.927 of their mean.
    assert np.median(curve / np.interp(curve_hz, hz, truth)) == pytest.approx(0.927, rel=0.04)
    assert ratio["peak"]["frequency_hz"] == pytest.approx(3, rel=0.04)
    assert (ratio["peak"]["is_reliable"], ratio["peak"]["is_clear"]) == (True, True)
    assert (found["profile"], found["rayleigh"]) == (None, [])
    assert "too few sensors" in found["not_given"]["rayleigh"]
    with (arguments[3] / "hv-peaks.csv").open(encoding="utf-8-sig") as file:
        assert list(csv.reader(file))[1][1] == "'=$a_$"


def test_noise_with_no_wave_gives_no_profile_and_removes_an_old_one(tmp_path):
    offsets_m = arrays.nested_triangles()
    motion = np.random.default_rng(0).normal(size=(12, 3, 30_000))
    arguments = arrays.write_survey(tmp_path, offsets_m, motion, 100.0, (2, 20))
    arguments[3].mkdir()
    (arguments[3] / "profile.csv").write_text("old")
    found = _ground(arguments)
    assert (found["rayleigh"], found["love"], found["profile"]) == ([], [], None)
    assert "no coherent Rayleigh waves" in found["not_given"]["rayleigh"]
    assert not any(
        one["peak"]["is_clear"] for group in found["hv"].values() for one in group.values()
    )
    assert not (arguments[3] / "profile.csv").exists()


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("wrong day", "the shot log matches no data"),
        ("no waves", "no coherent Rayleigh waves"),
        ("two sensors", "too few sensors"),
        ("flat", "too few sensors"),
        ("band", "must rise"),
        ("rate", "500 samples a second are too few"),
        ("picks", "line 3: 0.25 is no phase velocity"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(line, tmp_path, fault, words):
    offsets_m, motion, sources_m = line
    if fault == "two sensors":
        offsets_m, motion = offsets_m[:2], motion[:2]
    if fault in ("no waves", "flat"):
        motion = np.random.default_rng(0).normal(size=motion.shape) * (fault != "flat")
    arguments = _write(tmp_path, (offsets_m, motion, sources_m))
    if fault == "wrong day":
        arguments[-1].write_text(arguments[-1].read_text().replace("-06-01", "-06-02"))
    (tmp_path / "picks.csv").write_text("frequency,velocity\n10,300\n20,0.25\n")
    more = {"band": ["--band", 30, 10], "picks": ["--picks", tmp_path / "picks.csv"]}
    more["rate"] = ["--band", 300, 400]
    assert words in run("ground", *arguments, *more.get(fault, []), status=2).stderr
    assert not arguments[3].exists()


def test_without_disba_the_curves_are_still_written(line, tmp_path):
    arguments = _write(tmp_path, line)
    program = "import sys; sys.modules['disba'] = None; from gradnode.cli.app import main; main()"
    done = subprocess.run(
        [sys.executable, "-c", program, "ground", *arguments], capture_output=True
    )
    assert (done.returncode, b"gradnode[profiles]" in done.stdout) == (0, True)
    _assert_right(json.loads((arguments[3] / "ground.json").read_text()))
