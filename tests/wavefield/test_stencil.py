import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gradnode.wavefield import LayoutError, design_stencil
from support.sites import CROSS, DIAMOND, LINE, TRIANGLE, UNEVEN, grid

LAYOUTS = [
    ([(0, 0)], 0),
    (TRIANGLE, 1),
    (grid(2), 1),
    (CROSS, 1),
    (grid(3), 2),
    (grid(3)[1:], 2),
    (grid(4), 3),
    (grid(5, 0.25), 3),
    (DIAMOND, 3),
    (UNEVEN, 3),
]


@pytest.mark.parametrize(("points", "order"), LAYOUTS)
def test_every_resolved_derivative_of_a_polynomial_is_exact(points, order):
    stencil = design_stencil(points)
    assert stencil.order == order
    east, north = np.transpose(points)
    terms = {(e, n): 1.5 + e - 2 * n for e in range(4) for n in range(4) if e + n <= order}
    field = sum(size * east**e * north**n for (e, n), size in terms.items())
    for (e, n), size in terms.items():
        expected = size * math.factorial(e) * math.factorial(n)
        assert stencil.derivative(field, e, n) == pytest.approx(expected, abs=1e-7)
    with pytest.raises(LayoutError, match=f"only order {order}"):
        stencil.derivative(field, east=order + 1)


def test_a_cross_is_the_central_difference():
    stencil = design_stencil(np.array(CROSS) * 2)
    assert stencil.weights[1, 0] == pytest.approx([0, 0.25, -0.25, 0, 0], abs=1e-12)
    assert stencil.noise_gain(1) == pytest.approx(math.sqrt(2) / 4)
    # sin(kh) / kh falls to 0.9 at kh = 0.7867.
    assert stencil.shortest_wavelength_m(1) == pytest.approx(2 * math.pi * 2 / 0.7867, rel=0.02)


def test_noise_gain_is_what_noise_gives():
    stencil = design_stencil(grid(4))
    noise = np.random.default_rng(0).normal(size=(16, 50_000))
    assert stencil.derivative(noise, east=3).std() == pytest.approx(stencil.noise_gain(3), rel=0.02)


def test_a_line_gives_derivatives_along_itself():
    stencil = design_stencil(LINE)
    along = np.array(LINE) @ [0.6, 0.8]
    assert stencil.order == 3
    assert stencil.gradient(2 * along) == pytest.approx([1.2, 1.6])
    assert stencil.derivative(along**3, 2, 1) == pytest.approx(6 * 0.6**2 * 0.8)


def test_a_line_planted_by_hand_is_still_a_line():
    points = np.array(LINE) + np.random.default_rng(1).normal(scale=0.03, size=(6, 2))
    assert design_stencil(points).line_direction is not None


@pytest.mark.parametrize("points", [np.array(TRIANGLE) + 100, [(1, 1)], [], [(0, np.nan)]])
def test_a_layout_that_gives_nothing_is_refused(points):
    with pytest.raises(LayoutError):
        design_stencil(points)


@given(st.integers(0, 10**6), st.integers(3, 30), st.floats(0.1, 100))
def test_any_layout_reads_a_plane_with_bounded_noise(seed, count, size_m):
    points = np.random.default_rng(seed).normal(scale=size_m, size=(count, 2))
    points -= points.mean(axis=0)
    stencil = design_stencil(points)
    slope = np.array([0.3, -0.4]) if stencil.line_direction is None else stencil.line_direction
    assert stencil.gradient(7 + points @ slope) == pytest.approx(slope, abs=1e-6)
    assert stencil.noise_gain(1) * math.sqrt((points**2).sum(axis=1).mean()) <= 5
