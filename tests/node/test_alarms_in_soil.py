"""The right sensor is blamed, and no sound one, where the waves differ from sensor to sensor."""

from functools import cache

import numpy as np
import pytest

from benchmarks import fields
from benchmarks.arrays import nested_triangles
from benchmarks.fault_trials import FaultyDay
from benchmarks.field_days import RATE_HZ, FieldDay
from benchmarks.runs import GRID, run_motion, site_of
from gradnode.protocol.site.plans import LAYOUTS
from gradnode.wavefield import Ground


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_working_day_raises_no_flag_and_spoils_nothing(layout):
    day = FieldDay(layout, 1)  # which begins with a minute of pick-up
    counts = day.motion(["silence"] * 3 + ["shots", "traffic", "ambient", "shots"])
    outputs = run_motion(day.site, np.rint(counts), RATE_HZ, makes_products=False)
    assert (outputs.flags(), outputs.marks) == (set(), [])
    errors = [np.abs(model.responses.matrix - np.eye(3)).max() for model in outputs.models]
    assert max(errors) < 0.15


@cache
def _day(layout, scene):
    return FaultyDay(layout, scene, 2)


@pytest.mark.parametrize(
    ("layout", "scene", "kind"),
    [("cross", "ambient", "tilted"), ("cross", "ambient", "timing"), ("line", "shots", "swapped")],
)
def test_a_fault_is_one_alert_on_its_own_sensor(layout, scene, kind):
    trial = _day(layout, scene).trial(kind)
    assert (trial.is_pinned, trial.blamed) == (True, [])
    assert trial.after_s < 20


def _steady(offsets_m, vs, band_hz, rate_hz, seconds):
    generator, ground = np.random.default_rng(0), Ground(2.2 * vs, vs)
    motion = fields.ambient_noise(generator, ground, offsets_m, seconds, rate_hz)
    spectra, hz = np.fft.rfft(motion), np.fft.rfftfreq(motion.shape[-1], 1 / rate_hz)
    motion = np.fft.irfft(spectra * ((hz > band_hz[0]) & (hz < band_hz[1])) / np.maximum(hz, 1))
    return fields.with_noise(generator, motion, 50)


def test_the_far_stations_of_a_wide_array_are_not_blamed_but_a_reversed_one_is():
    offsets_m = nested_triangles()
    site, motion = site_of(offsets_m, (1.0, 8.0)), _steady(offsets_m, 300, (0.5, 4), 50, 300)
    motion[1, 2, 10_000:] *= -1
    outputs = run_motion(site, motion, 50, makes_products=False)
    assert {flag[:2] for flag in outputs.flags() if flag[1]} == {("reversed", "S2")}
    errors = np.abs(outputs.models[-1].responses.matrix - np.eye(3)).max(axis=(1, 2))
    assert np.delete(errors, 1).max() < 0.05


@pytest.mark.parametrize(("spacing_m", "is_sparse"), [(0.5, False), (15, True)])
def test_steady_noise_shows_a_group_too_wide_and_silence_does_not(spacing_m, is_sparse):
    offsets_m = spacing_m * np.array(GRID)
    site, motion = site_of(offsets_m, (5.0, 60.0)), _steady(offsets_m, 400, (5, 60), 200, 30)
    outputs = run_motion(site, motion, 200)
    assert outputs.flags() == ({("undersampled", None, "")} if is_sparse else set())
    assert outputs.marked(30, 200).all() == is_sparse
    hiss = np.random.default_rng(0).normal(size=motion.shape)
    assert run_motion(site, hiss, 200, makes_products=False).flags() == set()
