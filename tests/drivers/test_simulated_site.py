from benchmarks.runs import run_pipeline
from gradnode.drivers.simulation.shots import simulate_shot
from gradnode.protocol.site.schema import Site
from support.sites import grid, group_table, misfit, site_table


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
