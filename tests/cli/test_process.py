import json
from dataclasses import replace

import numpy as np
import pytest

from support.processes import run
from support.sites import (
    TRIANGLE,
    as_block,
    grid,
    group_table,
    read_product,
    rumble,
    site_table,
    write_miniseed,
    write_site,
)
from support.streams import single_channels

BLOCK = as_block(rumble(TRIANGLE, seconds=6).astype(np.float32))


@pytest.fixture
def data(tmp_path):
    return write_miniseed(tmp_path / "data.mseed", BLOCK)


def test_outputs_have_the_agreed_shape(tmp_path, data):
    table = site_table(group_table(TRIANGLE, vp=None), group_table(TRIANGLE, "G02"))
    result = run("process", write_site(tmp_path, table), data, "--out", tmp_path / "out")
    groups = json.loads((tmp_path / "out/summary.json").read_text())["groups"]
    assert groups["G01"]["processed_s"] == 6
    assert groups["G01"]["vs"] == {"value": 600, "sigma": None, "status": "given"}
    assert groups["G01"]["vp"] == {"value": None, "sigma": None, "status": "unresolved"}
    assert (groups["G01"]["rayleigh"], groups["G01"]["flags"]) == ([], [])
    assert "vp and vs" in groups["G01"]["not_written"]["div"]
    assert not (tmp_path / "out/G01/div.mseed").exists()
    assert (groups["G02"]["processed_s"], groups["G02"]["products"]) == (0, {})
    assert "group G02: the files lack XX.G02.01.GPE" in result.stdout
    assert len((tmp_path / "out/qc.jsonl").read_text().splitlines()) == 6
    up = read_product(tmp_path / "out/G01", "up")
    assert (up.dtype, up.shape) == (np.float32, (3, 1500))


def test_a_second_run_leaves_nothing_of_the_first(tmp_path, data):
    for keys in ({}, {"vp": None}):
        site = write_site(tmp_path, site_table(group_table(TRIANGLE, **keys)))
        run("process", site, data, "--out", tmp_path / "out")
    assert not (tmp_path / "out/G01/div.mseed").exists()
    assert read_product(tmp_path / "out/G01", "up").shape == (3, 1500)


def test_a_bad_sensor_is_reported_once_and_is_no_failure(tmp_path):
    motion = rumble(grid(3))
    motion[3, 0], motion[3, 2, 1000:] = 0, 0
    keys = {4: {"id": "[red]S4"}}
    site = write_site(tmp_path, site_table(group_table(grid(3), sensor_keys=keys)))
    data = write_miniseed(tmp_path / "data", as_block(motion))
    result = run("process", site, data, "--out", tmp_path)
    (flag,) = json.loads((tmp_path / "summary.json").read_text())["groups"]["G01"]["flags"]
    assert (flag["code"], flag["sensor"], flag["components"]) == ("dead", "[red]S4", "EZ")
    assert "[red]S4" in result.stdout


def _same_place(table):
    table["group"][0]["sensor"][1]["offset"] = table["group"][0]["sensor"][0]["offset"]


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (None, ["absent.mseed"], "cannot read absent.mseed"),
        (None, [__file__], "holds no miniSEED record"),
        (lambda t: t.update(bnad=[1, 2]), [], "unknown key 'bnad'; did you mean 'band'?"),
        (lambda t: t["group"][0].update(vs=2000), [], "must be below vp"),
        (_same_place, [], "S1 and S2 are in the same place"),
        (lambda t: t.update(band=[5, 130]), [], "Nyquist frequency of 125 Hz: lower the top"),
        (lambda t: t.update(group=[group_table(TRIANGLE, "B")]), [], "files hold XX.G01.01.GPE"),
        (None, ["--filter", "taylor2"], "resolves only order 1. Use --filter taylor1"),
        (None, ["--filter", "best"], "use one of auto, steered"),
    ],
)
@pytest.mark.parametrize(("command", "folder"), [("process", "--out"), ("replay", "--data-dir")])
def test_bad_input_ends_with_status_2_and_writes_nothing(
    tmp_path, data, command, folder, change, arguments, message
):
    table = site_table(group_table(TRIANGLE))
    if change:
        change(table)
    site = write_site(tmp_path, table)
    result = run(command, site, data, *arguments, folder, tmp_path / "out", status=2)
    assert message in result.stderr
    assert not (tmp_path / "out").exists()


def test_channels_at_different_rates_are_named(tmp_path):
    first, *others = single_channels(BLOCK)
    data = write_miniseed(tmp_path / "data", replace(first, rate_hz=200.0), *others)
    site = write_site(tmp_path, site_table(group_table(TRIANGLE)))
    assert "to one rate" in run("process", site, data, "--out", tmp_path, status=2).stderr


def test_check_says_what_a_layout_resolves(tmp_path):
    table = site_table(group_table(TRIANGLE), group_table([*grid(4), (0, 0, -1)], "G02"))
    first, second = run("check", write_site(tmp_path, table)).stdout.split("Group G02")
    assert "taylor1" in first
    assert "taylor2" not in first
    assert "16 surface sensors, 1 buried" in second
    assert "taylor3" in second


@pytest.mark.parametrize(
    ("points", "words"),
    [
        ([*grid(3), (0, 0, -1)], "can be measured down to 1 m"),
        ([*TRIANGLE, (0, 0, -1)], "too few for noise"),
        ([*grid(3), (4, 0, -1)], "cannot be measured: S10 must lie under three"),
        ([*grid(3), (0, 0, -12)], "S10 is too deep"),
        ([*grid(3), (0, 0, -0.3)], "S10 is too shallow"),
        ([*grid(3, 40), (0, 0, -1)], "No dispersion curve"),
        (grid(3, 5), "minutes of ambient noise"),
    ],
)
def test_check_promises_only_what_the_estimators_deliver(tmp_path, points, words):
    site = write_site(tmp_path, site_table(group_table(points, vp=700.0, vs=300.0)))
    assert words in run("check", site).stdout


@pytest.mark.parametrize(
    ("points", "message"),
    [([(0, 0, -1)], "no surface sensor"), ((np.array(TRIANGLE) + 500).tolist(), "too far outside")],
)
def test_check_refuses_a_layout_that_gives_nothing(tmp_path, points, message):
    site = write_site(tmp_path, site_table(group_table(points)))
    assert message in run("check", site, status=2).stderr


def test_a_missing_site_file_is_named(tmp_path):
    assert "absent.toml" in run("check", tmp_path / "absent.toml", status=2).stderr
