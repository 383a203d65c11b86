"""Surveys and shot logs, as people save them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gradnode.protocol.base.errors import InputError
from gradnode.protocol.formats.shot_log import read_shot_log
from gradnode.protocol.site.plans import surveyed_groups
from gradnode.protocol.site.site_file import read_site
from support.processes import run

NOON_NS = 1_782_043_205_250_000_000  # 2026-06-21T12:00:05.250Z
SURVEY = [
    ["Group", "Sensor", "Easting (m)", "Northing (m)", "Elevation (m)"],
    *(
        ["Süd", f"S{n}", f"{500_100 + e}.125", f"{5_200_000 + o}.5", f"{400 + e / 4 - d}"]
        for n, (e, o, d) in enumerate([(-1, 0, 0), (1, 0, 0), (0, 1, 0), (0, -1, 0), (0, 0, 1)])
    ),
]


def _saved(rows, separator=",", mark=".", encoding="utf-8", newline="\n", case=str, above=()):
    lines = [*above, case(separator.join(rows[0]))]
    lines += [separator.join(row).replace(".", mark) for row in rows[1:]]
    return (newline.join(lines) + newline).encode(encoding)


@given(
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), (", ", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    st.sampled_from([str, str.upper, str.lower]),
    st.sampled_from([(), ("Survey of the north field, day 2",), ("sep=;", "")]),
)
def test_a_survey_reads_the_same_however_it_was_saved(dialect, encoding, newline, case, above):
    (group,) = surveyed_groups(_saved(SURVEY, *dialect, encoding, newline, case, above), "a", None)
    assert (group["id"], group["position"]) == ("Süd", [500_100.125, 5_200_000.5, 400.0])
    assert group["slope"] == {"dip": 14.0, "uphill": 90.0}
    assert [sensor["offset"] for sensor in group["sensor"]][1::3] == [[1, 0, 0.25], [0, 0, -1]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("id,x (ft),y (ft)\n1,0,0", "give metres"),
        ("id,latitude,longitude\n1,47.1,8.2", "no row of headings"),
        ("id,x,y\n1,0,5,0,5", "decimal comma"),
        ("id;x;y\n1;1.250;2.500", "decimals or thousands"),
        ("id;x;y\n1;1,5;2.5", "different decimal marks"),
        ("id,x,y\n1,,2", "line 2: east is empty"),
        ("id,x,y\n1,nan,2", "not a number"),
        ("id,x,east,y\n1,1,1,2", "rename one"),
        ("group,x,y\nA,0,0\nB,9,0", "--layout"),
        ("PK\x03\x04", "save it as CSV"),
    ],
)
def test_a_doubtful_survey_is_refused_with_its_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        surveyed_groups(text.encode(), "a", None)


@pytest.mark.parametrize(
    "text",
    [
        "time\n2026-06-21T12:00:05.25Z",
        "TIME (UTC)\n2026/06/21 12:00:05.250",
        "Shot;Time\n1;21.06.2026 12:00:05,25",
        "shot,date,time\n1,21/06/2026,12:00:05.25",
        "shot,date,time\n1,6/21/2026,12:00:05.25 PM",
        "shot\ttime\n1\t21-Jun-2026 14:00:05.25+02:00",
        'shot,time\n1,"June 21, 2026 7:00:05.25 am -0500"',
        "shot,time,zone\n1,2026-06-21 17:30:05.25,UTC+05:30",
        "shot,time\n1,21/06/2026 12:00:05.25\n2,01/07/2026 12:00:00",
    ],
)
def test_a_shots_time_in_any_spelling(text):
    assert read_shot_log(text.encode(), "a")[0].time_ns == NOON_NS


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time\n06/07/2026 12:00:05", "cannot be told apart"),
        ("time\n21/06/2026 12:00:05\n06/22/2026 12:00:05", "others' order"),
        ("time\n21/06/26 12:00:05", "four digits"),
        ("time\n21/06/2026 12:00", "no seconds"),
        ("time\n46194.50006", "not a date and a time"),
        ("time\n12:00:05", "not a date and a time"),
        ("time\n2026-06-21 12:00:05 CEST", "not a date and a time"),
        ("time (local)\n2026-06-21 12:00:05", "give UTC"),
        ("time\n2026-06-21 25:00:05", "no time of day"),
        ("time,x\n2026-06-21 12:00:05,4", "both east and north"),
    ],
)
def test_a_doubtful_time_is_refused_with_its_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        read_shot_log(text.encode(), "a")


@pytest.mark.parametrize(
    ("layout", "count"), [("grid", 10), ("CROSS", 6), ("triangle", 4), ("line", 6)]
)
def test_init_makes_a_site_that_check_accepts(tmp_path, layout, count):
    run("init", layout, "--groups", 2, "--spacing", 0.5, "--out", tmp_path / "site.toml")
    run("check", tmp_path / "site.toml")
    group = read_site(tmp_path / "site.toml").group[1]
    offsets = np.array([sensor.offset for sensor in group.sensor])
    apart = np.linalg.norm(offsets[1:] - offsets[0], axis=1)
    assert (len(offsets), group.position, apart.min()) == (
        count,
        (25, 0, 0),
        pytest.approx(0.5, abs=2e-3),
    )


def test_init_takes_a_survey_of_sensors_or_of_groups_and_replaces_no_file(tmp_path):
    (tmp_path / "a.csv").write_bytes(_saved(SURVEY, ";", ",", "cp1252"))
    run("init", tmp_path / "a.csv", "--out", tmp_path / "a.toml")
    assert "4 surface sensors, 1 buried" in run("check", tmp_path / "a.toml").stdout
    assert "exists" in run("init", "grid", "--out", tmp_path / "a.toml", status=2).stderr
    (tmp_path / "b.csv").write_text("Station,X,Y\n101,5,6\n102,30,6\n")
    run("init", tmp_path / "b.csv", "--layout", "cross", "--out", tmp_path / "b.toml")
    assert [g.position[0] for g in read_site(tmp_path / "b.toml").group] == [5, 30]
