"""Velocities and dispersion, against the ground that the waves were made in."""

import numpy as np
import pytest

from benchmarks import fields, velocities
from benchmarks.reference import reference_site
from benchmarks.runs import GRID, REFERENCE_GROUP, run_motion, site_of
from gradnode.drivers.simulation.shots import simulate_shot
from gradnode.node.model.model import Model
from gradnode.node.model.options import Options
from gradnode.node.pipeline import GroupPipeline
from gradnode.protocol.site.schema import SimulatorSource
from gradnode.wavefield import Ground, PlaneWave, ricker

RATE_HZ = 500.0
GROUND = Ground(1200.0, 400.0)


def _arrivals(seconds, ground=GROUND, offsets_m=REFERENCE_GROUP, seed=0, **options):
    generator = np.random.default_rng(seed)
    motion = fields.distant_arrivals(generator, ground, offsets_m, seconds, RATE_HZ, **options)
    return fields.with_noise(generator, motion, 40)


@pytest.mark.parametrize("ground", [Ground(340, 200), Ground(800, 200), Ground(3200, 800)])
def test_distant_arrivals_with_every_sensor_a_little_wrong(ground):
    matrices = fields.sensor_errors(np.random.default_rng(1), len(REFERENCE_GROUP))
    found = velocities.measure(matrices @ _arrivals(60, ground))
    errors, sigmas = velocities.errors_percent(found, ground)
    assert np.all(np.abs(errors) < np.minimum([4, 1.5], 3 * sigmas))
    assert velocities.response_error_percent(found, matrices) < 0.2
    assert [row[2].value for row in found.by_frequency if row[0] == 32] == [
        pytest.approx(ground.vs, rel=0.03)
    ]


def test_noise_does_not_bias_the_velocities():
    generator = np.random.default_rng(2)
    motion = _arrivals(40)
    found = [velocities.measure(fields.with_noise(generator, motion, 15)) for _ in range(4)]
    errors = np.mean([velocities.errors_percent(one, GROUND)[0] for one in found], axis=0)
    assert np.all(np.abs(errors) < [5, 1.5])


def test_near_shots_from_pyprop8():
    generator, layers = np.random.default_rng(0), velocities.SOILS[2]
    motion = fields.near_shots(generator, layers, REFERENCE_GROUP, 16, RATE_HZ)
    found = velocities.measure(fields.with_noise(generator, motion, 40), band_hz=(5.0, 90.0))
    assert np.all(np.abs(velocities.errors_percent(found, Ground(700, 400))[0]) < 3)
    # Spreading looks like gain, but these sensors are true.
    assert np.abs(np.array([one.matrix for one in found.sensors[:9]]) - np.eye(3)).max() < 0.002


@pytest.mark.parametrize("name", ["cross", "triangle", "two buried"])
def test_other_layouts(name):
    offsets_m = velocities.LAYOUTS[name]
    found = velocities.measure(_arrivals(32, offsets_m=offsets_m), offsets_m)
    assert np.all(np.abs(velocities.errors_percent(found, GROUND)[0]) < [4, 1.5])


def test_a_buried_sensor_may_lie_any_way_round():
    motion = _arrivals(32)
    motion[9] = fields.sensor_errors(np.random.default_rng(0), 1, degrees=90)[0] @ motion[9]
    assert np.all(np.abs(velocities.errors_percent(velocities.measure(motion), GROUND)[0]) < 2)


@pytest.mark.parametrize("name", ["3 x 3", "triangle"])
def test_pure_noise_resolves_nothing_and_raises_nothing(name):
    offsets_m = velocities.LAYOUTS[name]
    noise = np.random.default_rng(0).normal(size=(len(offsets_m), 3, 60_000))
    outputs = run_motion(site_of(offsets_m), noise, RATE_HZ, makes_products=False)
    assert {(q.vp.status, q.vs.status) for q in outputs.qualities} == {("unresolved",) * 2}
    assert (outputs.estimates[-1].rayleigh_curve, outputs.flags()) == ((), set())


def test_arrivals_that_begin_in_the_third_epoch_give_velocities_two_epochs_later():
    quiet = np.random.default_rng(0).normal(scale=1e-3, size=(10, 3, round(8 * RATE_HZ)))
    motion = np.concatenate([quiet, _arrivals(24)], axis=-1)
    outputs = run_motion(site_of(REFERENCE_GROUP), motion, RATE_HZ, makes_products=False)
    assert outputs.qualities[7].vs.value is None
    assert outputs.qualities[16].vs.value == pytest.approx(GROUND.vs, rel=0.02)


def test_estimates_follow_the_ground_and_outlast_a_quiet_spell():
    wet = Ground(1400.0, 350.0)
    quiet = np.random.default_rng(0).normal(scale=1e-3, size=(10, 3, 40_000))
    motion = np.concatenate([_arrivals(70), _arrivals(60, wet, seed=1), quiet], axis=-1)
    qualities = run_motion(
        site_of(REFERENCE_GROUP), motion, RATE_HZ, makes_products=False
    ).qualities
    for second, ground in ((69, GROUND), (115, wet), (-1, wet)):
        values = qualities[second].vp.value, qualities[second].vs.value
        assert values == pytest.approx((ground.vp, ground.vs), rel=0.02)


def test_measured_velocities_feed_the_filters_without_a_click():
    tone = np.sin(2 * np.pi * 20 * np.arange(8000) / RATE_HZ)
    motion = _arrivals(16) / 30 + PlaneWave("P", 30, 25).record(
        GROUND, REFERENCE_GROUP, tone, RATE_HZ
    )
    outputs = run_motion(site_of(REFERENCE_GROUP), motion, RATE_HZ, filter="taylor1")
    filters = [products.provenance.filter for products in outputs.products]
    assert (filters[0], filters[-1]) == ("taylor0", "taylor1")
    steps = np.abs(np.diff(outputs.trace("up")[0, 500:-500], 2))
    assert steps.max() < 1.05 * np.abs(np.diff(motion[4, 0], 2)).max()


def test_given_velocities_stand_and_the_measured_ones_are_reported_beside_them():
    outputs = run_motion(
        site_of(REFERENCE_GROUP, vs=500.0), _arrivals(16), RATE_HZ, makes_products=False
    )
    assert (outputs.standing.vs.value, outputs.standing.vs.status) == (500, "given")
    assert outputs.standing.vp.status == "measured"
    assert outputs.estimates[-1].measured_vs.value == pytest.approx(400, rel=0.02)


def test_without_a_buried_sensor_vs_is_inferred_from_ground_roll():
    outputs = run_motion(
        site_of(GRID), _arrivals(60, offsets_m=GRID), RATE_HZ, makes_products=False
    )
    curve = np.array(outputs.estimates[-1].rayleigh_curve)
    assert len(curve) > 8
    np.testing.assert_allclose(curve[:, 1], GROUND.rayleigh_velocity, rtol=0.04)
    vs = outputs.standing.vs
    assert (vs.status, outputs.standing.vp.status) == ("inferred", "unresolved")
    assert abs(vs.value - GROUND.vs) < 2 * vs.sigma < 40


def test_reflections_above_the_ground_roll_do_not_join_its_curve():
    site, source = reference_site(), SimulatorSource(id="a", kind="simulator")
    pipeline = GroupPipeline(site, site.group[0], Options())
    pipeline.makes_products = False
    shots = (simulate_shot(site, source, site.group[0], number) for number in range(120))
    outputs = pipeline.run(pipeline.steps_of(shots))
    found = [one.estimates for one in outputs if isinstance(one, Model)]
    velocities_m_per_s = [point[1] for one in found for point in one.rayleigh_curve]
    np.testing.assert_allclose(velocities_m_per_s, GROUND.rayleigh_velocity, rtol=0.07)
    assert len(found[-1].rayleigh_curve) > 8
    assert not any(one.love_curve for one in found)  # a half-space has no Love waves


def test_dispersive_love_waves_and_their_direction():
    frequencies_hz = np.fft.rfftfreq(500, 1 / RATE_HZ)
    slowness = 1 / (250 + 300 * np.exp(-frequencies_hz / 20))
    wavelet = np.fft.rfft(ricker(np.arange(500) / RATE_HZ - 0.5, 30))
    heading = -np.array([np.sin(np.radians(60)), np.cos(np.radians(60)), 0])
    delays_s = np.outer(np.array(GRID) @ heading, slowness)
    traces = np.fft.irfft(wavelet * np.exp(-2j * np.pi * frequencies_hz * delays_s))
    motion = np.tile(traces[:, None] * np.cross(heading, [0, 0, 1])[:, None], 12)
    motion = fields.with_noise(np.random.default_rng(0), motion, 40)
    outputs = run_motion(site_of(GRID, (5.0, 80.0)), motion, RATE_HZ, makes_products=False)
    curve = np.array(outputs.estimates[-1].love_curve)
    assert len(curve) > 8
    np.testing.assert_allclose(curve[:, 1], 250 + 300 * np.exp(-curve[:, 0] / 20), rtol=0.04)
    assert outputs.estimates[-1].rayleigh_curve == ()
    assert outputs.qualities[-2].arrival.back_azimuth_deg == pytest.approx(60, abs=1)
    assert 1 / 350 < outputs.qualities[-2].arrival.slowness_s_per_m < 1 / 280


def test_a_group_too_sparse_for_its_waves_is_flagged():
    offsets_m = 12 * np.array(GRID)
    motion = _arrivals(24, Ground(500, 200), offsets_m, per_second=1)
    outputs = run_motion(site_of(offsets_m), motion, RATE_HZ, makes_products=False)
    assert outputs.flags() == {("undersampled", None, "")}
