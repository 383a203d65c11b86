"""A hundred reference groups live on two cores, with recording on.

    python -m benchmarks.live [SECONDS] [GROUPS]

The digitizer, in blocks of 0.25 s, and ten viewers run on the same two cores.
"""

import asyncio
import os
import sys
import tempfile
import threading
import time
from contextlib import closing
from pathlib import Path

import aiohttp
import numpy as np

from benchmarks.processes import live_keys, running
from benchmarks.reference import RATE_HZ, reference_counts, reference_site
from gradnode.drivers.simulation.faults import Faults
from gradnode.drivers.simulation.network_players import ZmqPlayer
from gradnode.protocol.base.blocks import Block
from gradnode.protocol.site.site_file import site_text

BLOCK_SAMPLES = 250


def play(site, counts, start_s, stop):
    channels = [tuple(group.channels) for group in site.group]
    with closing(ZmqPlayer(site.source[0].bind, Faults([]))) as player:
        first = 0
        while not stop.wait(max(0, start_s + (first + BLOCK_SAMPLES) / RATE_HZ - time.time())):
            samples = counts[:, first % counts.shape[1] :][:, :BLOCK_SAMPLES]
            for own in channels:
                player.offer(Block(own, start_s * 10**9 + first * 10**6, RATE_HZ, samples))
            while not (player.is_drained or stop.is_set()):
                player.tend(0.001)
            first += BLOCK_SAMPLES


async def view(session, url, group_id, health, traces):
    """Every second and every stretch counts, also one that the feed passed over."""
    async with session.ws_connect(f"{url}/ws") as socket:
        await socket.send_json({"watch": group_id})
        reached_s = latency_s = None
        async for message in socket:
            news, now_s = message.json(), time.time()
            if news["type"] == "group" and news["data_end_ns"]:
                end_s, latency_s = news["data_end_ns"] // 10**9, news["latency_s"]
                health += [(s, now_s - s) for s in range((reached_s or end_s - 1) + 1, end_s + 1)]
                reached_s = end_s
            elif news["type"] == "traces" and latency_s:
                starts_s = [stretch["start_ns"] / 1e9 for stretch in news["stretches"]]
                traces += [(s, now_s - s - latency_s) for s in starts_s]


async def watch(site, seconds):
    health, traces, watched = [], [], site.group[::-1][:: max(1, len(site.group) // 10)]
    async with aiohttp.ClientSession() as session:
        url = f"http://{site.hub.http}"
        viewers = [asyncio.create_task(view(session, url, g.id, health, traces)) for g in watched]
        await asyncio.sleep(seconds)
        async with session.get(f"{url}/api/overview") as response:
            overview = await response.json()
        for viewer in viewers:
            viewer.cancel()
    return np.array(health), np.array(traces), overview


def main(seconds=600, groups=100):
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    site = reference_site(int(groups), **live_keys())
    counts, stop = reference_counts(), threading.Event()
    with tempfile.TemporaryDirectory() as name:
        (path := Path(name) / "site.toml").write_text(site_text(site))
        with running("up", path, "--data-dir", name, "--nodes", 2, serves=site.hub.http) as up:
            time.sleep(5)
            start_s = int(time.time()) + 1
            digitizer = threading.Thread(target=play, args=(site, counts, start_s, stop))
            digitizer.start()
            try:
                health, traces, overview = asyncio.run(watch(site, float(seconds)))
            finally:
                stop.set()
                digitizer.join()
            roles = [(p.cmdline()[4], p) for p in up.children()]
            roles += [("its fits", q) for _, p in roles for q in p.children() if q.nice()]
            roles = [(role, sum(p.cpu_times()[:2]), p.memory_info().rss) for role, p in roles]
        sizes = {
            part: sum(
                file.stat().st_size for file in (Path(name) / part).rglob("*") if file.is_file()
            )
            for part in ("recordings", "products", "hub")
        }
    done_s = min(group["processed_s"] for group in overview["groups"].values())
    print(f"{groups} groups live for {seconds} s: the last has {done_s:g} s; {overview['states']}")
    for what, lags in (("health after its window", health), ("traces beyond the latency", traces)):
        parts = {"all": 0, "after the first minute": 60, "the last minute": float(seconds) - 60}
        figures = (
            f"{part} {np.percentile(lags[lags[:, 0] >= start_s + from_s, 1], 99):.2f} s"
            for part, from_s in parts.items()
            if lags[:, 0].max() >= start_s + from_s
        )
        print(
            f"  {what}: median {np.median(lags[:, 1]):.2f} s; 99th percentile,", ", ".join(figures)
        )
    late_s = np.unique(traces[traces[:, 1] > 0.5, 0].astype(int)) - start_s
    print(f"  seconds in which any trace missed its goal: {late_s.tolist()[:40]}")
    for role, cpu_s, memory in roles:
        print(f"  {role}: {cpu_s / float(seconds):.2f} cores, {memory / 1e6:.0f} MB")
    for part, size in sizes.items():
        print(f"  {part}: {size / len(site.group) / done_s / 1e3:.1f} kB/s for a group")


if __name__ == "__main__":
    main(*sys.argv[1:])
