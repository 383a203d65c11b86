"""The second pass, and exporting and freezing a calibration."""

import json

import numpy as np
import pytest

from benchmarks import fields
from benchmarks.runs import REFERENCE_GROUP
from support.processes import run
from support.sites import (
    GROUND,
    as_block,
    group_table,
    misfit,
    read_product,
    site_table,
    write_miniseed,
    write_site,
)

POINTS = REFERENCE_GROUP.tolist()


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    folder, generator = tmp_path_factory.mktemp("calibration"), np.random.default_rng(0)
    motion = fields.distant_arrivals(generator, GROUND, POINTS, 40, 500)
    motion = fields.with_noise(generator, motion, 50)
    matrices = fields.sensor_errors(generator, len(motion))
    matrices[:9] = matrices[:9] @ np.linalg.inv(matrices[:9].mean(axis=0))
    recorded = matrices @ motion
    recorded[1, 2] *= -1
    recorded[6, 0, 10_000:] *= -1
    for name, samples in (("true", motion), ("recorded", recorded)):
        write_miniseed(folder / f"{name}.mseed", as_block(samples.astype(np.float32), 500.0))
    run(
        "process",
        write_site(folder, site_table(group_table(POINTS))),
        folder / "true.mseed",
        "--out",
        folder / "true",
    )
    return folder, write_site(folder, site_table(group_table(POINTS, vp=None, vs=None)))


def _error_at_start(folder, out, product="curl"):
    ours, truth = (
        read_product(one / "G01", product)[:, 200:1700] for one in (out, folder / "true")
    )
    return misfit(ours, truth)


def test_a_second_pass_gives_the_start_what_the_end_taught(job, tmp_path):
    folder, site = job
    for name, options in (("one", []), ("two", ["--two-pass"])):
        run("process", site, folder / "recorded.mseed", "--out", tmp_path / name, *options)
    for product in ("curl", "up"):
        assert _error_at_start(folder, tmp_path / "two", product) < 0.03
        assert _error_at_start(folder, tmp_path / "one", product) > 0.15


def test_an_exported_calibration_can_be_frozen(job, tmp_path):
    folder, site = job
    run("process", site, folder / "recorded.mseed", "--out", tmp_path / "first")
    path = tmp_path / "first/G01/calibration.json"
    saved = json.loads(path.read_text())
    saved["sensors"][6]["matrix"][0] = [-x for x in saved["sensors"][6]["matrix"][0]]
    path.write_text(json.dumps(saved))
    frozen = ["--out", tmp_path / "frozen", "--calibration", tmp_path / "first"]
    run("process", site, folder / "recorded.mseed", *frozen)
    assert _error_at_start(folder, tmp_path / "frozen") < 0.03
    last = (tmp_path / "frozen/G01/provenance.jsonl").read_text().splitlines()[-1]
    assert json.loads(last)["left_out"] == ["S7"]

    other = write_site(tmp_path, site_table(group_table(POINTS, sensor_keys={2: {"polarity": -1}})))
    assert (
        "calibrate again" in run("process", other, folder / "true.mseed", *frozen, status=2).stderr
    )
    path.write_text("[]")
    assert (
        "not a calibration" in run("process", site, folder / "true.mseed", *frozen, status=2).stderr
    )
    path.unlink()
    assert "cannot read" in run("process", site, folder / "true.mseed", *frozen, status=2).stderr
