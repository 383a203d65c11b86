import csv

import numpy as np
import obspy
import pytest
import segyio

from gradnode.protocol.base.blocks import Block
from gradnode.protocol.formats.miniseed_window import BURST_SAMPLES, read_window
from gradnode.protocol.formats.miniseed_writer import append_block
from gradnode.wavefield import PlaneWave, ricker
from support.processes import ask, call, hub_table, run, wait_for_group, wait_until
from support.sites import (
    GROUND,
    START_NS,
    TRIANGLE,
    as_block,
    group_table,
    in_space,
    read_product,
    site_table,
    write_miniseed,
    write_site,
)

POSITIONS = {f"G0{n}": [512_345.67 + 25 * n, 5_432_109.87, 410.25 + n] for n in (1, 2, 3)}
ARRIVALS_S = (8.0, 16.0)


@pytest.fixture
def survey(tmp_path):
    """Two shots, and between them a knock beside one group."""
    hub, times_s, blocks = hub_table(), np.arange(6000) / 250, []
    for number, name in enumerate(POSITIONS):
        wavelet = sum(ricker(times_s - at_s - 0.02 * number, 30) for at_s in ARRIVALS_S)
        wavelet += ricker(times_s - 12, 30) * (number == 0)
        motion = PlaneWave("P", 270, 20).record(GROUND, in_space(TRIANGLE), wavelet, 250)
        motion += np.random.default_rng(number).normal(scale=1e-3, size=motion.shape)
        blocks.append(as_block(motion, name=name))
    groups = [group_table(TRIANGLE, name, position=place) for name, place in POSITIONS.items()]
    site = write_site(tmp_path, site_table(*groups, hub=hub))
    return hub, site, write_miniseed(tmp_path / "data", *blocks)


def test_a_time_break_gives_segy_that_segyio_and_obspy_read(tmp_path, launch, survey):
    hub, site, data = survey
    launch("replay", site, data, "--data-dir", tmp_path / "d", "--speed", "max")
    wait_for_group(hub, "G03", lambda group: group["state"] == "finished")
    shots = wait_until(lambda: len(found := ask(hub, "/api/shots")["shots"]) == 2 and found)
    times_s = [(shot["time_ns"] - START_NS) / 1e9 for shot in shots]
    assert times_s == pytest.approx([15.9, 7.9], abs=0.1)
    given = {
        "time": "2026-06-01T12:00:07.702Z",
        "name": "=A1",
        "position": [512_300, 5_432_100.5, 409],
    }
    assert call(hub, "/api/shots", given, Origin="http://elsewhere.invalid")[0] == 403
    assert call(hub, "/api/shots", {"time": 1_780_315_207})[0] == 400
    status, shot = call(hub, "/api/shots", given)
    assert (status, shot["id"], len(ask(hub, "/api/shots")["shots"])) == (201, shots[1]["id"], 2)
    wait_until(lambda: not ask(hub, f"/api/shots/{shot['id']}")["missing"])
    assert 35 < ask(hub, f"/api/shots/{shot['id']}/total-z")["median_snr_db"] < 60
    path = tmp_path / "shot.sgy"
    path.write_bytes(call(hub, f"/api/shots/{shot['id']}/up-z.sgy")[1])

    (tmp_path / "log.csv").write_text(
        "shot,time,x,y,z\n=A1,2026-06-01 12:00:07.702,512300,5432100.5,409\n"
    )
    run("process", site, data, "--out", tmp_path / "out", "--shots", tmp_path / "log.csv")
    expected = [
        read_product(tmp_path / "out" / name, "up", "Z")[0, 1801:2426] for name in POSITIONS
    ]
    for one in (path, tmp_path / "out/shots/0001/up-z.sgy"):
        with segyio.open(one, ignore_geometry=True) as file:
            np.testing.assert_array_equal(file.trace.raw[:], expected)
            assert file.samples[:2].tolist() == [-498, -494]
            header = file.header[1]
        assert (header[71], header[81], header[85]) == (-100, 51_239_567, 543_210_987)
        assert (header[73], header[77], header[37]) == (51_230_000, 543_210_050, 96)
        assert (header[69], header[41], header[45], header[233]) == (
            -1000,
            412_250,
            409_000,
            702_000,
        )
        stream = obspy.read(str(one), "SEGY")
        np.testing.assert_array_equal([trace.data for trace in stream], expected)
        assert (stream[2].stats.starttime.ns, stream[2].stats.delta) == (
            START_NS + 7 * 10**9,
            0.004,
        )
        assert stream[2].stats.segy.trace_header.group_coordinate_x == 51_242_067
    for name in ("sum", "steep"):
        path.write_bytes(call(hub, f"/api/shots/{shot['id']}/{name}-n.sgy")[1])
        expected = [read_product(tmp_path / "out" / g, name, "N")[0, 1801:2426] for g in POSITIONS]
        for one in (path, tmp_path / f"out/shots/0001/{name}-n.sgy"):
            with segyio.open(one, ignore_geometry=True) as file:
                np.testing.assert_array_equal(file.trace.raw[:], expected)
    with (tmp_path / "out/shots/shots.csv").open(encoding="utf-8-sig") as file:
        assert {row["name"] for row in csv.DictReader(file)} == {"'=A1"}


def test_process_finds_the_shots_and_not_the_knock(tmp_path, survey):
    _, site, data = survey
    assert "2 shots" in run("process", site, data, "--out", tmp_path, "--shots", "detect").stdout
    (tmp_path / "log.csv").write_text("time\n2026-06-01 14:00:08\n")
    said = run("process", site, data, "--out", tmp_path, "--shots", tmp_path / "log.csv").stdout
    assert "are their times in UTC?" in said
    assert not list(tmp_path.glob("shots/*/*.sgy"))


@pytest.mark.parametrize("from_s", [0, 17.3, 333, 598.5])
def test_a_window_is_found_in_a_long_file(tmp_path, from_s):
    samples = np.tile(np.arange(600_000, dtype=np.float32), (3, 1))
    whole = Block(("X.A..GPE", "X.A..GPN", "X.A..GPZ"), START_NS, 1000.0, samples)
    for piece in whole.split(BURST_SAMPLES / 1000 + 0.5):
        append_block(tmp_path / "a", piece)
    from_ns = START_NS + round(from_s * 1e9)
    got = np.hstack(
        [b.samples[0] for b in read_window(tmp_path / "a", from_ns, from_ns + 2 * 10**9)]
    )
    np.testing.assert_array_equal(
        np.sort(got), np.sort(samples[:, round(1000 * from_s) :][:, :2000], None)
    )
