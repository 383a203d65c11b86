import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from benchmarks import gather_cases as cases
from benchmarks.gather_cases import FORCE, INSIDE, OFFSETS_M, REFLECTORS, WELL_M, percent
from gradnode import wavefield as wf
from gradnode.wavefield.gathers.fk import aliasing_hz

# A smaller model, for all but the paper's own figures.
LAYERS = [wf.Layer(800, 400, 1600, thickness_m=60), wf.Layer(1400, 800, 1900)]
GROUND, LINE_M, PUSH = wf.Ground(800, 400), np.arange(-200.0, 201, 2), FORCE[:160]
SHOT = wf.simulate_line(LAYERS, PUSH, 250, LINE_M)
NEAR = np.abs(LINE_M) < 120


def test_the_simulator_has_the_textbooks_speed_time_and_impedance():
    alone = wf.simulate_line([wf.Layer(800, 400, 1600)], PUSH, 250, LINE_M)
    assert not alone.up.any()
    near, far = alone.velocity[1, [150, 175]]
    lag_s = (np.correlate(far, near, "full").argmax() - 159) / 250
    assert 50 / lag_s == pytest.approx(GROUND.rayleigh_velocity, rel=0.03)
    # Summed along the line, a line force is a plane wave.
    wide_m = np.arange(-1000.0, 1001, 4)
    plane = wf.simulate_line(LAYERS, PUSH[:80], 250, wide_m)
    reflection = (800 * 1600 - 1400 * 1900) / (800 * 1600 + 1400 * 1900)
    echo = reflection * wf.ricker(np.arange(80) / 250 - 0.25, 20)
    assert percent(4 * plane.velocity[1].sum(axis=0), (PUSH[:80] + 2 * echo) / (800 * 1600)) < 0.1
    assert percent(4 * plane.up[1].sum(axis=0), echo / (800 * 1600)) < 0.1


def test_greens_theorem_on_the_papers_table_2():
    shot = cases.line_shot(cases.TABLE_2)
    up = wf.separate_greens(*shot.velocity, OFFSETS_M, 250, wf.Ground(1000, 500), wf.FittedForce(0))
    assert max(percent(up[c, INSIDE], shot.up[c, INSIDE]) for c in (0, 1)) < 0.5


def test_each_kind_of_load_under_air():
    shot = wf.simulate_line(LAYERS, PUSH, 250, LINE_M, has_air=True)
    buried = wf.simulate_line(LAYERS, PUSH, 250, LINE_M, has_air=True, depth_m=1.5).velocity[1, 100]
    loads = [
        wf.Tractions(shot.traction, 1600),
        wf.ForceRecord(0, PUSH, 1600),
        wf.BuriedGeophone(0, buried, 1.5),
        None,
    ]
    ups = [wf.separate_greens(*shot.velocity, LINE_M, 250, GROUND, load) for load in loads]
    full, *reduced, none = (percent(up[1, NEAR], shot.up[1, NEAR]) for up in ups)
    assert full < 1 < min(reduced) <= max(reduced) < none / 15


def test_greens_theorem_takes_shuffled_and_dead_traces_and_a_source_off_centre():
    order = np.random.default_rng(0).permutation(np.arange(60, 201))
    x, z = SHOT.velocity[:, order]
    x[LINE_M[order] == 50] = z[LINE_M[order] == 50] = 0
    up = wf.separate_greens(x, z, LINE_M[order] + 1e5, 250, GROUND, wf.FittedForce(1e5))
    assert percent(up, SHOT.up[:, order]) < 4


@pytest.mark.parametrize("first", [100, 110, 130])
def test_greens_theorem_on_a_line_that_starts_at_or_beyond_the_source(first):
    up = wf.separate_greens(
        *SHOT.velocity[:, first:], LINE_M[first:], 250, GROUND, wf.FittedForce(0)
    )
    assert percent(up[:, 5:], SHOT.up[:, first + 5 :]) < 10


def test_rough_velocities_and_a_wide_source_are_fitted_on_the_gather():
    def widened(field):
        return sum(
            share * field[:, n : n - 4 or None] for n, share in enumerate([0.1, 0.3, 0.4, 0.2, 0])
        )

    line_m, near, truth = LINE_M[2:-2], NEAR[2:-2], widened(SHOT.up)
    arguments = *widened(SHOT.velocity), line_m, 250, wf.Ground(850, 380), wf.FittedForce(0)
    fit, unfitted = wf.fit_greens(*arguments), wf.fit_greens(*arguments, fits_velocities=False)
    assert (fit.ground.vp, fit.ground.vs) == pytest.approx((800, 400), rel=1e-3)
    assert max(percent(fit.up[c, near], truth[c, near]) for c in (0, 1)) < 6
    assert fit.source_width_m == pytest.approx(2.9, rel=0.1)
    assert fit.ground_roll_left < 0.01 < 0.1 < unfitted.ground_roll_left


def test_ground_roll_is_left_where_no_half_space_fits():
    shot = wf.simulate_line([wf.Layer(400, 200, 1600, thickness_m=3), *LAYERS], PUSH, 250, LINE_M)
    fit = wf.fit_greens(*shot.velocity, LINE_M, 250, GROUND, wf.FittedForce(0))
    assert fit.ground_roll_left > 0.2


def test_the_integral_over_an_uneven_surface():
    depths_m = np.arange(5.0, 9.1, 0.5)
    shots = [wf.simulate_line(LAYERS, PUSH, 250, LINE_M, depth_m=d) for d in depths_m]
    fields = np.array([[one.velocity, one.traction] for one in shots])
    surface_m = 7 + 2 * np.sin(LINE_M / 15)
    weights = np.array([CubicSpline(depths_m, row)(surface_m) for row in np.eye(len(depths_m))])
    velocity, level = np.einsum("dn,dfcnt->fcnt", weights, fields)
    # The stress along the line follows from Hooke's law, with the known one across it.
    shear, modulus = 1600 * 400**2, 1600 * 800**2
    stretching = CubicSpline(LINE_M, fields[:, 0, 0], axis=1)(LINE_M, 1)
    strain = CubicSpline(np.arange(160) / 250, np.einsum("dn,dnt->nt", weights, stretching), axis=1)
    along = 4 * shear * (1 - shear / modulus) * strain.antiderivative()(np.arange(160) / 250)
    along += (1 - 2 * shear / modulus) * level[1]
    rise = -2 / 15 * np.cos(LINE_M / 15)[:, None]
    traction = np.array([level[0] - rise * along, level[1] - rise * level[0]]) / np.hypot(1, rise)
    points_m = np.c_[LINE_M[80:121:20], np.zeros(3)]
    up = wf.integrate_greens(
        velocity, traction / 1600, np.c_[LINE_M, -surface_m], points_m, 250, GROUND
    )
    assert percent(up, SHOT.up[:, 80:121:20]) < 3


@pytest.mark.parametrize("domain", ["fk", "taup"])
@pytest.mark.parametrize("slope_deg", [20, -20])
def test_modes_on_a_slope(domain, slope_deg):
    x, z, sources_m, truth = cases.receiver_gather(slope_deg)
    found = wf.separate_modes(x, z, sources_m, 500, cases.MODES_GROUND, slope_deg, domain)
    assert max(percent(found[c, 20:-20], truth[c, 20:-20]) for c in (0, 1)) < 3


def test_modes_hold_noise_down_near_the_critical_slowness():
    x, z = np.random.default_rng(0).normal(size=(2, 64, 256))
    assert wf.separate_modes(x, z, 4.0 * np.arange(64), 500, cases.MODES_GROUND).std() < 0.7


@pytest.mark.parametrize("domain", ["fxi", "taup"])
@pytest.mark.parametrize("velocities", [(2500,) * 5, (2000, 2500, 3200, 2600, 3300)])
def test_a_vsp_at_the_papers_size(domain, velocities):
    up, down = cases.vsp(WELL_M, 600, REFLECTORS, velocities)
    assert percent(wf.separate_vsp(up + down, WELL_M, 1000, domain)[0], up) < 7


def test_a_vsp_with_uneven_depths_and_dead_traces_from_the_bottom_up():
    depths_m = (WELL_M + np.random.default_rng(0).uniform(-1.5, 1.5, 92))[::-1]
    up, down = cases.vsp(depths_m, 600, REFLECTORS)
    gather = up + down
    gather[[10, 50]], gather[51, 7] = 0, np.nan
    found = wf.separate_vsp(gather, depths_m, 1000)
    assert (percent(found[0], up) < 7, percent(found[1], down) < 2) == (True, True)


def test_aliasing_is_found_where_it_begins_and_not_in_noise():
    assert aliasing_hz(SHOT.velocity[1], LINE_M, 250) is None
    found_hz = aliasing_hz(SHOT.velocity[1, ::4], LINE_M[::4], 250)
    assert found_hz == pytest.approx(GROUND.rayleigh_velocity / 16, rel=0.25)
    assert aliasing_hz(np.random.default_rng(0).normal(size=(100, 800)), LINE_M[:100], 250) is None
