"""What earlier releases stored must open in this one. Add a folder for each new format version."""

import shutil
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import obspy
import pytest

from support.processes import ask, hub_table, run, wait_for_group

RELEASES = sorted((Path(__file__).parents[1] / "released").iterdir())


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_a_released_data_folder_opens_whole(release, tmp_path, launch):
    """Three seconds of one sensor at 20 Hz, whose counts run up from 0, and one time-break."""
    folder, hub = shutil.copytree(release, tmp_path / "d"), hub_table()
    for dump in folder.rglob("*.sql"):
        with closing(sqlite3.connect(dump.with_suffix(".sqlite"))) as database:
            database.executescript(dump.read_text())
    # The hub thins its records by their age, and these must not age with the calendar.
    with closing(sqlite3.connect(folder / "hub" / "hub.sqlite")) as database, database:
        database.execute("UPDATE quality SET received_ns = ?", (time.time_ns(),))
    run("export", folder, "--out", tmp_path / "a.mseed")
    counts = [count for trace in obspy.read(str(tmp_path / "a.mseed")).sort() for count in trace]
    assert counts == list(range(180))
    site = folder / "site.toml"
    site.write_text(
        site.read_text() + '[hub]\nhttp = "{http}"\nlisten = "{listen}"\n'.format(**hub)
    )
    launch("hub", site, "--data-dir", folder)
    wait_for_group(hub, "G01", lambda group: group["processed_s"] == 3)
    assert len(ask(hub, "/api/groups/G01/quality")["records"]) == 3
    assert ask(hub, "/api/shots")["shots"][0]["name"] == "first"
