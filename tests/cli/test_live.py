"""The roles as processes, over real sockets."""

import os
import signal
import socket
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from support.processes import (
    free_address,
    free_port,
    hub_table,
    is_gone,
    run,
    wait_for_group,
    wait_until,
)
from support.sites import (
    TRIANGLE,
    as_block,
    grid,
    group_table,
    read_product,
    rumble,
    site_table,
    write_miniseed,
    write_site,
)
from support.streams import single_channels


def _is_finished(group):
    return group["state"] == "finished"


def _assert_same_as_process(site, files, folder, names=("G01",)):
    run("process", site, *files, "--out", folder / "out")
    for name in names:
        for product, components in {"up": "ENZ", "curl": "ENZ", "p": "P"}.items():
            np.testing.assert_array_equal(
                read_product(folder / "live/products" / name, product, components),
                read_product(folder / "out" / name, product, components),
            )


def _simulated(folder):
    source = {"id": "sim", "kind": "simulator", "rate": 250.0, "serve": free_address()}
    table = site_table(group_table(TRIANGLE), source=[source], hub=hub_table())
    return write_site(folder, table), table["hub"]


def test_replay_gives_the_products_of_process_and_can_be_opened_again(tmp_path, launch):
    hub = hub_table()
    groups = [group_table(grid(3)), group_table(TRIANGLE, "G02")]
    site = write_site(tmp_path, site_table(*groups, hub=hub))
    blocks = as_block(rumble(grid(3), 30)), as_block(rumble(TRIANGLE, 20, 400), 400, name="G02")
    data = write_miniseed(tmp_path / "data", *blocks)
    for _ in range(2):
        replay = launch("replay", site, data, "--data-dir", tmp_path / "live", "--speed", "max")
        wait_until(lambda replay=replay: "Finished" in replay.log.read_text())
        assert wait_for_group(hub, "G01", _is_finished)["processed_s"] == 30
        replay.send_signal(signal.SIGINT)
        assert replay.wait(30) == 0
    _assert_same_as_process(site, [data], tmp_path, ("G01", "G02"))
    other = write_miniseed(tmp_path / "other", blocks[0])
    refusal = run("replay", site, other, "--data-dir", tmp_path / "live", status=2)
    assert "another run" in refusal.stderr


def test_roles_start_in_any_order_and_survive_being_killed(tmp_path, launch):
    channels = single_channels(as_block(rumble(grid(3), 120)))
    files = [
        write_miniseed(tmp_path / "a.mseed", *channels[:12]),
        write_miniseed(tmp_path / "b.mseed", *channels[12:]),
    ]
    sources = [
        {"id": path.stem, "kind": "files", "paths": [path.name], "speed": "max"}
        | {"serve": free_address()}
        for path in files
    ]
    hub = hub_table()
    site = write_site(tmp_path, site_table(group_table(grid(3)), source=sources, hub=hub))
    folder = ["--data-dir", tmp_path / "live"]
    launch("driver", site, "a", *folder)
    launch("driver", site, "b", *folder)
    wait_until(lambda: len(list(tmp_path.glob("live/recordings/*.sqlite"))) == 2)
    done_s = 0
    for stop in (signal.SIGKILL, signal.SIGTERM, signal.SIGKILL):
        node, hub_process = launch("node", site, *folder), launch("hub", site, *folder)
        done_s = wait_for_group(
            hub, "G01", lambda g, done_s=done_s: g["processed_s"] > done_s or _is_finished(g)
        )["processed_s"]
        for process in (node, hub_process):
            process.send_signal(stop)
            process.wait()
    launch("hub", site, *folder)
    launch("node", site, *folder)
    standing = wait_for_group(hub, "G01", _is_finished)
    assert (standing["processed_s"], standing["flags"]) == (120, [])
    _assert_same_as_process(site, files, tmp_path)
    with closing(sqlite3.connect(tmp_path / "live/hub/hub.sqlite")) as database:
        counts = database.execute("SELECT count(*), count(DISTINCT start_ns) FROM quality")
        assert counts.fetchone() == (120, 120)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_no_process_outlives_up(tmp_path, launch, stop):
    site, hub = _simulated(tmp_path)
    supervisor = launch("up", site, "--data-dir", tmp_path)
    wait_for_group(hub, "G01", lambda group: group["state"] == "ok")
    children = supervisor.children(recursive=True)
    assert len(children) == 4  # a driver, the hub, the node and its process for fits
    os.killpg(supervisor.pid, stop)  # as a terminal does
    assert supervisor.wait(30) == (-stop if stop == signal.SIGKILL else 0)
    wait_until(lambda: all(map(is_gone, children)), 30 if stop == signal.SIGKILL else 0)


def test_a_role_that_dies_is_started_again(tmp_path, launch):
    site, hub = _simulated(tmp_path)
    supervisor = launch("up", site, "--data-dir", tmp_path)
    before = wait_for_group(hub, "G01", lambda group: group["state"] == "ok")
    next(child for child in supervisor.children() if "node" in child.cmdline()).kill()
    wait_for_group(hub, "G01", lambda group: group["processed_s"] > before["processed_s"] + 3)
    assert "restarting" in supervisor.log.read_text()
    assert "already runs" in run("node", site, "--data-dir", tmp_path, status=2).stderr


def test_a_port_in_use_is_named(tmp_path):
    site, hub = _simulated(tmp_path)
    with socket.create_server(("127.0.0.1", port := free_port())):
        assert "--port" in run("demo", "--port", port, "--no-browser", status=2).stderr
    with socket.create_server(("127.0.0.1", int(hub["listen"].rsplit(":")[-1]))):
        assert hub["listen"] in run("up", site, "--data-dir", tmp_path, status=2).stderr


@pytest.mark.parametrize(
    ("command", "name", "message"),
    [("driver", "rack", "no source 'rack'; it has: sim"), ("node", "G09", "no group 'G09'")],
)
def test_an_unknown_name_is_bad_input(tmp_path, command, name, message):
    site, _ = _simulated(tmp_path)
    assert message in run(command, site, name, "--data-dir", tmp_path, status=2).stderr
