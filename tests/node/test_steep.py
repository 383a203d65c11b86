"""`sum` and `steep`, against steep arrivals that are known, under ground roll in layered soil."""

import base64
import json
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import steep as cases
from benchmarks.runs import START_NS, run_motion, run_pipeline, site_of
from benchmarks.shot_days import RATE_HZ, SHOT_SAMPLES, grid, line, shot_day
from gradnode.node.live.feeds import Entry
from gradnode.node.live.live_group import LiveGroup
from gradnode.node.model.layout import Layout
from gradnode.node.model.model_log import FILE_NAME, model_line, read_models
from gradnode.node.model.options import Options
from gradnode.node.model.state import encode_state
from gradnode.protocol.base.blocks import Block
from gradnode.protocol.base.errors import InputError
from gradnode.protocol.site.schema import Site
from gradnode.wavefield import Ground, PlaneWave
from gradnode.wavefield.ground import ground_frame
from gradnode.wavefield.soil.kinds import SOILS, stiffening
from support.sites import misfit, read_product

SAND, GROUP = SOILS["sand"], grid(3, 0.7)
DAY = shot_day([SAND] * 24, GROUP)
SITE = site_of(GROUP, DAY.band_hz)


@pytest.fixture(scope="module")
def learned():
    return cases.run_day(DAY, GROUP)


def _gain_db(day, outputs, *shots, **keys):
    plain, steep = (day.score(outputs.trace(n), *shots, **keys)[0] for n in ("sum", "steep"))
    return plain - steep


def _after_the_day(recorded):
    """`sum` and `steep` of what follows the shots."""
    outputs = run_motion(SITE, np.concatenate([DAY.recorded, recorded], axis=-1), RATE_HZ)
    assert outputs.models[-1].roll_filter
    return [outputs.trace(name)[:, DAY.recorded.shape[-1] :] for name in ("sum", "steep")]


def _blocks(recorded, seconds):
    channels = tuple(SITE.group[0].channels)
    return list(Block(channels, START_NS, RATE_HZ, recorded.reshape(30, -1)).split(seconds))


def test_sum_is_the_mean_of_the_sound_surface_sensors():
    tone = np.sin(2 * np.pi * 30 * np.arange(6000) / RATE_HZ)
    recorded = PlaneWave("Rayleigh", 40).record(Ground(500, 250), GROUP, tone, RATE_HZ)
    recorded[2] = 0
    made = run_motion(SITE, recorded, RATE_HZ).trace("sum")[:, 3000:5000]
    assert misfit(made, recorded[[0, 1, 3, 4, 5, 6, 7, 8]].mean(axis=0)[:, 3000:5000]) < 0.003


def test_steep_shows_the_reflection_that_sum_hides(learned):
    error_db, kept = DAY.score(learned.trace("steep"), 12)
    assert DAY.score(learned.trace("sum"), 12)[0] > 10
    assert error_db < -9
    assert kept == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("name", cases.CASES)
def test_other_soils_layouts_and_bands(name):
    (plain_db, _), (error_db, _) = cases.case_scores(name, seed=1)
    least_db = 8 if name.startswith("Steep S") else 3 if name.endswith("all round") else 15
    assert plain_db - error_db > least_db


@pytest.mark.parametrize("station", ["L2", "L3"])
def test_real_ground_roll_on_the_zurich_line(records, station):
    day, outputs = cases.zurich(station, 0, records / "zurich-line/data.mseed")
    assert _gain_db(day, outputs) > 10


def test_it_equals_sum_until_it_has_learned(learned):
    first = next(model for model in learned.models if model.roll_filter)
    assert first.from_ns - START_NS == 5_000_000_000
    before = np.s_[:, : round(4 * RATE_HZ)]
    np.testing.assert_array_equal(learned.trace("steep")[before], learned.trace("sum")[before])


@pytest.mark.parametrize("wave", ["P", "S"])
def test_steep_arrivals_alone_teach_nothing_and_pass_a_learned_filter(wave):
    recorded = shot_day([SAND] * 24, GROUP, wave=wave, roll=0).recorded
    assert not any(model.roll_filter for model in run_motion(SITE, recorded, RATE_HZ).models)
    plain, steep = _after_the_day(recorded)
    assert misfit(steep, plain) < 0.01


def test_the_sensors_own_noise_is_not_amplified():
    noise = np.random.default_rng(0).normal(scale=1e-6, size=(10, 3, 10_000))
    plain, steep = _after_the_day(noise)
    assert np.linalg.norm(steep) <= 1.001 * np.linalg.norm(plain)


@pytest.mark.parametrize("is_bursty", [False, True])
def test_ambient_noise_before_the_shots_costs_them_nothing(is_bursty):
    """The two runs are calibrated at other moments, which moves the later shots either way."""
    runs = [cases.after_ambient(120, seed, is_bursty, ((0, 3), (3, 12))) for seed in range(3)]
    cold_db, warm_db = np.mean(runs, axis=0)
    assert np.all(warm_db < cold_db + 0.5)


@pytest.mark.parametrize("sensor", [0, 4, 5])
def test_it_goes_on_when_a_sensor_drops_out(sensor):
    recorded = DAY.recorded.copy()
    recorded[sensor, :, 17 * SHOT_SAMPLES - 50 :] = np.nan
    outputs = run_motion(SITE, recorded, RATE_HZ)
    assert _gain_db(DAY, outputs, 16, 19) > 15
    assert _gain_db(DAY, outputs, 19) > 18
    assert sensor not in outputs.models[-1].roll_filter.sensors


def test_a_sensor_that_is_rewired_does_not_spoil_the_shots_that_were_learned():
    day = shot_day([SAND] * 36, GROUP)
    day.recorded[2, 2, 20 * SHOT_SAMPLES :] *= -1
    outputs = cases.run_day(day, GROUP)
    assert ("reversed", "S3", "Z") in outputs.flags()
    assert _gain_db(day, outputs, 28) > 20


def test_it_follows_a_change_of_the_ground():
    day = shot_day([SAND] * 30 + [stiffening(150, 0.25, 2.2, 18)] * 20, GROUP)
    outputs = cases.run_day(day, GROUP)
    assert 0 < _gain_db(day, outputs, 30, 33) < 15
    assert _gain_db(day, outputs, 40) > 18
    again = cases.with_stored_models(day, GROUP, outputs.models)
    assert min(_gain_db(day, again, 0, 6), _gain_db(day, again, 30, 33)) > 18


@pytest.mark.parametrize("offsets_m", [GROUP, line(5, 0.8)], ids=["grid", "line"])
def test_shots_from_the_other_side_need_no_new_learning(offsets_m):
    day = shot_day([SAND] * 20, offsets_m, azimuths_deg=[(85, 95)] * 17 + [(265, 275)] * 3)
    assert _gain_db(day, cases.run_day(day, offsets_m), 17) > 12


def test_on_a_slope_it_is_the_same_motion_on_map_axes(learned):
    frame = ground_frame(20, 60)
    day = replace(DAY, recorded=frame.T @ DAY.recorded)
    outputs = cases.run_day(day, GROUP @ frame, slope={"dip": 20.0, "uphill": 60.0})
    error_db, _ = DAY.score(frame @ outputs.trace("steep"), 12)
    assert error_db == pytest.approx(DAY.score(learned.trace("steep"), 12)[0], abs=1)


def test_along_a_line_of_groups_a_reflection_keeps_its_time_and_size():
    lags, sizes = cases.along_a_line("sand", seed=0, groups=3, shots=24).mean(axis=-1)
    assert np.abs(lags).max() < 0.25
    assert np.abs(sizes - 1).max() < 0.12


@pytest.mark.parametrize("seed", [3, 4])
def test_shots_along_a_grids_rows_blame_no_sound_sensor_and_hide_no_fault(seed):
    day = shot_day([SAND] * 30, GROUP, azimuths_deg=(80, 100), distances_m=(35, 50), seed=seed)
    day.recorded[2, 2, round(24 * RATE_HZ) :] *= -1
    outputs = cases.run_day(day, GROUP)
    assert {sensor for _, sensor, _ in outputs.flags()} <= {"S3", "S10"}
    suspected = [model for model in outputs.models if model.left_out - {9}]
    assert {n for model in suspected for n in model.left_out} - {9} == {2}
    assert 24 < (suspected[0].from_ns - START_NS) / 1e9 < 24 + 8


def test_qc_records_say_how_much_is_removed(learned):
    assert (learned.qualities[0].removed_db, learned.qualities[4].removed_db) == (None, 0)
    quality = learned.qualities[25]
    stop = round((26 - quality.latency_s) * RATE_HZ)
    plain, steep = (learned.trace(name)[:, stop - 5000 : stop] for name in ("sum", "steep"))
    expected_db = 20 * np.log10(np.linalg.norm(plain) / np.linalg.norm(steep))
    assert quality.removed_db == pytest.approx(expected_db, abs=0.3)
    assert expected_db > 10


@pytest.mark.parametrize("seconds", [0.13, 1.7])
def test_the_size_of_blocks_changes_nothing(learned, seconds):
    outputs = run_pipeline(SITE, _blocks(DAY.recorded, seconds))
    np.testing.assert_array_equal(outputs.trace("steep"), learned.trace("steep"))
    assert outputs.qualities == learned.qualities


def test_a_restart_changes_nothing(tmp_path, learned):
    source = {"source": [{"id": "a", "kind": "simulator"}]}
    site = Site.model_validate(SITE.model_dump(exclude_unset=True) | source)
    blocks, removed_db = _blocks(DAY.recorded, 0.5), {}
    for stop in (10, 19, 35, 52, len(blocks)):
        live = LiveGroup(site, site.group[0], Options(), tmp_path)
        for sequence, block in enumerate(blocks[:stop], start=1):
            for report in [
                *live.take(Entry("rack", "log", sequence, 0, block), block),
                *live.complete(),
            ]:
                if hasattr(report, "removed_db"):
                    removed_db[report.start_ns] = report.removed_db
            if sequence % 3 == 0 and sequence > live.cursors.get("log", 0):
                live.pass_by("log", sequence)
                live.checkpoint()
    live.end_source("a")
    live.checkpoint()
    np.testing.assert_array_equal(read_product(tmp_path, "steep"), learned.trace("steep"))
    assert list(removed_db.values()) == [q.removed_db for q in learned.qualities[: len(removed_db)]]


def _stored(folder, models, **changes):
    layout = Layout(SITE.group[0])
    lines = [json.dumps(json.loads(model_line(layout, one)) | changes) for one in models]
    (folder / "G01").mkdir()
    (folder / "G01" / FILE_NAME).write_text("\n".join(lines))
    return list(read_models(folder, layout))


def test_a_stored_model_serves_the_first_shots_and_another_record(tmp_path, learned):
    models = _stored(tmp_path, learned.models)
    assert _gain_db(DAY, cases.with_stored_models(DAY, GROUP, models), 0, 3) > 20
    other = shot_day([SAND] * 3, GROUP, distances_m=(25, 45))
    assert _gain_db(other, cases.with_stored_models(other, GROUP, models)) > 20


@pytest.mark.parametrize(
    "change",
    [
        {"sensors": [9]},
        {"sensors": []},
        {"weights": np.zeros((2, 64), np.complex64)},
        {"weights": np.full((9, 64), np.nan, np.complex64)},
        {"weights": "none"},
        {"frequencies_hz": np.zeros(64)},
    ],
)
def test_a_damaged_filter_is_refused_by_name(tmp_path, learned, change):
    packed = encode_state(vars(learned.models[-1].roll_filter) | change)
    with pytest.raises(InputError, match=r"line 1, is not a model: .*(ground roll|weights)"):
        _stored(tmp_path, learned.models[-1:], roll_filter=base64.b64encode(packed).decode())
