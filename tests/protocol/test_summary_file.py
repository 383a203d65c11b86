import json

import pytest

from gradnode.protocol.base.errors import InputError
from gradnode.protocol.formats.summary_file import SummaryVelocities, WholeSummary, read_summary


@pytest.mark.parametrize("key", ["measured", "rayleigh", "flags"])
def test_a_summary_that_lacks_a_part_gives_velocities_but_no_report(tmp_path, key):
    velocities = {"vp": {"value": 800}, "vs": {"value": 400}}
    group = velocities | {"measured": velocities, "rayleigh": [], "flags": []}
    del group[key]
    path = tmp_path / "summary.json"
    path.write_text(json.dumps({"site": "a", "warnings": [], "groups": {"G01": group}}))
    assert read_summary(path, SummaryVelocities).groups["G01"].best_velocities[0].value == 800
    with pytest.raises(InputError, match=key):
        read_summary(path, WholeSummary)
