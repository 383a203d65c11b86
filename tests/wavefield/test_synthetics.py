import numpy as np
import pytest

from gradnode.wavefield import (
    Ground,
    PlaneWave,
    surface_curl,
    surface_divergence,
    surface_strain,
)
from support.sites import GROUND

FREQUENCY = np.array([40.0])
WAVES = [
    PlaneWave("P", 20, 40),
    PlaneWave("SV", 100, 10),
    PlaneWave("SV", 200, 55),
    PlaneWave("SH", 290, 35),
    PlaneWave("Rayleigh", 333),
]


def _jacobian(wave, point, step_m=1e-3):
    """d motion[j] / d x[i], by central differences in all three directions."""
    ahead, behind = (
        wave.response(GROUND, point + sign * step_m * np.eye(3), FREQUENCY)[..., 0]
        for sign in (1, -1)
    )
    return (ahead - behind) / (2 * step_m)


def _stress(wave, point):
    jacobian = _jacobian(wave, point)
    lame = GROUND.vp**2 - 2 * GROUND.vs**2
    return lame * np.trace(jacobian) * np.eye(3) + GROUND.vs**2 * (jacobian + jacobian.T)


@pytest.mark.parametrize("wave", WAVES)
def test_the_surface_is_free_of_traction(wave):
    stress = _stress(wave, np.array([0.3, -0.2, 0.0]))
    assert np.abs(stress[2]).max() < 1e-6 * np.abs(stress).max()


@pytest.mark.parametrize("wave", WAVES)
def test_buried_motion_obeys_newtons_law(wave):
    point = np.array([0.3, -0.2, -2.0])
    force = sum(
        (_stress(wave, point + 0.01 * axis) - _stress(wave, point - 0.01 * axis))[n] / 0.02
        for n, axis in enumerate(np.eye(3))
    )
    acceleration = -((2 * np.pi * 40) ** 2) * wave.response(GROUND, [point], FREQUENCY)[0, :, 0]
    assert np.linalg.norm(force - acceleration) < 1e-3 * np.linalg.norm(acceleration)


def test_a_rayleigh_wave_on_a_poisson_solid():
    ground = Ground(300 * 3**0.5, 300)
    wave = PlaneWave("Rayleigh", back_azimuth_deg=270)
    surface, deep = wave.response(ground, [(0, 0, 0), (0, 0, -30)], FREQUENCY)[..., 0]
    assert wave.slowness(ground) == pytest.approx([1 / (0.9194 * 300), 0], abs=1e-7)
    # Retrograde: at the top of its ellipse a particle moves back towards the source.
    assert surface == pytest.approx([0.6813j, 0, 1], abs=1e-4)
    assert np.abs(deep).max() < 1e-3


@pytest.mark.parametrize("wave", WAVES)
def test_surface_formulas_match_derivatives_in_three_dimensions(wave):
    jacobian = _jacobian(wave, np.zeros(3))
    turn = jacobian - jacobian.T
    gradient = jacobian[:2]
    assert surface_divergence(gradient, GROUND) == pytest.approx(np.trace(jacobian), abs=1e-6)
    assert surface_curl(gradient) == pytest.approx([turn[1, 2], turn[2, 0], turn[0, 1]], abs=1e-6)
    assert surface_strain(gradient, GROUND) == pytest.approx((jacobian + jacobian.T) / 2, abs=1e-6)
