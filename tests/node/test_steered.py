"""The steered filters in the stream: slopes, hard input, and the survey of each second."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks import fields
from benchmarks.runs import GRID, REFERENCE_GROUP, run_motion, site_of
from gradnode.wavefield import PlaneWave, design_bandpass, design_stencil, ricker, separate_steered
from support.sites import GROUND, band_misfit, misfit

GIVEN = {"vp": GROUND.vp, "vs": GROUND.vs}
SITE = site_of(GRID, **GIVEN)
PULSE = ricker(np.arange(2000) / 1000 - 0.5, 35)
# Ground that rises towards the north-east, built without the node's own rotation.
TILT = Rotation.from_rotvec(np.radians(20) * np.array([1, -1, 0]) / 2**0.5).as_matrix()
SLOPE = {"dip": 20.0, "uphill": 45.0}


def _noisy(motion):
    return motion + np.random.default_rng(0).normal(
        scale=1e-3 * np.abs(motion).max(), size=motion.shape
    )


@pytest.mark.parametrize(
    ("kind", "angle_deg", "limit"), [("P", 60, 0.03), ("SV", 30, 0.05), ("SH", 60, 0.05)]
)
def test_on_a_slope(kind, angle_deg, limit):
    wave = PlaneWave(kind, 110, angle_deg)
    motion = _noisy(TILT @ wave.record(GROUND, GRID, PULSE, 1000))
    outputs = run_motion(site_of(GRID @ TILT.T, slope=SLOPE, **GIVEN), motion, 1000.0)
    incident = np.outer(TILT @ wave.incident_motion(GROUND), PULSE)
    expected = np.vstack([PULSE, 0 * incident] if kind == "P" else [0 * PULSE, incident])
    parts = np.vstack([outputs.trace("p"), outputs.trace("s")])
    assert band_misfit(parts, expected, 1000, (5, 160)) < limit
    assert band_misfit(outputs.trace("up"), incident, 1000, (5, 160)) < limit


def test_velocities_on_a_slope_with_a_plumb_hole():
    points = np.array([*(GRID @ TILT.T), (0, 0, -1)])
    generator = np.random.default_rng(0)
    motion = TILT @ fields.distant_arrivals(generator, GROUND, points @ TILT, 30, 500)
    standing = run_motion(
        site_of(points, slope=SLOPE), fields.with_noise(generator, motion, 40), 500.0
    ).standing
    assert (standing.vp.value, standing.vs.value) == pytest.approx((GROUND.vp, GROUND.vs), rel=0.02)
    assert (standing.flags, standing.filter) == ((), "auto")


def test_the_stream_equals_the_library():
    motion = _noisy(fields.distant_arrivals(np.random.default_rng(0), GROUND, GRID, 5, 1000))
    whole = separate_steered(
        motion, design_stencil(np.array(GRID)[:, :2]), GROUND, design_bandpass((5, 160), 1000)
    )
    streamed = run_motion(SITE, motion, 1000.0, as_recorded=True).trace("up")
    assert misfit(streamed[:, 900:-900], whole.up[:, 900:-900]) < 1e-3


def test_dispersive_ground_roll():
    frequencies_hz = np.fft.rfftfreq(2000, 1 / 1000)
    velocities = GROUND.rayleigh_velocity * (1 + 0.03 * np.exp(-frequencies_hz / 15))
    spectra = PlaneWave("Rayleigh", 270).response(GROUND, [(0, 0, 0)], frequencies_hz)
    travel_s = (np.array(GRID)[:, :1, None] + 300) / velocities
    wavelet = np.fft.rfft(ricker(np.arange(2000) / 1000 - 0.4, 20))
    motion = _noisy(
        np.fft.irfft(spectra * wavelet * np.exp(-2j * np.pi * frequencies_hz * travel_s))
    )
    outputs = run_motion(SITE, motion, 1000.0)
    assert np.linalg.norm(outputs.trace("up")) < 0.15 * np.linalg.norm(outputs.trace("total") / 2)


@pytest.mark.parametrize("name", ["auto", "steered"])
@pytest.mark.parametrize("scale", [1e-12, 1e9])
@pytest.mark.parametrize("kind", ["noise", "silence", "one spike", "aliased", "grazing"])
def test_it_never_blows_up(kind, scale, name):
    motion = np.zeros((9, 3, 2000))
    if kind == "noise":
        motion = np.random.default_rng(0).normal(size=motion.shape)
    elif kind == "one spike":
        motion[[0, 4], :, 1000] = 1
    elif kind == "aliased":
        motion = PlaneWave("Rayleigh", 20).record(GROUND, 15 * np.array(GRID), PULSE, 1000)
    elif kind == "grazing":
        motion = _noisy(PlaneWave("P", 20, 89.5).record(GROUND, GRID, PULSE, 1000))
    outputs = run_motion(SITE, scale * motion, 1000.0, filter=name, as_recorded=True)
    for product in ("up", "p", "s"):
        assert np.linalg.norm(outputs.trace(product)) <= 2 * np.linalg.norm(outputs.trace("total"))


def test_each_second_is_surveyed():
    waves = [PlaneWave("P", 30, 55), PlaneWave("SH", 120, 25), PlaneWave("Rayleigh", 200)]
    seconds = [wave.record(GROUND, REFERENCE_GROUP[:9], PULSE[:1000], 1000) for wave in waves]
    motion = _noisy(np.concatenate([*seconds, 0 * seconds[0]], axis=-1))

    def surveyed(name):
        return run_motion(SITE, motion, 1000.0, filter=name).waves

    p, s, roll, noise = surveyed("auto")
    assert min(p.p_share, s.s_share, roll.surface_share, p.trust, s.trust, roll.trust) > 0.95
    assert [one.incidence_deg for one in (p, s, roll)] == pytest.approx([55, 25, 90], abs=1)
    assert [one.back_azimuth_deg for one in (p, s, roll)] == pytest.approx([30, 120, 200], abs=1)
    assert (p.filter, noise.filter) == ("steered", "taylor1")
    assert noise.trust < 0.3
    assert [(one.filter, one.trust < 0.2) for one in surveyed("taylor1")[:3:2]] == [
        ("taylor1", True)
    ] * 2
