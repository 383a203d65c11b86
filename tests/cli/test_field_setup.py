"""A rehearsal with `simulate`, and a site of several machines."""

import configparser
import json
import shlex
from pathlib import Path

import pytest

from support.digitizers import source_table
from support.processes import ask, call, free_address, hub_table, run, wait_for_group, wait_until
from support.sites import TRIANGLE, group_table, site_table, write_site


def test_a_rehearsal_over_three_kinds_of_wire_into_two_nodes(tmp_path, launch):
    streams = {f"G00{n}{c}0": f"XX.G01.0{n}.GP{c}" for n in (1, 2, 3) for c in "ENZ"}
    sources = [
        source_table("gcf", tmp_path) | {"id": "a", "rename": streams},
        source_table("zmq", tmp_path) | {"id": "b"},
        source_table("seedlink", tmp_path) | {"id": "c"},
    ]
    owners = {"G01": "a", "G02": "b", "G03": "b", "G04": "c"}
    groups = [group_table(TRIANGLE, name, sources=[source]) for name, source in owners.items()]
    hub = hub_table()
    site = write_site(tmp_path, site_table(*groups, source=sources, hub=hub))
    folder = ["--data-dir", tmp_path]
    launch("hub", site, *folder)
    launch("node", site, "G01", "G02", *folder)
    launch("node", site, "G03", "G04", *folder)
    for name, fault in {"a": "corrupt:1e-3", "b": "garbage:0.2", "c": "dead:G04/S2"}.items():
        launch("driver", site, name, *folder)
        launch("simulate", site, name, "--fault", fault)
    for name in owners:
        wait_for_group(hub, name, lambda group: group["processed_s"] >= 4)
    dead = wait_for_group(hub, "G04", lambda group: group["flags"])["flags"][0]
    assert (dead["code"], dead["sensor"]) == ("dead", "S2")
    wait_until(lambda: all(ask(hub)["sources"][name]["rejected"]["count"] for name in "ab"))


@pytest.mark.parametrize(
    ("port", "fault", "message"),
    [
        ("/dev/ttyUSB0", "drop", "will not replace it"),
        ("site.toml", "drop", "will not replace it"),
        ("tty", "melted", "the kinds are"),
        ("tty", "dead:S9", "try dead:G01/S1"),
        ("tty", "corrupt:2", "from 0 to 0.1"),
    ],
)
def test_a_rehearsal_that_cannot_be_is_refused(tmp_path, port, fault, message):
    source = {"id": "a", "kind": "serial", "port": port}
    site = write_site(tmp_path, site_table(group_table(TRIANGLE), source=[source]))
    assert message in run("simulate", site, "a", "--fault", fault, status=2).stderr


@pytest.mark.parametrize(
    ("key", "address", "opt_out"),
    [
        ("listen", "tcp://192.0.2.1:8751", "allow_unencrypted_links"),
        ("http", "0.0.0.0:8750", "allow_http_without_token"),
    ],
)
def test_an_address_off_loopback_needs_keys_or_an_opt_out(tmp_path, key, address, opt_out):
    table = site_table(group_table(TRIANGLE), hub={key: address})
    site = write_site(tmp_path, table)
    for command in (["check", site], ["hub", site, "--data-dir", tmp_path]):
        assert opt_out in run(*command, status=2).stderr
    run("check", write_site(tmp_path, table | {"security": {opt_out: True}}))
    site = write_site(tmp_path, table | {"security": {"keys": "site.keys"}})
    assert "gradnode keys" in run("check", site, status=2).stderr


def test_with_keys_the_roles_talk_and_the_hub_asks_for_the_token(tmp_path, launch):
    keys = tmp_path / "site.keys"
    said, token = run("keys", keys).stdout, json.loads(keys.read_text())["token"]
    assert (token in said, keys.stat().st_mode & 0o077) == (True, 0)
    assert "exists" in run("keys", keys, status=2).stderr
    hub, source = hub_table(), {"id": "a", "kind": "simulator", "serve": free_address()}
    table = site_table(
        group_table(TRIANGLE), source=[source], hub=hub, security={"keys": keys.name}
    )
    up = launch("up", write_site(tmp_path, table), "--data-dir", tmp_path)
    wait_until(lambda: "Dashboard" in up.log.read_text())
    for path in ("/", "/api/groups", "/ws", "/static/main.js", "/?token=wrong"):
        assert call(hub, path, Authorization="Bearer wrong")[0] == 401
    assert call(hub, f"/?token={token}")[0] == 303
    assert call(hub, "/", Cookie=f"gradnode_token={token}")[0] == 200
    assert "needs its token" in run("status", hub["http"], status=2).stderr
    wait_until(lambda: "Ready to shoot" in run("status", tmp_path / "site.toml").stdout)


def test_without_a_token_the_hub_answers_only_to_its_own_name(tmp_path, launch):
    hub = hub_table()
    launch(
        "hub",
        write_site(tmp_path, site_table(group_table(TRIANGLE), hub=hub)),
        "--data-dir",
        tmp_path,
    )
    wait_until(lambda: ask(hub))
    assert call(hub, "/api/groups", Host="elsewhere.invalid")[0] == 403


@pytest.mark.parametrize("role", ["driver@", "node", "hub"])
def test_each_systemd_unit_holds_a_command_that_parses(role):
    unit = configparser.ConfigParser(interpolation=None)
    unit.read(Path(__file__).parents[2] / "examples" / "systemd" / f"gradnode-{role}.service")
    _, *arguments = shlex.split(unit["Service"]["ExecStart"].replace("$GROUPS", "G01"))
    assert "cannot read the site file" in run(*arguments, status=2).stderr
