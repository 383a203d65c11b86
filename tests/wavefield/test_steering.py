"""`auto` and `steered`, against exact plane waves. Errors count the whole record's noise."""

import numpy as np
import pytest

from benchmarks.filters import GROUND, Arrival, compare
from gradnode.wavefield import Ground, PlaneWave
from support.sites import CROSS, TRIANGLE, UNEVEN, grid

LAYOUTS = {
    "3 x 3": grid(3),
    "2 x 2": grid(2),
    "triangle": TRIANGLE,
    "cross": CROSS,
    "uneven": UNEVEN,
}
SOFT = Ground(700.0, 280.0)


@pytest.mark.parametrize("name", ["auto", "steered"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_p_at_60_degrees_on_any_layout(layout, name):
    result = compare([Arrival(PlaneWave("P", 50, 60))], LAYOUTS[layout], name)
    assert result.error("p") < 0.03
    assert result.error("s") < 0.03
    assert result.error("up") < 0.03


@pytest.mark.parametrize("ground", [GROUND, SOFT])
@pytest.mark.parametrize(
    ("kind", "angle_deg"),
    [("SV", 10), ("SV", 19.5), ("SV", 23.6), ("SV", 30), ("SH", 19.5), ("SH", 60)],
)
def test_s_also_at_and_past_the_critical_angle(ground, kind, angle_deg):
    assert (
        compare([Arrival(PlaneWave(kind, 200, angle_deg))], grid(3), "auto", ground).error("s")
        < 0.05
    )


def test_a_line_steers_along_itself():
    line = [(0.6 * n, 0.8 * n) for n in np.arange(-2.5, 3)]
    assert compare([Arrival(PlaneWave("P", 36.87, 60))], line, "auto").error("up") < 0.03


@pytest.mark.parametrize("ground", [GROUND, SOFT])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_ground_roll_falls_by_20_db(layout, ground):
    roll = [Arrival(PlaneWave("Rayleigh", 70), peak_hz=20)]
    ours, plain = (compare(roll, LAYOUTS[layout], name, ground) for name in ("auto", "taylor0"))
    assert ours.residual("up") < 0.1 * plain.residual("up")


@pytest.mark.parametrize(("peak_hz", "delay_s"), [(15, 0), (25, 0.01), (40, 0)])
def test_p_under_ground_roll_five_times_as_strong(peak_hz, delay_s):
    arrivals = [
        Arrival(PlaneWave("P", 200, 20), peak_hz=40),
        Arrival(PlaneWave("Rayleigh", 70), 5, peak_hz, delay_s),
    ]
    ours, plain = (compare(arrivals, grid(3), name) for name in ("auto", "taylor0"))
    assert ours.error("p") < plain.error("p") / 5


@pytest.mark.parametrize("seed", range(12))
def test_crossing_p_and_s_are_no_worse_than_with_taylor1(seed):
    draw = np.random.default_rng(seed).uniform
    s_wave = PlaneWave("SV" if seed % 3 else "SH", draw(50, 310), draw(5, 30))
    arrivals = [
        Arrival(PlaneWave("P", 0, draw(10, 50)), 1, draw(25, 50)),
        Arrival(s_wave, draw(0.5, 1.5), draw(25, 50), draw(-0.02, 0.02)),
    ]
    ours, first = (compare(arrivals, grid(3), name) for name in ("auto", "taylor1"))
    assert all(ours.error(product) <= 1.1 * first.error(product) for product in ("up", "p", "s"))
