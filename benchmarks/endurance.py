"""A node's memory over a day of one reference group, at full speed. It needs 12 GB of disk.

python -m benchmarks.endurance [HOURS]
"""

import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

from benchmarks.processes import live_keys, running
from benchmarks.reference import looped, reference_counts, reference_site
from gradnode.cli.hub_client import ask_overview
from gradnode.drivers.simulation.faults import Faults
from gradnode.drivers.simulation.network_players import ZmqPlayer
from gradnode.protocol.site.site_file import site_text

_AHEAD_S = 300


def main(hours=24):
    site, seconds, memory_mb = reference_site(**live_keys()), round(3600 * float(hours)), {}
    with tempfile.TemporaryDirectory() as name:
        (path := Path(name) / "site.toml").write_text(site_text(site))
        with (
            running("up", path, "--data-dir", name, serves=site.hub.http) as up,
            closing(ZmqPlayer(site.source[0].bind, Faults([]))) as player,
        ):
            (node,) = (one for one in up.children() if "node" in one.cmdline())

            def wait_for(done_s):
                while True:
                    player.tend(0.02)
                    now_s = ask_overview(site.hub.http, None, 30)["groups"]["G01"]["processed_s"]
                    hour = int(min(now_s, seconds - 1) // 3600)
                    memory_mb[hour] = max(memory_mb.get(hour, 0), node.memory_info().rss / 1e6)
                    if now_s >= done_s:
                        return
                    time.sleep(0.05)

            sent_s = 0
            for block in looped(reference_counts(), site.group[0].channels, seconds):
                for piece in block.split(5):
                    player.offer(piece)
                wait_for((sent_s := sent_s + block.count / block.rate_hz) - _AHEAD_S)
            wait_for(seconds)
    print(
        f"A node's peak MB in each of {hours} hours:", *(f"{mb:.0f}" for mb in memory_mb.values())
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
