"""One hub under 2,000 groups and 20 viewers.

    python -m benchmarks.hub_load [SECONDS] [PORT]

Forty stand-in nodes send copies of real QC records over the real link, from this process.
"""

import asyncio
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, closing
from pathlib import Path

import aiohttp
import numpy as np
from msgspec.structs import replace

from benchmarks.processes import running
from gradnode.cli.up import free_addresses
from gradnode.drivers.simulation.shots import simulate_shot
from gradnode.node.live.latency import LatencyMonitor
from gradnode.node.model.options import Options
from gradnode.node.pipeline import GroupPipeline
from gradnode.protocol.link.delivery import Sender
from gradnode.protocol.link.wire import Wire, wait_for
from gradnode.protocol.messages.codec import NODE_ASIDES, NODE_ENTRIES
from gradnode.protocol.messages.reports import Estimate, Flag, Quality
from gradnode.protocol.messages.status import NodeStatus, Rejected
from gradnode.protocol.site.plans import Plan
from gradnode.protocol.site.schema import SimulatorSource, Site
from gradnode.protocol.site.site_file import site_text
from gradnode.protocol.storage.log import Log

GROUPS, GROUPS_PER_NODE, VIEWERS = 2000, 50, 20
FAULTS = (
    Flag("dead", "S3", "Z", "No signal on Z: check the plug, the cable and the geophone"),
    Flag("hum", "S7", "EN", "Mains hum on E, N: look for leakage, or a power line by the cable"),
)


def make_site(http, listen):
    plan = Plan("grid", 1.0, 1.0)
    groups = [
        plan.group(f"G{n:04}", n, (25.0 * (n % 50), 25.0 * (n // 50), 0.0)) for n in range(GROUPS)
    ]
    hub = {"http": http, "listen": listen}
    return Site.model_validate({"name": "Load", "band": [5, 160], "hub": hub, "group": groups})


def real_reports(site):
    group, source = site.group[0], SimulatorSource(id="a", kind="simulator")
    outputs = GroupPipeline(site, group, Options()).push(simulate_shot(site, source, group, 0))
    quality = [one for one in outputs if isinstance(one, Quality)][-1]
    watch = LatencyMonitor(group, site.limits, is_live=False)
    watch.add(quality)
    return quality, watch.status(is_finished=False)


def record_of(template, number, second):
    vs = 300 + 2 * (number % 50) + 40 * np.sin(number // 50 / 5).item()
    return replace(
        template,
        group=f"G{number:04}",
        start_ns=(second - 1) * 10**9,
        end_ns=second * 10**9,
        vp=Estimate(3 * vs, 20.0, "measured"),
        vs=Estimate(vs, 2.0, "measured"),
        flags=(FAULTS[number % 2],) if number % 67 == 5 else (),
    )


def play_nodes(site, folder, stop, backlogs):
    quality, status = real_reports(site)
    with ExitStack() as stack:
        nodes = []
        for name in map(str, range(GROUPS // GROUPS_PER_NODE)):
            log = stack.enter_context(closing(Log(folder / f"{name}.sqlite")))
            wire = stack.enter_context(closing(Wire.dial(site.hub.listen)))
            nodes.append((name, log, wire, Sender(name, log, wire)))
        turn = int(time.time()) * len(nodes)
        while not stop.is_set():
            if time.time() * len(nodes) >= turn:
                second, place = divmod(turn, len(nodes))
                name, log, _, sender = nodes[place]
                own = range(place * GROUPS_PER_NODE, (place + 1) * GROUPS_PER_NODE)
                backlogs.append(log.newest - sender.acknowledged)
                log.discard_through(sender.acknowledged)
                log.append(NODE_ENTRIES.encode(record_of(quality, n, second)) for n in own)
                groups = tuple(replace(status, id=f"G{n:04}") for n in own)
                node = NodeStatus(
                    name=name,
                    groups=groups,
                    sources=(),
                    rejected=Rejected(),
                    unsent_reports=0,
                    alarms=(),
                )
                sender.tell(NODE_ASIDES.encode(node))
                turn += 1
            for *_, sender in nodes:
                sender.serve()
            wait_for([wire for _, _, wire, _ in nodes], 0.01)


async def view(session, url, number):
    async with session.ws_connect(f"{url}/ws") as socket:
        await socket.send_json({"watch": f"G{97 * number:04}"})
        async for _ in socket:
            pass


async def time_answers(url, seconds):
    async with aiohttp.ClientSession() as session:
        viewers = [asyncio.create_task(view(session, url, n)) for n in range(VIEWERS)]
        await asyncio.sleep(10)
        until_s, times_s, ages_s = time.monotonic() + seconds, [], []
        while time.monotonic() < until_s:
            began_s = time.monotonic()
            async with session.get(f"{url}/api/overview") as response:
                overview = await response.json()
            times_s.append(time.monotonic() - began_s)
            ages_s.append(time.time() - overview["time_ns"] / 1e9)
            assert not {"stale", "waiting"} & overview["states"].keys(), overview["states"]
            await asyncio.sleep(0.2)
        assert not any(viewer.done() for viewer in viewers)
        for viewer in viewers:
            viewer.cancel()
    return times_s, ages_s


def main(seconds=60.0, port=None):
    http, listen = free_addresses(2)
    http = f"127.0.0.1:{port}" if port else http.removeprefix("tcp://")
    site, stop, backlogs = make_site(http, listen), threading.Event(), []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "site.toml").write_text(site_text(site))
        with running("hub", folder / "site.toml", "--data-dir", folder, serves=http) as hub:
            nodes = threading.Thread(target=play_nodes, args=(site, folder, stop, backlogs))
            nodes.start()
            began_s, began_cpu_s = time.monotonic(), sum(hub.cpu_times()[:2])
            try:
                times_s, ages_s = asyncio.run(time_answers(f"http://{http}", float(seconds)))
            finally:
                stop.set()
                nodes.join()
            cores = (sum(hub.cpu_times()[:2]) - began_cpu_s) / (time.monotonic() - began_s)
            memory_mb = hub.memory_info().rss / 1e6
        stored = (folder / "hub/hub.sqlite").stat().st_size / len(backlogs) / GROUPS_PER_NODE
    print(f"Hub, {GROUPS} groups, {VIEWERS} viewers, {seconds} s")
    print(f"  overview: median {np.median(times_s):.3f} s, slowest {max(times_s):.3f} s")
    print(f"  its picture was at most {max(ages_s):.1f} s old")
    print(f"  most reports waiting at a node, late on: {max(backlogs[len(backlogs) // 2 :])}")
    print(f"  {cores:.2f} cores, {memory_mb:.0f} MB; {stored:.0f} bytes stored for a record")


if __name__ == "__main__":
    main(*sys.argv[1:])
