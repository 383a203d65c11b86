import numpy as np
import pytest

from gradnode.wavefield import (
    Ground,
    LayoutError,
    PlaneWave,
    design_bandpass,
    design_stencil,
    exact_operator,
    separate,
)
from gradnode.wavefield.filters.separation import Separated, taylor_terms
from support.sites import GROUND, LINE, TRIANGLE, grid, in_space, misfit, pulse

WAVES = [
    PlaneWave("P", 30, 0),
    PlaneWave("P", 200, 70),
    PlaneWave("SV", 75, 12),
    PlaneWave("SV", 310, 50),
    PlaneWave("SH", 120, 60),
    PlaneWave("Rayleigh", 45),
]


@pytest.mark.parametrize("ground", [GROUND, Ground(400, 230)])
@pytest.mark.parametrize("wave", WAVES)
def test_exact_operators_return_the_incident_wave(wave, ground):
    motion = wave.response(ground, [(0, 0, 0)], np.array([10.0]))[0, :, 0]
    parts = Separated(exact_operator(wave.slowness(ground), ground).rows @ motion)
    incident = wave.incident_motion(ground)
    is_p = wave.kind == "P"
    slowness = np.append(
        wave.slowness(ground),
        np.cos(np.radians(wave.incidence_deg)) / (ground.vp if is_p else ground.vs),
    )
    assert parts.up == pytest.approx(incident, abs=1e-9)
    assert parts.p == pytest.approx(float(is_p), abs=1e-9)
    assert parts.s == pytest.approx(0 * incident if is_p else incident, abs=1e-9)
    assert parts.divergence == pytest.approx(-slowness @ incident, abs=1e-12)
    assert parts.curl == pytest.approx(-np.cross(slowness, incident), abs=1e-12)


def test_taylor_terms_are_the_published_series():
    a, b = GROUND.vp, GROUND.vs
    terms = {powers: Separated(term) for powers, term in taylor_terms(3, GROUND).items()}
    assert terms[0, 0].up == pytest.approx(np.eye(3) / 2, abs=1e-12)
    assert terms[1, 0].up[0, 2] == pytest.approx((a - 2 * b) / 2)
    assert terms[0, 1].up[2, 1] == pytest.approx(-b * (1 - 2 * b / a) / 2)
    assert terms[1, 2].up[0, 2] == pytest.approx((a**3 / 2 - 2 * a * b**2 + b**3) / 2)
    assert terms[3, 0].up[2, 0] == pytest.approx(-(a * b**2 - 1.5 * b**3) / 2)
    assert terms[2, 0].p[2] == pytest.approx(a**2 / 4 - b**2)
    assert terms[2, 1].s[1, 2] == pytest.approx(b**3 / 2)
    assert terms[0, 3].s[2, 1] == pytest.approx(0.75 * b**3)


def _separated(wave, points, order):
    motion = wave.record(GROUND, in_space(points), pulse(rate_hz=1000), 1000)
    bandpass = design_bandpass((2, 160), 1000)
    return separate(motion, design_stencil(points), GROUND, bandpass, order)


@pytest.mark.parametrize(("order", "percent"), [(0, 11.4), (1, 8.0), (2, 1.9)])
def test_error_of_p_at_30_degrees_is_the_known_one(order, percent):
    parts = _separated(PlaneWave("P", 56, 30), grid(5, 0.5), order)
    assert 100 * misfit(parts.p, pulse(rate_hz=1000)) == pytest.approx(percent, abs=0.15)


@pytest.mark.parametrize("kind", ["P", "SV", "SH"])
def test_divergence_and_curl_of_the_up_going_field(kind):
    wave = PlaneWave(kind, 56, 15 if kind == "P" else 6)
    parts = _separated(wave, grid(5, 0.5), 3)
    velocity = GROUND.vp if kind == "P" else GROUND.vs
    slowness = np.append(wave.slowness(GROUND), np.cos(np.radians(wave.incidence_deg)) / velocity)
    change = np.fft.irfft(2j * np.pi * np.fft.rfftfreq(4000, 1e-3) * np.fft.rfft(pulse(4, 1000)))
    motion = wave.incident_motion(GROUND)
    expected = -np.outer([slowness @ motion, *np.cross(slowness, motion)], change)
    assert misfit(np.vstack([parts.divergence, parts.curl]), expected) < 0.005


def test_a_line_separates_waves_that_travel_along_it():
    wave = PlaneWave("P", np.degrees(np.arctan2(0.6, 0.8)), 30)
    expected = np.outer(wave.incident_motion(GROUND), pulse(rate_hz=1000))
    assert misfit(_separated(wave, LINE, 3).up, expected) < 0.02


def test_an_order_beyond_the_layout_is_refused():
    with pytest.raises(LayoutError):
        _separated(PlaneWave("P"), TRIANGLE, 2)
