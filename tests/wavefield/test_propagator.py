"""The graded propagator, against layers whose waves come from stiffness matrices."""

import numpy as np
import pytest

from benchmarks.soil_records import mean_to
from gradnode.wavefield.soil.from_below import rising_response
from gradnode.wavefield.soil.profile import Layer, Soil
from gradnode.wavefield.velocities.propagator import Waves, series_of


@pytest.mark.parametrize("kind", ["P", "SV", "SH"])
@pytest.mark.parametrize("stiffening", [0.0, 1.2, -0.6])
def test_it_carries_a_plane_wave_down_through_graded_soil(kind, stiffening):
    depth_m, middles = 1.5, (np.arange(60) + 0.5) / 60
    speeds = 180 * np.exp(stiffening / 2 * np.log1p(middles / 0.6) / np.log1p(1 / 0.6))
    layers = [Layer(depth_m / 60, 2.1 * vs, vs, quality=1e6) for vs in speeds]
    soil, slowness = Soil((*layers, Layer(1, 500, 260, quality=1e6))), np.array([1.1e-3, -1.4e-3])
    hz = np.array([5.0, 20, 35])
    top, below = rising_response(soil, kind, slowness, [(0, 0, 0), (0, 0, -depth_m)], hz)
    vp, vs = mean_to(soil, depth_m)
    # It is told of a depth that is a fifth too shallow, and by how much.
    series = series_of(np.array([[vs**-2, (vs / vp) ** 2, stiffening, 0, 0, 0.25]]), depth_m / 1.25)
    omega = 2 * np.pi * hz + 0j
    waves = Waves(
        np.outer(slowness, omega.real)[..., None],
        np.ones((3, 1, 1), complex),
        omega,
        depth_m / 1.25,
    )
    for carried in (
        np.einsum("ijn,jn->in", waves.propagator(series[0])[:, :, 0], top),
        waves.carried(series, top[:, None])[0],
    ):
        np.testing.assert_allclose(carried, below, atol=2e-3 * np.abs(top).max())
