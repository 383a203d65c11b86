import json
from pathlib import Path

import numpy as np
import obspy
import pytest
import segyio

from benchmarks import gather_cases as cases
from benchmarks.gather_cases import WELL_M, percent
from gradnode import wavefield as wf
from gradnode.protocol.base.errors import InputError
from gradnode.protocol.formats.gather_files import Reading, read_gather
from gradnode.protocol.formats.segy_writer import fine_scalar, write_segy
from support.processes import ask, call, hub_table, run, wait_for_group, wait_until
from support.sites import as_block, group_table, site_table, write_miniseed, write_site

LINE_M, PUSH = np.arange(-100.0, 101, 2), cases.FORCE[:160]
LAYERS = [wf.Layer(800, 400, 1600, thickness_m=60), wf.Layer(1400, 800, 1900)]
SHOT = wf.simulate_line(LAYERS, PUSH, 250, LINE_M)
GROUND = ["--vp", 800, "--vs", 400]


def _segy(path, samples, interval_us=4000, endian="big", format=5, feet=False, **columns):
    """With segyio alone. Columns are named like segyio's fields, and lengths are in centimetres."""
    layout = segyio.spec()
    layout.format, layout.endian, layout.tracecount = format, endian, len(samples)
    layout.samples = range(samples.shape[1])
    columns = {"SourceGroupScalar": -100, "ElevationScalar": -100, "CDP": 77} | columns
    with segyio.create(path, layout) as file:
        file.text[0] = b"C 1 THE CLIENT'S OWN WORDS".ljust(3200)
        file.bin.update(hdt=interval_us, mfeet=1 + feet, jobid=42)
        for n, row in enumerate(samples):
            file.header[n] = {
                getattr(segyio.TraceField, key): round(np.broadcast_to(value, len(samples))[n])
                for key, value in columns.items()
            }
            file.trace[n] = row.astype(np.float32)
    return path


def _samples(path):
    return np.array([trace.data for trace in obspy.read(str(path), "SEGY")])


@pytest.fixture
def pair(tmp_path):
    x, z = (
        _segy(tmp_path / n, one, GroupX=100 * LINE_M)
        for n, one in zip("xz", SHOT.velocity, strict=True)
    )
    return ["--x", x, "--z", z, "--out", tmp_path / "out"]


def test_greens_keeps_the_headers_and_takes_velocities_from_a_summary(tmp_path, pair):
    groups = {
        n: {"vp": {"value": vp}, "vs": {"value": vp and vp / 2}}
        for n, vp in enumerate([790, 810, None])
    }
    (tmp_path / "summary.json").write_text(json.dumps({"groups": groups}))
    _segy(tmp_path / "z", -SHOT.velocity[1], GroupX=100 * LINE_M)
    run("gather", "greens", *pair, "--velocities", tmp_path / "summary.json", "--z-down")
    assert percent(_samples(tmp_path / "out/up-z.sgy"), -SHOT.up[1]) < 2
    with segyio.open(tmp_path / "out/up-x.sgy", ignore_geometry=True) as file:
        assert (file.header[3][21], file.header[3][81], file.bin[3201]) == (77, -9400, 42)
        assert (b"OWN WORDS" in file.text[0], file.samples[1]) == (True, 4)
    assert (tmp_path / "out/greens.png").stat().st_size > 10_000


def test_greens_warns_of_rough_velocities_and_fits_them_when_asked(tmp_path, pair):
    rough = "gather", "greens", *pair, "--vp", 760, "--vs", 415
    assert "does not fit" in run(*rough).stdout
    said = run(*rough, "--fit-velocities").stdout
    assert ("Vs 400." in said or "Vs 399.9" in said, "does not fit" in said) == (True, False)
    assert "% of the ground roll is left" in said
    assert percent(_samples(tmp_path / "out/up-z.sgy"), SHOT.up[1]) < 3


@pytest.mark.parametrize("kind", ["--force", "--buried", "--tractions"])
def test_greens_with_a_measured_load(tmp_path, pair, kind):
    buried = wf.simulate_line(LAYERS, PUSH, 250, LINE_M, depth_m=1.0).velocity[1, 50]
    gathers = {"--force": [PUSH[None]], "--buried": [buried[None]], "--tractions": SHOT.traction}
    paths = [
        _segy(tmp_path / str(n), g, GroupX=100 * LINE_M[: len(g)])
        for n, g in enumerate(gathers[kind])
    ]
    run("gather", "greens", *pair, *GROUND, kind, *paths, "--density", 1600, "--depth", 1)
    assert percent(_samples(tmp_path / "out/up-z.sgy"), SHOT.up[1]) < 2


def test_modes_on_a_slope(tmp_path):
    x, z, sources_m, truth = cases.receiver_gather(20)
    x, z = (
        _segy(tmp_path / n, one, 2000, SourceX=100 * sources_m) for n, one in (("x", x), ("z", z))
    )
    run(
        "gather",
        "modes",
        "--x",
        x,
        "--z",
        z,
        "--vp",
        1500,
        "--vs",
        600,
        "--slope",
        20,
        "--out",
        tmp_path,
    )
    for name, mode in zip("ps", truth, strict=True):
        assert percent(_samples(tmp_path / f"{name}.sgy")[20:-20], mode[20:-20]) < 3


def test_vsp_keeps_a_range_of_velocities(tmp_path):
    times_s = np.arange(600) / 1e3
    direct, converted, up = (
        size * wf.ricker(times_s - at_s - (WELL_M[:, None] - 135) / velocity, 40)
        for size, at_s, velocity in ((1, 0.05, 3000), (0.5, 0.1, 1500), (0.2, 0.4, -3000))
    )
    path = _segy(
        tmp_path / "in", direct + converted + up, 1000, ReceiverGroupElevation=-100 * WELL_M
    )
    run("gather", "vsp", path, "--out", tmp_path, "--keep", 1000, 2000)
    for name, truth in (("up", up), ("down", direct + converted), ("kept", converted)):
        assert percent(_samples(tmp_path / f"{name}.sgy"), truth) < 3


@pytest.mark.parametrize(
    ("z", "columns", "message"),
    [
        (SHOT.velocity[1, 1:], {}, "does not match"),
        (SHOT.velocity[1], {"GroupX": 100 * LINE_M[::-1]}, "trace 1 has other positions"),
        (
            SHOT.velocity[1],
            {"GroupX": 100 * LINE_M, "interval_us": 2000},
            "sample interval is 0.002",
        ),
        (SHOT.velocity[1], {"CoordinateUnits": 2}, "seconds of arc"),
    ],
)
def test_components_that_do_not_match_are_refused(tmp_path, pair, z, columns, message):
    _segy(tmp_path / "z", z, **columns)
    assert message in run("gather", "greens", *pair, *GROUND, status=2).stderr
    assert not (tmp_path / "out").exists()


def test_missing_geometry_and_aliasing_are_named(tmp_path, pair):
    assert "missing its geometry" in run("gather", "modes", *pair, *GROUND, status=2).stderr
    assert "group elevation" in run("gather", "vsp", pair[1], *pair[4:], status=2).stderr
    for name, one in zip("xz", SHOT.velocity, strict=True):
        _segy(tmp_path / name, one[::5], GroupX=100 * LINE_M[::5])
    assert "spatial aliasing from about" in run("gather", "greens", *pair, *GROUND).stdout


@pytest.mark.parametrize(
    "options",
    [
        {"format": 1, "GroupX": 100 * LINE_M},
        {"endian": "little", "GroupX": 100 * LINE_M},
        {"SourceGroupScalar": 0, "GroupX": LINE_M},
        {
            "SourceGroupScalar": np.where(LINE_M < 0, 2, -10),
            "GroupX": LINE_M * np.where(LINE_M < 0, 0.5, 10),
        },
        {"feet": True, "GroupX": 100 * LINE_M / 0.3048},
    ],
    ids=["IBM", "little-endian", "scalar 0", "scalar changes", "feet"],
)
def test_segy_of_any_habit_reads_right(tmp_path, options):
    file = read_gather(_segy(tmp_path / "a", SHOT.velocity[1], **options), Reading())
    assert percent(file.samples, SHOT.velocity[1]) < 1e-4
    np.testing.assert_allclose(file.receivers_m[:, 0], LINE_M, atol=0.002)


def test_ieee_floats_under_an_ibm_label_are_doubted_and_a_cut_file_named(tmp_path):
    raw = _segy(tmp_path / "a", SHOT.velocity[1]).read_bytes()
    (tmp_path / "a").write_bytes(raw[:3225] + b"\x01" + raw[3226:])
    with pytest.raises(InputError, match="--ieee"):
        read_gather(tmp_path / "a", Reading())
    assert percent(read_gather(tmp_path / "a", Reading(ieee=True)).samples, SHOT.velocity[1]) < 1e-4
    (tmp_path / "a").write_bytes(raw[:-100])
    with pytest.raises(InputError, match="cut short"):
        read_gather(tmp_path / "a", Reading())


def test_writing_rounds_and_checks_its_16_bit_fields(tmp_path):
    write_segy(tmp_path / "a", np.ones((1, 9)), 1 / 50_000.0000001, [{}], [])
    assert obspy.read(str(tmp_path / "a"), "SEGY")[0].stats.delta == 20e-6
    for count, interval_s in ((32_768, 1e-3), (9, 0.04)):
        with pytest.raises(InputError, match="SEG-Y"):
            write_segy(tmp_path / "b", np.ones((1, count)), interval_s, [{}], [])
    assert not list(tmp_path.glob("b*"))
    assert (fine_scalar([12.34]), fine_scalar([5_432_109.87])) == (-1000, -100)


@pytest.mark.parametrize(
    ("name", "traces", "delay_ms"), [("geode.dat", 24, -500), ("summit.seg2", 60, -200)]
)
def test_real_seg2_goes_in_and_segy_comes_out(records, tmp_path, name, traces, delay_ms):
    said = run("gather", "vsp", records / "seg2" / name, "--out", tmp_path).stdout
    assert "before the trigger" in said
    with segyio.open(tmp_path / "up.sgy", ignore_geometry=True) as file:
        assert (file.tracecount, file.header[0][109]) == (traces, delay_ms)
    whole = _samples(tmp_path / "up.sgy") + _samples(tmp_path / "down.sgy")
    assert percent(whole, read_gather(records / "seg2" / name, Reading()).samples) < 1e-3


def test_seg2_with_no_acquisition_time(records, tmp_path):
    raw = Path(records / "seg2/geode.dat").read_bytes()
    (tmp_path / "a").write_bytes(raw.replace(b"ACQUISITION_", b"SOMETHING_X_"))
    file = read_gather(tmp_path / "a", Reading())
    assert "no acquisition time" in file.remarks[-1]
    assert (file.receivers_m[1, 0], file.sources_m[0, 0]) == (2, -5)


def test_the_hub_runs_greens_along_a_line_of_groups(tmp_path, launch):
    hub, along_m = hub_table(), LINE_M[30:71]
    motion = np.zeros((41, 1, 3, 1000))
    motion[:, 0, 1:, 500:660] = np.moveaxis(SHOT.velocity[:, 30:71], 0, 1)  # the line runs north
    groups = [
        group_table([(0, 0)], f"G{n}", position=[7.0, north, 0.0], vp=800.0, vs=400.0)
        for n, north in enumerate(along_m.tolist())
    ]
    site = write_site(
        tmp_path, site_table(*groups, hub=hub, band=[2.0, 80.0], shots={"length": 0.6})
    )
    data = write_miniseed(
        tmp_path / "data", *(as_block(m, name=f"G{n}") for n, m in enumerate(motion))
    )
    launch("replay", site, data, "--data-dir", tmp_path / "d", "--speed", "max", "--as-recorded")
    wait_for_group(hub, "G40", lambda group: group["state"] == "finished")
    _, shot = call(hub, "/api/shots", {"time": "2026-06-01T12:00:02", "position": [7, 0, 0]})
    wait_until(lambda: not ask(hub, f"/api/shots/{shot['id']}")["missing"])
    (tmp_path / "up").write_bytes(call(hub, f"/api/shots/{shot['id']}/greens-z.sgy")[1])
    assert percent(_samples(tmp_path / "up")[5:-5, 125:], SHOT.up[1, 35:66, :150]) < 5
