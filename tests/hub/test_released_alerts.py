"""Alerts that a hub of version 1 left open."""

import sqlite3
from contextlib import closing
from pathlib import Path

from gradnode.hub.alerts.alert_store import AlertStore
from gradnode.hub.alerts.diagnosis import Diagnosis
from gradnode.hub.alerts.problems import Problem
from gradnode.hub.store.database import open_hub_database

DUMP = Path(__file__).parents[1] / "released/formats-1/hub/hub.sql"


def test_an_acknowledgement_outlives_the_upgrade_until_its_fault_spreads(tmp_path):
    with closing(sqlite3.connect(tmp_path / "hub.sqlite")) as old, old:
        old.executescript(DUMP.read_text())
        old.execute(
            "INSERT INTO alerts (kind, owner, sensor, code, level, message, opened_ns,"
            " acknowledged_ns, note) VALUES ('group', 'G01', 'S2', 'dead', 'fault', '', 1, 2, 'a')"
        )
    with closing(open_hub_database(tmp_path / "hub.sqlite")) as database:
        store, seen = AlertStore(database), []
        for parts in [("G01/S2/Z",), ("G01/S2/Z",), ("G01/S2/N", "G01/S2/Z")]:
            problem = Problem("group", "G01", "S2", "dead", "fault", "", ("S2",), parts)
            store.update(Diagnosis(problems=[problem]), lambda _: False)
            seen += [(one.opened_ns, one.acknowledged_ns, one.note) for one in store.open_alerts()]
    assert seen == [(1, 2, "a"), (1, 2, "a"), (1, None, "a")]
