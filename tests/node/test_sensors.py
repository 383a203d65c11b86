"""Faults are pinned on the right sensor, mended where they can be, and cleared."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks import faults, fields
from benchmarks.faults import GROUND, RATE_HZ
from benchmarks.runs import GRID, REFERENCE_GROUP, START_NS, run_motion, run_pipeline, site_of
from gradnode.node.model.layout import Layout
from gradnode.node.model.state import encode_state
from gradnode.node.qc.control import QualityControl
from gradnode.protocol.base.blocks import Block
from gradnode.wavefield import Ground, PlaneWave
from gradnode.wavefield.calibration.responses import geophone_response, sensor_matrix
from support.sites import misfit
from support.streams import restarted

SITE = site_of(REFERENCE_GROUP, vp=GROUND.vp, vs=GROUND.vs)
PLANTED = faults.planted_arrivals(80)
GENERATOR = np.random.default_rng(5)
TRUE = fields.with_noise(
    GENERATOR, fields.distant_arrivals(GENERATOR, GROUND, REFERENCE_GROUP, 40, RATE_HZ), 50
)


@pytest.mark.parametrize("code", faults.CODES)
def test_each_fault_is_pinned_does_not_flicker_and_clears(code):
    outputs = faults.inject(SITE, PLANTED, RATE_HZ, code, sensor=2, from_s=13, until_s=41)
    stood_s = outputs.standing_s(code, "S3")
    assert 13 < stood_s[0] <= 13 + (5 if code in ("dead", "clipped") else 15)
    assert np.all(np.diff(stood_s) == 1)
    assert {flag[:2] for flag in outputs.flags()} == {(code, "S3")}
    assert outputs.standing.flags == ()


@pytest.mark.parametrize("code", ["reversed", "swapped"])
def test_a_mended_buried_sensor_is_cleared(code):
    outputs = faults.inject(SITE, PLANTED[..., :24_000], RATE_HZ, code, 9, from_s=13, until_s=29)
    stood_s = outputs.standing_s(code, "S10")
    assert 13 < stood_s[0] < 29 <= stood_s[-1] < 40


def test_a_fault_is_pinned_when_one_sensor_of_three_is_left_to_trust():
    points, generator = np.array([[0, 0, 0], [0.5, 0, 0], [0, 0.5, 0]]), np.random.default_rng(0)
    motion = fields.distant_arrivals(generator, GROUND, points, 40, RATE_HZ)
    motion = fields.with_noise(generator, motion, 40)
    motion[0] = faults.broken("hum", motion[0], RATE_HZ, 5)
    motion[1, 2, 6000:] *= -1
    outputs = run_motion(site_of(points), motion, RATE_HZ, makes_products=False)
    assert {flag[:2] for flag in outputs.flags()} == {("hum", "S1"), ("reversed", "S2")}


def test_two_neighbours_with_the_same_fault_and_a_reversed_buried_sensor():
    motion = PLANTED[..., :12_000].copy()
    motion[[0, 1, 9], 2] *= -1
    outputs = run_motion(SITE, motion, RATE_HZ, makes_products=False)
    assert outputs.flags() == {("reversed", name, "Z") for name in ("S1", "S2", "S10")}


def test_a_clock_a_whole_second_out_is_flagged_and_left_out():
    motion = PLANTED[..., :12_000].copy()
    motion[5] = np.roll(motion[5], 500, axis=-1)
    outputs = run_motion(SITE, motion, RATE_HZ)
    assert ("timing", "S6", "ENZ") in outputs.flags()
    assert {sensor for _, sensor, _ in outputs.flags()} == {"S6"}
    assert outputs.standing.left_out == ("S6",)


def test_products_are_corrected_unless_taken_as_recorded():
    matrices = fields.sensor_errors(np.random.default_rng(0), len(TRUE))
    matrices[:9] = matrices[:9] @ np.linalg.inv(matrices[:9].mean(axis=0))
    matrices[3] = matrices[3][[2, 1, 0]]
    truth = run_motion(SITE, TRUE, RATE_HZ).trace("curl")[:, -5000:]
    corrected, recorded = (
        run_motion(SITE, matrices @ TRUE, RATE_HZ, as_recorded=x) for x in (False, True)
    )
    assert corrected.flags() == recorded.flags() == {("swapped", "S4", "EZ")}
    assert misfit(corrected.trace("curl")[:, -5000:], truth) < 0.01
    assert misfit(recorded.trace("curl")[:, -5000:], truth) > 0.5


def test_delay_natural_frequency_and_damping_are_recovered():
    generator = np.random.default_rng(3)
    natural_hz, damping = (x * generator.normal(1, 0.03, (10, 3)) for x in (10, 0.7))
    frequencies_hz = np.fft.rfftfreq(TRUE.shape[-1], 1 / RATE_HZ)
    responses = np.vectorize(geophone_response, signature="(f),(),()->(f)")(
        frequencies_hz, natural_hz, damping
    )
    motion = np.fft.irfft(np.fft.rfft(TRUE) * responses)
    motion[4] = fields.delayed(motion[4], 2e-4, RATE_HZ)
    site = site_of(REFERENCE_GROUP, sensor_keys={"natural_frequency": 10.0, "damping": 0.7})
    outputs = run_motion(site, motion, RATE_HZ, makes_products=False)
    found = outputs.estimates[-1].sensors[:9]
    for name, truth in (("natural_frequency", natural_hz[:9]), ("damping", damping[:9])):
        ours = np.array([getattr(sensor, name) for sensor in found])
        np.testing.assert_allclose(ours / ours.mean(axis=0), truth / truth.mean(axis=0), atol=0.01)
    delays_s = np.array([sensor.delay_s for sensor in found])
    np.testing.assert_allclose(delays_s, 2e-4 * np.eye(9)[4, :, None] * [1, 1, 1], atol=1.5e-5)
    assert outputs.standing.vs.value == pytest.approx(GROUND.vs, rel=0.02)


@pytest.mark.parametrize("stops", [(3, 9, 17, 23, 29, 45, 61), (4, 8, 12, 24, 28, 32, 64)])
def test_restarts_change_no_model_flag_or_sample(stops):
    """They fall among running fits, half-gathered epochs and the evidence on two faults."""
    motion = PLANTED.copy()
    motion[0, 2] *= -1
    motion[4, :, 10_500:] *= 1.5
    site = site_of(REFERENCE_GROUP)
    block = Block(tuple(site.group[0].channels), START_NS, RATE_HZ, motion.reshape(30, -1))
    blocks = list(block.split(1))
    ours, expected = restarted(site, blocks, stops), run_pipeline(site, blocks)
    assert {flag[:2] for flag in expected.flags()} == {("reversed", "S1"), ("gain", "S5")}
    assert expected.standing.vp.status == "measured"
    assert ours.qualities == expected.qualities
    assert encode_state(ours.models) == encode_state(expected.models)
    for name in ("curl", "up"):
        np.testing.assert_array_equal(ours.trace(name), expected.trace(name))


def test_one_direction_of_clean_waves_raises_no_flag():
    for offsets_m in (GRID, [GRID[n] for n in (1, 3, 4, 5, 7)], [GRID[n] for n in (0, 2, 4)]):
        wavelet = np.random.default_rng(0).normal(size=15_000)
        motion = PlaneWave("Rayleigh", 90).record(Ground(600, 280), offsets_m, wavelet, RATE_HZ)
        motion = fields.with_noise(np.random.default_rng(1), motion, 40)
        assert run_motion(site_of(offsets_m, (20.0, 60.0)), motion, RATE_HZ).flags() == set()


@pytest.mark.parametrize(
    ("matrix", "expected"),
    [
        (sensor_matrix((1, 1, 1), 30), {"rotated": "turn it 30° anticlockwise"}),
        (sensor_matrix((1, 1, 1), -90), {"rotated": "turn it 90° clockwise"}),
        (sensor_matrix((1, 1, 1), 180), {"reversed": "faces north"}),
        (sensor_matrix((1, -1, 3), 4), {"reversed": "N moves", "gain": "Z reads 3 times"}),
        (np.eye(3)[[1, 0, 2]], {"swapped": "E, N are swapped"}),
        (Rotation.from_euler("y", 20, degrees=True).as_matrix(), {"tilted": "20°"}),
        (sensor_matrix((1.1, 0.9, 1), 8), {}),
    ],
)
def test_a_matrix_in_the_crews_words(matrix, expected):
    layout = Layout(SITE.group[0])
    checks, planted = QualityControl(layout, (5.0, 100.0)), layout.nominal[[0]]
    checks.judge_calibration(
        layout.nominal.with_sensors([0], replace(planted, matrix=matrix[None]))
    )
    flags = checks.flags(())
    assert [(flag.code, flag.sensor) for flag in flags] == [(code, "S1") for code in expected]
    assert all(expected[flag.code] in flag.message for flag in flags)
