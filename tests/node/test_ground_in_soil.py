"""A group's velocities and curves on graded, lossy soil with planted sensors."""

import numpy as np
import pytest

from benchmarks import arrays, coverage, fields
from benchmarks.runs import GRID, run_motion, site_of
from benchmarks.shot_days import grid, line
from benchmarks.soil_records import RATE_HZ, Spread, mean_to, phase_velocity, stepped
from gradnode.wavefield import Ground
from gradnode.wavefield.soil.kinds import SOILS

TOPSOIL = stepped(18, (0, 250, 125), (0.45, 430, 210), (3, 720, 340), (11, 1400, 540))
BAND_HZ = 6, 90


def _run(offsets_m, motion, **keys):
    return run_motion(site_of(offsets_m, BAND_HZ, **keys), motion, RATE_HZ, makes_products=False)


def _shots(soil, offsets_m, seed=0):
    spread = Spread(soil, offsets_m, seed)
    return spread.shots(spread.around(28, (15, 55)))


def test_nine_in_ten_numbers_lie_within_two_sigma():
    results = [coverage.judge(coverage.make_case(seed)) for seed in range(300, 321)]
    speeds, *curves = (np.concatenate(part) for part in zip(*results, strict=True))
    for rows in (speeds[np.isfinite(speeds[:, 0])], np.concatenate(curves)):
        assert len(rows) > 33
        assert np.mean(np.abs(rows[:, 0]) < 2 * rows[:, 1]) >= 0.9
    assert np.nanmedian(np.abs(speeds[1::2, 0])) < 0.035


def test_a_soft_top_counts_by_its_travel_time():
    offsets_m = grid(3, 0.7)
    outputs = _run(offsets_m, _shots(TOPSOIL, offsets_m))
    found, (vp, vs) = outputs.estimates[-1], mean_to(TOPSOIL, 1)
    assert (found.measured_vp.value, found.measured_vs.value) == pytest.approx((vp, vs), rel=0.05)
    assert (found.measured_depth_m, outputs.flags()) == (1, set())


def test_the_deepest_of_two_sensors_counts():
    offsets_m = np.r_[grid(3, 0.8, buried=False), [[0, 0, -0.5], [0, 0, -1.5]]]
    found = _run(offsets_m, Spread(SOILS["sand"], offsets_m).distant(32)).estimates[-1]
    assert found.measured_depth_m == 1.5
    assert found.measured_vs.value == pytest.approx(mean_to(SOILS["sand"], 1.5)[1], rel=0.04)


def test_a_doubtful_depth_is_covered_by_sigma():
    true_m, stated_m = grid(3, 1.0), grid(3, 1.0) * [1, 1, 1.1]
    motion, vs = Spread(SOILS["sand"], true_m).distant(32), mean_to(SOILS["sand"], 1)[1]
    sure, doubtful = (
        _run(stated_m, motion, sensor_keys={"depth_sigma": sigma_m}).estimates[-1].measured_vs
        for sigma_m in (0.001, 0.15)
    )
    assert abs(doubtful.value - vs) < min(abs(sure.value - vs), 2 * doubtful.sigma)


def test_ground_roll_does_not_make_a_buried_sensor_a_suspect():
    soil, offsets_m = stepped(15, (0, 620, 290), (9, 1400, 540)), grid(3, 0.7)
    outputs = _run(offsets_m, _shots(soil, offsets_m))
    assert (outputs.flags(), outputs.standing.vs.status) == (set(), "measured")


def test_mixed_modes_from_one_place_give_no_wrong_point():
    offsets_m = line(6, 1.0)
    motion = Spread(SOILS["clay"], offsets_m).shots([(-14, 0)] * 12)
    hz, speeds, sigmas = np.reshape(_run(offsets_m, motion).estimates[-1].rayleigh_curve, (-1, 3)).T
    assert np.all(np.abs(speeds - phase_velocity(SOILS["clay"], hz)) < 2 * sigmas)


def test_p_waves_alone_give_an_inferred_vs():
    generator, ground = np.random.default_rng(0), Ground(900.0, 350.0)
    motion = fields.distant_arrivals(generator, ground, GRID, 40, RATE_HZ, kinds=("P",))
    motion = fields.with_noise(generator, fields.sensor_errors(generator, 9) @ motion, 40)
    outputs = _run(GRID, motion)
    vs = outputs.standing.vs
    assert (vs.status, outputs.estimates[-1].rayleigh_curve) == ("inferred", ())
    assert abs(vs.value - 350) < 2 * vs.sigma < 35


def test_more_stations_lengthen_a_wide_groups_curves():
    offsets_m, spans = arrays.nested_triangles(spare=0), []
    motion = arrays.plane_noise(offsets_m, 420, seed=2)
    for count in (4, 10):
        site = site_of(offsets_m[:count], (1.5, 16))
        found = run_motion(site, motion[:count], arrays.NOISE_RATE_HZ, makes_products=False)
        hz, speeds, sigmas = np.transpose(found.estimates[-1].love_curve)
        assert np.mean(np.abs(speeds - arrays.known_love(hz)) < 2 * sigmas) > 0.9
        spans.append(hz[-1] / hz[0])
    assert spans[1] > 1.5 * spans[0]
