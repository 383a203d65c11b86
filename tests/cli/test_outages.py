"""Processes that are killed, frozen, cut off or out of disk."""

import random
import resource
import signal
import sqlite3
import threading
import time
from contextlib import closing, contextmanager
from dataclasses import replace

import numpy as np
import obspy
import pytest

from gradnode.drivers.simulation.faults import Faults
from gradnode.drivers.simulation.service import open_player
from gradnode.protocol.base.units import GPS_ROLLOVER_NS
from gradnode.protocol.site.site_file import read_site
from support.digitizers import counts, source_table
from support.processes import ask, hub_table, run, wait_for_group, wait_until
from support.sites import TRIANGLE, as_block, group_table, rumble, site_table, write_site


class Field:
    """One source, its roles as processes, and a digitizer in a thread."""

    def __init__(self, folder, launch, kind, points=((0, 0),)):
        self.folder, self._launch, self.hub = folder, launch, hub_table()
        source = source_table(kind, folder)
        self.site = write_site(
            folder, site_table(group_table(points), source=[source], hub=self.hub)
        )
        self.queued = []

    def start(self, role):
        return self._launch(role, self.site, *["a"] * (role == "driver"), "--data-dir", self.folder)

    @contextmanager
    def digitizer(self):
        site, stop = read_site(self.site), threading.Event()
        player = open_player(site, site.source[0], 250.0, Faults([]))

        def play():
            with closing(player):
                while not stop.is_set():
                    while self.queued:
                        player.offer(self.queued.pop(0))
                    player.tend(0.005)

        thread = threading.Thread(target=play)
        thread.start()
        try:
            yield player
        finally:
            stop.set()
            thread.join()

    def send(self, block):
        self.queued += block.split(0.5)

    def wait_for(self, seconds):
        return wait_for_group(self.hub, "G01", lambda group: group["processed_s"] >= seconds)

    def alarms(self):
        alerts = (ask(self.hub, "/api/overview") or {}).get("alerts", [])
        return {(f"{a['kind']} {a['owner']}".strip(), a["code"]): a["message"] for a in alerts}

    def stored_windows(self):
        with closing(sqlite3.connect(self.folder / "hub/hub.sqlite")) as database:
            return [row[0] for row in database.execute("SELECT start_ns FROM quality ORDER BY 1")]

    def assert_all_kept(self, sent):
        seconds = list(range(sent.start_ns, sent.end_ns, 10**9))
        wait_until(lambda: len(self.stored_windows()) >= len(seconds))
        assert self.stored_windows() == seconds
        run("export", self.folder, "--out", self.folder / "a.mseed")
        stream = obspy.read(str(self.folder / "a.mseed")).sort()
        assert [(t.id, t.stats.starttime.ns) for t in stream] == [
            (name, sent.start_ns) for name in sent.channels
        ]
        np.testing.assert_array_equal([trace.data for trace in stream], sent.samples)


def test_chaos_loses_and_doubles_nothing(tmp_path, launch):
    field, chance = Field(tmp_path, launch, "serial", TRIANGLE), random.Random(0)
    sent = as_block((1e4 * rumble(TRIANGLE, 300)).astype(np.int32))
    roles = {role: field.start(role) for role in ("driver", "node", "hub")}
    victims = chance.sample(["node"] * 12 + ["hub"] * 12 + ["driver"] * 6, 30)
    with field.digitizer():
        for turn, (part, victim) in enumerate(zip(sent.split(10), victims, strict=True)):
            if turn % 2:  # or a role might be killed only while it starts
                field.wait_for(10 * turn)
            field.send(part)
            time.sleep(chance.uniform(0, 0.3))
            roles[victim].kill()
            roles[victim].wait()
            roles[victim] = field.start(victim)
        assert field.wait_for(300)["processed_s"] == 300
    field.assert_all_kept(sent)


def test_after_ten_minutes_away_the_hub_shows_the_present_first(tmp_path, launch):
    field = Field(tmp_path, launch, "zmq", TRIANGLE)
    sent = as_block((1e4 * rumble(TRIANGLE, 601)).astype(np.int32))
    field.start("driver"), field.start("node")
    with field.digitizer():
        field.send(sent)

        def reports_in_outbox():
            with closing(sqlite3.connect(tmp_path / "nodes/all-groups.sqlite")) as database:
                query = "SELECT count(*) FROM entries WHERE instr(entry, CAST('quality' AS BLOB))"
                return database.execute(query).fetchone()[0]

        wait_until(lambda: (tmp_path / "products/G01/up.mseed").exists())
        wait_until(lambda: reports_in_outbox() == 601)
    field.start("hub")
    seen = set()
    while not seen - {0} or len(field.stored_windows()) < 601:
        if answer := ask(field.hub):
            seen.add(answer["groups"]["G01"]["processed_s"])
    assert seen - {0} == {601}
    field.assert_all_kept(sent)


@pytest.mark.parametrize("role", ["driver", "node", "hub"])
def test_a_full_disk_raises_an_alarm_and_damages_nothing(tmp_path, launch, role):
    field, sent = Field(tmp_path, launch, "serial"), counts(90)
    roles = {role: field.start(role) for role in ("driver", "node", "hub")}
    with field.digitizer() as player:
        field.send(sent.cut(0, 7500))
        field.wait_for(30)
        roles[role].rlimit(resource.RLIMIT_FSIZE, (20_000, resource.RLIM_INFINITY))
        field.send(sent.cut(7500, 15_000))
        owner = {"driver": "source a", "node": "node all-groups", "hub": "hub"}[role]
        assert "disk" in wait_until(lambda: field.alarms().get((owner, "disk_full")))
        assert not (role == "driver" and player.is_drained)  # nothing was acknowledged
        roles[role].rlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        field.send(sent.cut(15_000, 22_500))
        field.wait_for(90)
        wait_until(lambda: (owner, "disk_full") not in field.alarms())
    field.assert_all_kept(sent)


def test_silence_is_named_and_absent_peers_do_not_hold_up_an_exit(tmp_path, launch):
    field = Field(tmp_path, launch, "zmq")
    driver, node, hub = (field.start(role) for role in ("driver", "node", "hub"))
    message = wait_until(lambda: field.alarms().get(("source a", "no_data")))
    assert f"{read_site(field.site).source[0].bind} since 20" in message
    driver.suspend()  # its sockets stay open, and say nothing
    wait_until(lambda: ("source a", "driver_lost") in field.alarms())
    driver.resume()
    with field.digitizer():
        field.send(counts(3))
        field.wait_for(3)
    node.suspend()
    wait_until(lambda: ("node all-groups", "node_lost") in field.alarms())
    hub.kill()
    driver.send_signal(signal.SIGTERM)
    assert driver.wait(20) == 0
    node.resume()
    node.send_signal(signal.SIGTERM)
    assert node.wait(20) == 0


def test_a_rollover_is_kept_and_named_and_does_not_move_the_latest_time(tmp_path, launch):
    field = Field(tmp_path, launch, "zmq")
    sent = replace(counts(20), start_ns=time.time_ns() // 10**9 * 10**9)
    before, after = sent.split(10)
    for role in ("driver", "node", "hub"):
        field.start(role)
    with field.digitizer():
        field.send(before)
        field.send(replace(after, start_ns=after.start_ns - GPS_ROLLOVER_NS))
        assert field.wait_for(20)["data_end_ns"] == before.end_ns
    assert "rollover" in wait_until(lambda: field.alarms().get(("source a", "date")))
