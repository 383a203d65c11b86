"""What `process` says of products whose input was bad: in provenance, the summary and gathers."""

import csv
import json
from itertools import pairwise

import numpy as np
import pytest

from benchmarks.fault_trials import torn
from support.processes import run
from support.sites import (
    START_NS,
    as_block,
    grid,
    group_table,
    rumble,
    site_table,
    write_miniseed,
    write_site,
)


@pytest.mark.parametrize("options", [(), ("--two-pass",)], ids=["learning", "two passes"])
def test_faults_are_marked_from_their_onsets_and_clean_seconds_come_again(tmp_path, options):
    motion = rumble(grid(3), 70)
    motion[4, 2, 3450:] *= -1
    block = as_block(motion.astype(np.float32))
    blocks = torn([block.cut(0, 10_000), block.cut(10_000, 17_500)], block.channels[:3], 40, 0.0018)
    site = write_site(tmp_path, site_table(group_table(grid(3))))
    (log := tmp_path / "log.csv").write_text("time\n2026-06-01 12:00:08\n2026-06-01 12:00:35\n")
    data = write_miniseed(tmp_path / "data", *blocks)
    run("process", site, data, "--out", tmp_path, "--shots", log, *options)

    lines = [*map(json.loads, (tmp_path / "G01/provenance.jsonl").read_text().splitlines())]
    assert all(one["end_ns"] == later["start_ns"] for one, later in pairwise(lines))
    spoiled = [
        ((one["start_ns"] - START_NS) / 1e9, (one["end_ns"] - START_NS) / 1e9)
        for one in lines
        if one["spoiled_by"]
    ]
    marked = [at for at in (5, 13.9, 35, 40.5, 62) if any(a <= at < b for a, b in spoiled)]
    at_onset = next(one for one in lines if one["end_ns"] > START_NS + 13.9e9)
    assert (marked, at_onset["left_out"]) == (([40.5], ["S5"]) if options else ([13.9, 40.5], []))
    summary = json.loads((tmp_path / "summary.json").read_text())["groups"]["G01"]
    assert summary["spoiled_s"] == pytest.approx(sum(end - start for start, end in spoiled))
    with (tmp_path / "shots/shots.csv").open(encoding="utf-8-sig") as file:
        assert [bool(row["spoiled_by"]) for row in csv.DictReader(file)] == [True, False]
