from typing import get_args

import numpy as np
import pytest

from benchmarks.runs import run_pipeline
from gradnode.drivers.simulation.shots import simulate_shot
from gradnode.protocol.site.schema import Site, SoilName
from gradnode.wavefield.soil.kinds import SOILS
from support.processes import run
from support.sites import grid, group_table, misfit, site_table, write_site


def _shots(sensor_keys=None):
    source = {"id": "a", "kind": "simulator", "rate": 400.0}
    table = site_table(group_table(grid(3), sensor_keys=sensor_keys), source=[source])
    site = Site.model_validate(table)
    return site, [simulate_shot(site, site.source[0], site.group[0], n) for n in range(7, 10)]


def test_shots_stand_out_of_noise_and_raise_no_flag():
    outputs = run_pipeline(*_shots())
    levels = [quality.channels[2].rms for quality in outputs.qualities]
    assert max(levels) > 20 * min(levels) > 0
    assert outputs.flags() == set()


def test_sensors_record_as_the_site_file_describes_them():
    keys = {"gain": 1e3, "azimuth": 30.0, "polarity": [1, 1, -1], "natural_frequency": 10.0}
    (site, plain), (described_site, described) = _shots(), _shots({5: keys})
    assert misfit(described[0].samples[12:15] / 1e3, plain[0].samples[12:15]) > 0.5
    total = run_pipeline(described_site, described).trace("total")
    assert misfit(total, run_pipeline(site, plain).trace("total")) < 0.01


def _on_soil(groups, band=(8, 100), **keys):
    source = {"id": "a", "kind": "simulator", "rate": 500.0, "soil": "sand"} | keys
    site = Site.model_validate(site_table(*groups, source=[source]) | {"band": band})
    return [simulate_shot(site, site.source[0], group, 7) for group in site.group]


def test_the_site_file_knows_every_soil():
    assert set(get_args(SoilName)) == set(SOILS)


def test_on_soil_sensors_are_planted_and_far_groups_get_only_reflections():
    one_place = [(0, 0, 0), (0.02, 0, 0), (0, 0.02, 0)]
    groups = [
        group_table(one_place, f"G{n}", position=[east, 0, 0]) for n, east in enumerate((0, 400))
    ]
    near, far = sorted(_on_soil(groups), key=lambda block: -np.abs(block.samples).max())
    assert np.abs(near.samples).max() > 4 * np.abs(far.samples).max() > 1e-5
    assert 0.01 < misfit(far.samples[:3], far.samples[3:6]) < 0.2


@pytest.mark.parametrize(
    ("band", "keys"),
    [
        ((1, 20), {"rate": 100.0, "soil": "wet"}),
        ((0.1, 0.8), {"rate": 2.0, "shot_interval": 2}),
        ((20, 1500), {"rate": 4000.0, "soil": "crust", "shot_interval": 2}),
    ],
)
def test_soil_serves_any_band_and_rate(band, keys):
    (block,) = _on_soil([group_table([*grid(2), (0, 0, -2.3)])], band, **keys)
    assert block.count == keys["rate"] * keys.get("shot_interval", 5)
    assert 0 < np.abs(block.samples).max() < 1e-2


def test_an_unknown_soil_is_refused_with_the_names(tmp_path):
    table = site_table(group_table(grid(3)), source=[{"id": "a", "kind": "zmq"}])
    said = run("simulate", write_site(tmp_path, table), "a", "--soil", "moon", status=2).stderr
    assert "sand, wet, clay, crust" in " ".join(said.split())
