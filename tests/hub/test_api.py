import asyncio
import base64
import json

import aiohttp
import numpy as np
import pytest

from support.processes import ask, free_address, hub_table, run, wait_for_group, wait_until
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
        asyncio.run(_listen(hub, "", "groups", origin="http://elsewhere.invalid"))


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
