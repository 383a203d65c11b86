import numpy as np
import pytest
from scipy import signal
from scipy.spatial.transform import Rotation

from benchmarks.runs import run_pipeline
from gradnode.wavefield import PlaneWave
from support.sites import (
    GROUND,
    LINE,
    START_NS,
    as_block,
    band_misfit,
    grid,
    in_space,
    make_site,
    misfit,
    pulse,
)

POINTS = grid(5, 0.5)
WAVE = PlaneWave("P", 56, 20)
MOTION = WAVE.record(GROUND, in_space(POINTS), pulse(), 500)


def _agree(result, truth):
    return band_misfit(result, truth, 500, (8, 80))


@pytest.mark.parametrize(("kind", "angle_deg"), [("P", 20), ("SV", 7), ("SH", 20)])
def test_products_match_the_incident_wave_on_the_inputs_own_times(kind, angle_deg):
    wave = PlaneWave(kind, 56, angle_deg)
    motion = wave.record(GROUND, in_space(POINTS), pulse(), 500)
    start_ns = START_NS + 123_457_000
    block = as_block(motion + 1000, 500, start_ns)
    outputs = run_pipeline(make_site(POINTS), [block], filter="taylor3")
    incident = np.outer(wave.incident_motion(GROUND), pulse())
    separated = np.vstack([outputs.trace("p"), outputs.trace("s")])
    expected = np.vstack([pulse(), 0 * incident] if kind == "P" else [0 * pulse(), incident])
    assert outputs.products[0].block("up").start_ns == start_ns
    assert _agree(outputs.trace("total"), motion[12]) < 0.001
    assert _agree(outputs.trace("up"), incident) < 0.01
    assert _agree(separated, expected) < 0.01


@pytest.mark.parametrize("dip_deg", [0.0, 20.0])
def test_derivatives_match_the_three_dimensional_field_also_on_a_slope(dip_deg):
    # Ground that rises towards the north-east, built without the node's own rotation.
    tilt = Rotation.from_rotvec(np.radians(dip_deg) * np.array([1, -1, 0]) / 2**0.5).as_matrix()
    waves = [WAVE, PlaneWave("SH", 200, 20)]

    def motion_at(points):
        return tilt @ sum(w.record(GROUND, np.array(points) @ tilt, pulse(), 500) for w in waves)

    points = (np.array(in_space(POINTS)) @ tilt.T).tolist()
    site = make_site(points, slope={"dip": dip_deg, "uphill": 45.0})
    outputs = run_pipeline(site, [as_block(motion_at(points), 500)], filter="taylor3")
    jacobian = (motion_at(1e-3 * np.eye(3)) - motion_at(-1e-3 * np.eye(3))) / 2e-3
    turn, strain = jacobian - jacobian.swapaxes(0, 1), (jacobian + jacobian.swapaxes(0, 1)) / 2
    pairs = [(0, 0), (1, 1), (0, 1), (2, 2), (0, 2), (1, 2)][: 6 if dip_deg else 4]
    incident = tilt @ sum(wave.incident_motion(GROUND) for wave in waves)
    assert _agree(outputs.trace("total"), motion_at([(0, 0, 0)])[0]) < 0.001
    assert _agree(outputs.trace("div"), np.trace(jacobian)[None]) < 0.003
    assert _agree(outputs.trace("curl"), np.array([turn[1, 2], turn[2, 0], turn[0, 1]])) < 0.003
    assert _agree(outputs.trace("strain"), np.array([strain[pair] for pair in pairs])) < 0.003
    assert _agree(outputs.trace("up"), np.outer(incident, pulse())) < 0.01


@pytest.mark.parametrize("odd", [[13], list(range(25))])
def test_gain_azimuth_polarity_and_geophone_are_undone(odd):
    east, north, up = MOTION[odd].swapaxes(0, 1)
    # Turned to 90 degrees, its north axis points east and its east axis south.
    counts = np.stack([-north * 20, east * 30, -up * 40], axis=1)
    omega = 2 * np.pi * 10
    _, response = signal.freqs(
        [1, 0, 0], [1, 2 * 0.6 * omega, omega**2], 2 * np.pi * np.fft.rfftfreq(2000, 1 / 500)
    )
    recorded = MOTION.copy()
    recorded[odd] = np.fft.irfft(np.fft.rfft(counts) * response)
    keys = {"gain": [20, 30, 40], "polarity": [1, 1, -1], "azimuth": 90}
    keys |= {"natural_frequency": 10, "damping": 0.6}
    site = make_site(POINTS, sensor_keys={n + 1: keys for n in odd})
    described = run_pipeline(site, [as_block(recorded, 500)])
    ideal = run_pipeline(make_site(POINTS), [as_block(MOTION, 500)])
    assert misfit(described.trace("curl"), ideal.trace("curl")) < 1e-4


def test_a_buried_sensor_stays_out_of_the_surface_stencil():
    points = [*POINTS, (0.1, 0.0, -0.3)]
    motion = np.concatenate([MOTION, 5 * MOTION[:1]])
    with_buried = run_pipeline(make_site(points), [as_block(motion, 500)])
    without = run_pipeline(make_site(POINTS), [as_block(MOTION, 500)])
    assert misfit(with_buried.trace("up"), without.trace("up")) < 1e-9


@pytest.mark.parametrize(
    ("points", "keys", "filter_name", "missing"),
    [
        (POINTS, {}, "auto", set()),
        (POINTS, {"vp": None}, "auto", {"div"}),
        (POINTS, {"vp": None, "vs": None}, "taylor1", {"div", "up", "p", "s"}),
        (LINE, {}, "taylor3", {"div", "curl", "strain"}),
        ([(0.0, 0.0)], {}, "auto", {"div", "curl", "strain"}),
    ],
)
def test_what_cannot_be_given_has_a_reason(points, keys, filter_name, missing):
    block = as_block(MOTION[: len(points)], 500)
    (products, *_) = run_pipeline(make_site(points, **keys), [block], filter=filter_name).products
    assert set(products.contents.not_given) == missing
    assert (
        set(products.contents.rows)
        == {"total", "sum", "steep", "div", "curl", "strain", "up", "p", "s"} - missing
    )
