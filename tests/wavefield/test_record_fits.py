"""The fits on plain arrays, against the ground and the sensors that made the record."""

import numpy as np
import pytest

from benchmarks import fields
from benchmarks.runs import GRID, REFERENCE_GROUP
from gradnode import wavefield as wf
from support.sites import misfit

GROUND, RATE_HZ, BAND_HZ = wf.Ground(1200, 400), 500.0, (5, 160)
GENERATOR = np.random.default_rng(4)
TRUE = fields.with_noise(
    GENERATOR, fields.distant_arrivals(GENERATOR, GROUND, REFERENCE_GROUP, 40, RATE_HZ), 50
)
MATRICES = fields.sensor_errors(GENERATOR, 10)
MATRICES[:9] = MATRICES[:9] @ np.linalg.inv(MATRICES[:9].mean(axis=0))


def test_calibration_finds_planting_crossed_leads_and_a_delay():
    matrices = MATRICES[:9].copy()
    matrices[2] = matrices[2, [1, 0, 2]]
    recorded = matrices @ TRUE[:9]
    recorded[4] = fields.delayed(recorded[4], 2e-4, RATE_HZ)
    found = wf.calibrate(recorded, GRID, RATE_HZ, BAND_HZ)
    np.testing.assert_allclose(found.matrix, matrices, atol=0.01)
    np.testing.assert_allclose(found.delay_s[4], 2e-4, atol=3e-5)
    assert misfit(found.undo(recorded, RATE_HZ), TRUE[:9]) < 0.01


def test_velocities_are_measured_through_planted_sensors_and_a_gap():
    recorded = MATRICES @ TRUE
    recorded[3, :, 5000:5200] = np.nan
    found = wf.measure_velocities(recorded, REFERENCE_GROUP, RATE_HZ, BAND_HZ)
    assert abs(found.vs - GROUND.vs) < 3 * found.vs_sigma < 0.03 * GROUND.vs
    assert abs(found.vp - GROUND.vp) < 3 * found.vp_sigma < 0.15 * GROUND.vp


def test_a_half_space_has_one_rayleigh_velocity_and_no_love_wave():
    times_s = np.arange(1000) / RATE_HZ
    shots = [
        wf.PlaneWave("Rayleigh", 47 * n).record(GROUND, GRID, wf.ricker(times_s - 1, 25), RATE_HZ)
        for n in range(12)
    ]
    motion = fields.with_noise(np.random.default_rng(0), np.concatenate(shots, axis=-1), 50)
    curves = wf.measure_dispersion(motion, GRID, RATE_HZ, BAND_HZ)
    assert (len(curves.rayleigh) > 8, curves.love) == (True, [])
    values = [point.value for point in curves.rayleigh]
    np.testing.assert_allclose(values, GROUND.rayleigh_velocity, rtol=0.03)


@pytest.mark.parametrize("count", [0, 100, 10_000])
def test_noise_or_too_little_gives_no_number(count):
    noise = np.random.default_rng(0).normal(size=(10, 3, count))
    arguments = noise, REFERENCE_GROUP, RATE_HZ, BAND_HZ
    assert wf.calibrate(*arguments) is None
    assert wf.measure_velocities(*arguments) is None
    assert wf.measure_dispersion(*arguments) == ([], [])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((TRUE[:9], GRID, RATE_HZ, BAND_HZ), "0.25 m down"),
        ((TRUE[:9], REFERENCE_GROUP, RATE_HZ, BAND_HZ), r"shape \(10, 3, time\)"),
        ((TRUE, REFERENCE_GROUP[:, :2], RATE_HZ, BAND_HZ), "east, north, up"),
        ((TRUE, REFERENCE_GROUP, 250, BAND_HZ), "half the rate"),
    ],
)
def test_bad_input_is_named(arguments, words):
    with pytest.raises(ValueError, match=words):
        wf.measure_velocities(*arguments)
