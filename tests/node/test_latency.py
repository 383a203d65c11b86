from dataclasses import replace

import numpy as np
import pytest

from benchmarks.runs import run_pipeline
from gradnode.node.live.latency import LatencyMonitor
from gradnode.node.output.spectra import make_spectra
from gradnode.protocol.messages.status import CHANNEL_MEASURES
from gradnode.protocol.site.schema import Limits
from support.sites import TRIANGLE, as_block, make_site, rumble


def test_counts_run_over_the_window_and_limits_name_the_channel():
    site, motion = make_site(TRIANGLE), rumble(TRIANGLE, 40)
    motion[1, 2, 2400:2650] = motion[1, 2, 3000:3250] = np.nan
    motion[2, 0] += 7
    pieces = list(as_block(motion).split(1))
    qualities = run_pipeline(site, [*pieces[:16], pieces[15], *pieces[16:]]).qualities
    watch = LatencyMonitor(site.group[0], Limits(window=20, gaps=1, offset=5.0), 5, is_live=True)

    def measures(until):
        for quality in qualities[until - 20 : until]:
            watch.add(quality)
        status = watch.status({}, is_finished=False)
        rows = np.frombuffer(status.measures, "<f4").reshape(len(CHANNEL_MEASURES), -1)
        return dict(zip(CHANNEL_MEASURES, rows, strict=True)), {
            a.code: a.message for a in status.alarms
        }

    values, alarms = measures(20)
    assert (values["availability"][5], values["gaps"][5], values["overlaps"][0]) == (90, 2, 1)
    assert alarms.keys() == {"availability", "gaps", "offset"}
    assert ("2 gaps on S2 Z" in alarms["gaps"], "on S3 E" in alarms["offset"]) == (True, True)
    watch.hear(replace(pieces[0], start_ns=0), "rack")
    values, alarms = measures(40)
    assert (values["availability"][5], alarms.keys()) == (100, {"offset", "delay"})


def test_white_noise_has_its_known_density():
    noise = np.random.default_rng(0).normal(scale=1e-6, size=(30, 4000))
    levels_db = np.frombuffer(make_spectra("G", noise, 1000.0).levels_db, "<f4")
    assert np.mean(10 ** (levels_db / 10)) == pytest.approx(2 * 1e-12 / 1000, rel=0.1, abs=0)
