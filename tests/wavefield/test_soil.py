"""The layered soil against answers from elsewhere: half-space formulas, pyprop8 and disba."""

import math
from dataclasses import replace

import numpy as np
import pytest

from gradnode.wavefield import Ground, PlaneWave, ricker
from gradnode.wavefield.soil.from_below import rising_response
from gradnode.wavefield.soil.kinds import SOILS
from gradnode.wavefield.soil.point_force import PointForce
from gradnode.wavefield.soil.profile import REFERENCE_HZ, Layer, Soil

LOSSLESS = 1e9


def with_quality(soil, quality):
    return Soil(tuple(replace(layer, quality=quality) for layer in soil.layers))


@pytest.mark.parametrize("kind", ["P", "SV", "SH"])
@pytest.mark.parametrize("incidence_deg", [0, 12, 50])
def test_layers_that_are_all_alike_give_the_half_space_waves(kind, incidence_deg):
    ground, wave = Ground(900, 400), PlaneWave(kind, 0 if not incidence_deg else 70, incidence_deg)
    soil = Soil(tuple(Layer(one, 900, 400, quality=LOSSLESS) for one in (2, 5, math.inf)))
    offsets_m, frequencies_hz = [(0, 0, 0), (1, -2, 0), (0.5, 0, -1.2)], np.linspace(2, 150, 20)
    found = rising_response(soil, kind, wave.slowness(ground), offsets_m, frequencies_hz)
    rise_s = 7 * math.cos(math.radians(incidence_deg)) / (900 if kind == "P" else 400)
    delay = np.exp(-2j * np.pi * frequencies_hz * rise_s)
    assert np.allclose(found, wave.response(ground, offsets_m, frequencies_hz) * delay, atol=1e-6)


def test_a_soft_layer_rings_at_a_quarter_wavelength_by_the_contrast_of_impedance():
    soil = Soil((Layer(5, 500, 200, 1600, LOSSLESS), Layer(math.inf, 1800, 800, 2000, LOSSLESS)))
    east = rising_response(soil, "SH", (0, 0), [(0, 0, 0)], np.array([10.0, 20.0]))[0, 0]
    assert np.abs(east) == pytest.approx([2 * (800 * 2000) / (200 * 1600), 2])


def test_a_wave_loses_pi_over_q_in_each_wavelength():
    soil = Soil((Layer(100, 900, 300, quality=25), Layer(math.inf, 900, 300, quality=25)))
    west = -rising_response(soil, "SH", (0, 0), [(0, 0, 0)], np.array([REFERENCE_HZ]))[0, 0, 0]
    assert west == pytest.approx(2 * math.exp(-math.pi * 10 / 25), rel=0.002)


def test_a_blow_in_any_direction_gives_what_pyprop8_does():
    """Its source must lie under its receiver, so the two change places, as reciprocity allows."""
    import pyprop8

    rows = [(1.0, 400, 200, 1700), (4.0, 700, 300, 1800), (math.inf, 1400, 600, 2000)]
    soil = Soil(tuple(Layer(*row, LOSSLESS) for row in rows))
    rate_hz, count, depth_m, place_m = 200, 100, 1.5, np.array([12.0, 16.0])
    times_s = np.arange(count) / rate_hz
    force_n = ricker(times_s - 0.08, 18)
    blow = PointForce(soil, [depth_m], (20, 20), rate_hz, count, 60)
    found = [blow.record([(*place_m, -depth_m)], aim, force_n)[0] for aim in np.eye(3)]

    damping = math.log(100) * rate_hz / count
    omega = 2 * np.pi * np.fft.rfftfreq(count, 1 / rate_hz)[:31] - 1j * damping
    spectra = pyprop8.compute_spectra(
        pyprop8.LayeredStructureModel([list(row) for row in rows]),
        pyprop8.PointSource(*place_m, depth_m, np.zeros((3, 3, 3)), np.eye(3)[..., None], 0),
        pyprop8.ListOfReceivers(np.zeros(1), np.zeros(1), depth=0),
        omega,
        show_progress=False,
        stencil_kwargs={"kmin": 0, "kmax": 6.0, "nk": 1200},
    )
    inward = -place_m / 20
    to_map = np.array([[inward[0], -inward[1], 0], [inward[1], inward[0], 0], [0, 0, 1]])
    source = 1j * omega * np.fft.rfft(force_n * np.exp(-damping * times_s))[:31]
    spectra = to_map @ spectra.reshape(3, 3, -1) * source
    expected = (np.fft.irfft(spectra, count) * np.exp(damping * times_s)).swapaxes(0, 1)
    errors = np.linalg.norm(found - expected, axis=-1) / np.linalg.norm(expected, axis=-1)
    assert errors.max() < 0.005


@pytest.mark.parametrize(("wave", "axis"), [("rayleigh", 2), ("love", 1)])
def test_ground_roll_has_the_phase_velocities_that_disba_gives(wave, axis):
    from disba import PhaseDispersion

    soil, rate_hz, count = with_quality(SOILS["sand"], 300), 200, 400
    distances_m = np.arange(30, 130, 1.0)
    blow = PointForce(soil, [0], (30, 130), rate_hz, count, 70)
    force_n = ricker(np.arange(count) / rate_hz - 0.08, 22)
    traces = blow.record(np.outer(distances_m, [1, 0, 0]), np.eye(3)[axis], force_n)[:, axis]
    frequencies_hz, velocities = np.array([40, 30, 20, 15]), np.arange(150, 600, 0.25)
    spectra = np.fft.rfft(traces)[:, frequencies_hz * count // rate_hz]
    phases = 2 * np.pi * np.outer(distances_m, frequencies_hz)[None] / velocities[:, None, None]
    found = velocities[np.abs((spectra * np.exp(1j * phases)).sum(axis=1)).argmax(axis=0)]

    rows = [(min(one.thickness_m, 99), one.vp, one.vs, one.density_kg_m3) for one in soil.layers]
    curve = PhaseDispersion(*np.transpose(rows) / 1000, dc=0.0005)(1 / frequencies_hz, wave=wave)
    assert found == pytest.approx(1000 * curve.velocity, rel=0.01)
    assert found[-1] > 1.2 * found[0]
