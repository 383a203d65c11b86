"""No alert without a cause, and one for each: through the node's and the hub's own logic."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.watched import Sent, watch
from gradnode.protocol.site.schema import Site
from support.sites import CROSS, START_NS, TRIANGLE, as_block, group_table, rumble, site_table
from support.streams import single_channels

RATE_HZ = 50.0
MOTION = rumble(TRIANGLE, 130, RATE_HZ)


def site_of(*names, points=TRIANGLE):
    groups = (group_table(points, name) for name in names)
    return Site.model_validate(site_table(*groups, band=[2.0, 12.0]))


def stream(name, seconds, motion=MOTION, source="rack", silent=(0, 0)):
    pieces = as_block(motion[..., : round(seconds * RATE_HZ)], RATE_HZ, name=name).split(0.5)
    sent = (Sent.on_time(piece, source) for piece in pieces)
    return [one for one in sent if not silent[0] < one.at_s <= silent[1]]


def records(lengths_s, until_s, motion=MOTION):
    """Each channel's first record begins at a moment of its own."""
    channels = single_channels(as_block(motion, RATE_HZ))
    return [
        Sent.on_time(piece)
        for channel, length_s, stop_s in zip(channels, lengths_s, until_s, strict=True)
        for piece in channel.cut(round(0.4 * length_s * RATE_HZ), channel.count).split(length_s)
        if piece.end_ns <= START_NS + stop_s * 1e9
    ]


def told(seen):
    return [(one.kind, one.owner, one.sensor, one.code) for one in seen.alerts]


def acknowledging_at(*seconds):
    def observer(second, store):
        for alert in store.open_alerts() if second in seconds else ():
            store.acknowledge(alert.id, "known")

    return observer


@settings(max_examples=6)
@given(st.lists(st.integers(1, 30), min_size=9, max_size=9))
def test_records_of_any_length_hold_nobody_and_lose_nothing(lengths_s):
    seen = watch(site_of("G01"), records(lengths_s, [130] * 9))
    channels = [one for quality in seen.outputs["G01"].qualities for one in quality.channels]
    assert len(channels) > 9 * 80
    assert sum(one.late_samples + one.missing_samples for one in channels) == 0
    assert (told(seen), set(seen.verdicts[60:])) == ([], {"ready"})


@pytest.mark.parametrize(("length_s", "within_s"), [(0.5, 6), (10, 25), (30, 51)])
def test_a_sensor_that_stops_is_one_alert_as_soon_as_its_rhythm_allows(length_s, within_s):
    seen = watch(site_of("G01"), records([length_s] * 9, [130] * 6 + [73] * 3))
    assert told(seen) == [("group", "G01", "S3", "gap")]
    assert set(seen.verdicts[45:72]) == {"ready"}
    assert set(seen.verdicts[73 + within_s :]) == {"hold"}


def test_a_lost_source_is_one_alert_with_its_groups_and_one_for_what_was_lost():
    names = [f"G{n}" for n in range(4)]
    sent = [one for name in names for one in stream(name, 60, silent=(15, 30))]
    seen = watch(site_of(*names, "G9"), sent + stream("G9", 60, source="other"))
    assert told(seen) == [("source", "rack", None, code) for code in ("no_data", "availability")]
    assert [sorted(one.affects) for one in seen.alerts] == [names, names]
    assert (seen.verdicts[14], seen.verdicts[20], seen.verdicts[-1]) == ("ready", "hold", "care")


def test_a_source_that_carries_some_of_a_groups_sensors_is_blamed_for_them():
    sent = [
        Sent.on_time(piece, "east" if row < 6 else "west")
        for row, channel in enumerate(
            single_channels(as_block(rumble(CROSS, 40, RATE_HZ), RATE_HZ))
        )
        for piece in channel.cut(0, 750 if row < 6 else 2000).split(0.5)
    ]
    assert told(watch(site_of("G01", points=CROSS), sent)) == [("source", "east", None, "no_data")]


def test_an_acknowledged_source_hides_no_silence_elsewhere():
    sent = stream("G01", 50) + stream("G02", 30) + stream("G03", 12, source="east")
    seen = watch(site_of("G01", "G02", "G03"), sent, observer=acknowledging_at(22))
    assert told(seen) == [("source", "east", None, "no_data"), ("group", "G02", None, "stale")]
    assert (seen.verdicts[20], seen.verdicts[28], seen.verdicts[36]) == ("hold", "care", "hold")


def test_a_fault_that_spreads_or_comes_back_must_be_acknowledged_again():
    motion = MOTION.copy()
    motion[1, 2, 500:1500] = motion[1, 0, 1000:1500] = motion[1, 2, 2250:2750] = 0
    seen = watch(site_of("G01"), stream("G01", 70, motion), observer=acknowledging_at(17, 27))
    assert [(one.code, one.sensor, one.count) for one in seen.alerts] == [("dead", "S2", 2)]
    expected = {16: "hold", 19: "care", 26: "hold", 29: "care", 42: "ready", 52: "hold"}
    assert {second: seen.verdicts[second] for second in expected} == expected


def test_a_flag_that_rose_and_cleared_within_one_long_record_is_shown():
    motion = MOTION.copy()
    motion[0, 2, 3350:3650] = 0
    sent = map(Sent.on_time, as_block(motion, RATE_HZ).cut(0, 6000).split(30))
    assert told(watch(site_of("G01"), sent)) == [("group", "G01", "S1", "dead")]


@pytest.mark.parametrize(("ahead_s", "from_s"), [(3, 15), (20, 15), (40, 0), (59, 15), (300, 0)])
def test_a_clock_that_runs_ahead_is_blamed_and_makes_nobody_late(ahead_s, from_s):
    sent = []
    for one in stream("G01", 50, rumble(CROSS, 50, RATE_HZ)):
        for first in range(0, 15, 3):
            block, rows = one.block, slice(first, first + 3)
            error_ns = ahead_s * 10**9 * (first == 0 and one.at_s > from_s)
            own = replace(block, channels=block.channels[rows], samples=block.samples[rows])
            sent.append(one._replace(block=replace(own, start_ns=own.start_ns + error_ns)))
    seen = watch(site_of("G01", points=CROSS), sent)
    assert {one.sensor for one in seen.alerts} == {"S1"}
    assert [one.code for one in seen.alerts if one.closed_ns is None] == ["timing"]
    qualities = seen.outputs["G01"].qualities
    assert len(qualities) >= 43
    assert not any(c.missing_samples for one in qualities for c in one.channels[3:])


@pytest.mark.parametrize(
    ("node_s", "hub_s", "kind", "words"),
    [
        (0, -3600, "hub", "60 min behind"),
        (0, 10, "hub", "10 s ahead"),
        (7200, 7200, "hub", "2 h ahead"),
        (-90, 0, "node", "90 s behind"),
    ],
)
def test_a_wrong_clock_of_the_hub_or_a_node_is_one_warning(node_s, hub_s, kind, words):
    sent = stream("G01", 20) + stream("G02", 20)
    seen = watch(site_of("G01", "G02"), sent, leads_s=(node_s, hub_s))
    (alert,) = (one for one in seen.alerts if one.closed_ns is None)
    assert (alert.kind, alert.code, seen.verdicts[-1]) == (kind, "clock", "care")
    assert words in alert.message


@pytest.mark.parametrize("wrong", ["XX.G01.03.GP", ".GP"])
def test_a_misnamed_channel_is_no_cable_fault(wrong):
    def renamed(one):
        names = tuple(name.replace(wrong, wrong[:-2] + "DP") for name in one.block.channels)
        return one._replace(block=replace(one.block, channels=names))

    sent = [*map(renamed, stream("G01", 30)), *stream("G02", 30)]
    carried = [name for name in sent[0].block.channels if "DP" in name]
    (alert,) = watch(site_of("G01", "G02"), sent, unnamed=["XX.G07.01.GPZ", *carried]).alerts
    assert (alert.owner, alert.code, alert.level) == ("G01", "unknown_channels", "fault")
    assert f"source rack carries {carried[0]}" in alert.message


def test_one_fault_on_many_sensors_of_a_group_is_one_alert():
    motion = rumble(CROSS, 30, RATE_HZ)
    motion[:3, :, 500:520] = np.nan
    (alert,) = watch(site_of("G01", points=CROSS), stream("G01", 30, motion)).alerts
    assert (alert.code, alert.sensor, alert.affects) == ("gap", None, ("S1", "S2", "S3"))
