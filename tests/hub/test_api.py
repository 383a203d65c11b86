import asyncio
import base64
import json
import socket as sockets

import aiohttp
import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from support.processes import ask, call, free_address, hub_table, run, wait_for_group, wait_until
from support.sites import (
    TRIANGLE,
    as_block,
    group_table,
    read_product,
    rumble,
    site_table,
    write_miniseed,
    write_site,
)


async def _listen(hub, request, kind, **options):
    async with (
        aiohttp.ClientSession() as session,
        session.ws_connect(f"http://{hub['http']}/ws", **options) as socket,
    ):
        await socket.send_str(request)
        while (message := await socket.receive_json(timeout=30))["type"] != kind:
            pass
        return message


def test_api_and_feed_agree_with_process(tmp_path, launch):
    hub, motion = hub_table(), rumble(TRIANGLE, 6)
    motion[1, 0] = 0
    site = write_site(tmp_path, site_table(group_table(TRIANGLE), hub=hub))
    data = write_miniseed(tmp_path / "data", as_block(motion))
    launch("replay", site, data, "--data-dir", tmp_path / "d", "--speed", "max", "--as-recorded")
    run("process", site, data, "--out", tmp_path, "--as-recorded")
    summary = json.loads((tmp_path / "summary.json").read_text())["groups"]["G01"]
    standing = wait_for_group(hub, "G01", lambda group: group["state"] == "finished")
    assert summary["flags"]
    for key in ("processed_s", "vp", "vs", "rayleigh", "flags"):
        assert standing[key] == summary[key]
    stretches = asyncio.run(_listen(hub, '{"watch": "G01"}', "traces"))["stretches"]
    shown = np.frombuffer(b"".join(base64.b64decode(s["traces"]["up.Z"]) for s in stretches), "<f4")
    up = read_product(tmp_path / "G01", "up", "Z")
    assert (shown.min(), shown.max()) == (up.min(), up.max())
    assert "no group" in asyncio.run(_listen(hub, '{"watch": "G9"}', "error"))["message"]
    assert "watch" in asyncio.run(_listen(hub, "[", "error"))["message"]
    with pytest.raises(aiohttp.WSServerHandshakeError, match="403"):
        asyncio.run(_listen(hub, "", "overview", origin="http://elsewhere.invalid"))


def test_a_silent_group_turns_stale_and_stays_so_after_a_restart(tmp_path, launch):
    hub = hub_table()
    source = {"id": "sim", "kind": "simulator", "rate": 250.0, "serve": free_address()}
    site = write_site(tmp_path, site_table(group_table(TRIANGLE), source=[source], hub=hub))
    first = launch("hub", site, "--data-dir", tmp_path)
    assert wait_until(lambda: ask(hub))["groups"]["G01"]["state"] == "waiting"
    launch("node", site, "G01", "--data-dir", tmp_path)
    driver = launch("driver", site, "sim", "--data-dir", tmp_path)
    wait_for_group(hub, "G01", lambda group: group["state"] == "ok")
    driver.kill()
    before = wait_for_group(hub, "G01", lambda group: group["state"] == "stale")
    first.kill()
    first.wait()
    launch("hub", site, "--data-dir", tmp_path)
    after = wait_until(lambda: ask(hub))["groups"]["G01"]
    assert (after["state"], after["processed_s"]) == ("stale", before["processed_s"])


def _alerts(hub, code):
    return [
        one
        for one in (ask(hub, "/api/overview") or {"alerts": []})["alerts"]
        if one["code"] == code
    ]


def test_an_alert_and_its_note_outlast_a_restart_and_metrics_agree(tmp_path, launch):
    hub, note = hub_table(), "'); DROP TABLE alerts; -- <b>\x1b[2J"
    source = {"id": "sim", "kind": "simulator", "rate": 250.0, "serve": free_address()}
    table = site_table(
        group_table(TRIANGLE), source=[source | {"faults": ["dead:G01/S2"]}], hub=hub
    )
    site = write_site(tmp_path, table | {"limits": {"rms": 1e-12}})
    first = launch("hub", site, "--data-dir", tmp_path)
    launch("node", site, "--data-dir", tmp_path)
    launch("driver", site, "sim", "--data-dir", tmp_path)
    (alert,) = wait_until(lambda: _alerts(hub, "dead"))
    assert alert["where"] == "0.5 m west and 0.3 m south of the centre"
    assert wait_until(lambda: _alerts(hub, "rms"))[0]["level"] == "warning"
    path = f"/api/alerts/{alert['id']}/acknowledge"
    assert call(hub, path, {"note": note}, Origin="http://elsewhere.invalid")[0] == 403
    assert call(hub, path, {"note": "x" * 501})[0] == 400
    assert call(hub, "/api/alerts/999/acknowledge", {})[0] == 404
    assert ask(hub, "/api/overview")["verdict"]["state"] == "hold"
    assert call(hub, path, {"note": note})[0] == 200
    first.kill()
    first.wait()
    launch("hub", site, "--data-dir", tmp_path)
    wait_for_group(hub, "G01", lambda group: group["state"] == "fault")
    wait_until(lambda: ask(hub, "/api/overview")["verdict"]["state"] == "care")
    assert [(one["id"], one["note"]) for one in _alerts(hub, "dead")] == [(alert["id"], note)]
    assert "\x1b" not in run("status", site).stdout
    families = text_string_to_metric_families(call(hub, "/metrics")[1].decode())
    values = {(s.name, *s.labels.values()): s.value for one in families for s in one.samples}
    assert (values["gradnode_may_shoot",], values["gradnode_groups", "fault"]) == (1, 1)
    assert call(hub, "/healthz") == (200, {"ok": True, "error": None})
    channel = wait_until(lambda: (c := ask(hub, "/api/groups/G01")["channels"][0]).get("rms") and c)
    assert (channel["availability"], channel["gaps"], channel["timing_quality"]) == (100, 0, 100)
    assert 0 <= channel["delay"] < 30
    for wrong in (
        "/api/overview?at=noon",
        "/api/alerts?before=1e9",
        "/api/shots?before=" + "9" * 30,
    ):
        assert call(hub, wrong)[0] == 400


def test_a_viewer_that_never_reads_holds_up_nobody(tmp_path, launch):
    hub = hub_table()
    groups = [group_table([(0, 0)], f"G{n}") for n in range(5000)]
    launch("hub", write_site(tmp_path, site_table(*groups, hub=hub)), "--data-dir", tmp_path)
    wait_until(lambda: ask(hub, "/healthz"))

    async def count_overviews():
        async with (
            aiohttp.ClientSession() as session,
            session.ws_connect(f"http://{hub['http']}/ws") as feed,
        ):
            return [len(await feed.receive_str(timeout=30)) for _ in range(14)]

    with sockets.socket() as idle:
        idle.setsockopt(sockets.SOL_SOCKET, sockets.SO_RCVBUF, 1024)
        idle.connect(("127.0.0.1", int(hub["http"].split(":")[1])))
        idle.sendall(
            f"GET /ws HTTP/1.1\r\nHost: {hub['http']}\r\nUpgrade: websocket\r\n"
            "Connection: Upgrade\r\nSec-WebSocket-Version: 13\r\n"
            "Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n".encode()
        )
        assert sum(asyncio.run(count_overviews())) > 6e6  # more than the kernel holds for it
        assert b" 101 " in idle.recv(100)
