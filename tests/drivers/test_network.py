"""The inputs that come over a network: ZeroMQ, the Raspberry Shake datacast and SeedLink."""

import socket
import threading
import time
from contextlib import closing, suppress
from dataclasses import replace

import msgpack
import numpy as np
import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st
from obspy.clients.seedlink.client.seedlinkconnection import SeedLinkConnection
from seedlink_client.protocol import parse_info_xml

from gradnode.drivers import seedlink, seedlink_listing
from gradnode.drivers.service import open_driver
from gradnode.drivers.shake import decode_datagram
from gradnode.protocol.base.errors import MessageError
from gradnode.protocol.formats.miniseed_writer import make_records
from support.digitizers import counts
from support.processes import wait_until
from support.sites import START_NS

DATAGRAM = b"{'EHZ', 1767229200.250, 12, -7, 31}"


@pytest.mark.parametrize("kind", ["zmq", "shake"])
def test_only_named_senders_are_heard(bench, kind):
    line = bench(kind, senders=["127.0.0.2", "10.1.0.0/16"])
    line.send(counts(1))
    wait_until(lambda: line.turn() or line.driver.rejections.count >= 5)
    assert not line.recorded
    assert "127.0.0.1 is not among" in line.driver.rejections.report().last_reason
    line = bench(kind, senders=["localhost"])
    line.send(counts(1))
    line.assert_got(counts(1))


def test_zmq_counts_what_is_cut_short_or_too_large_and_goes_on(bench):
    line = bench("zmq")
    header = {"channels": ["A"], "start_ns": 0, "rate": 250, "dtype": "<i4"}
    with zmq.Context.instance().socket(zmq.PUSH) as sender:
        sender.connect(line.source.bind)
        sender.send(msgpack.packb(header | {"data": bytes(40)})[:-3])
        sender.send(msgpack.packb(header | {"data": bytes(15 * 2**20)}))
        wait_until(lambda: line.turn() or line.driver.rejections.count == 2)
        sender.send(bytes(18 * 2**20))
        wait_until(lambda: line.turn() or line.driver.rejections.disconnections)
    line.send(counts(1))
    line.assert_got(counts(1))


def test_a_datagram_takes_its_station_and_rate_from_the_site_file():
    block = decode_datagram(DATAGRAM, "AM.R1234.00", 100.0)
    assert (block.channels, block.samples.tolist()) == (("AM.R1234.00.EHZ",), [[12, -7, 31]])
    assert (block.start_ns, block.rate_hz) == (1_767_229_200_250_000_000, 100.0)


@given(st.lists(st.integers(-(2**33), 2**33), min_size=1), st.integers(0, 999), st.integers(0, 5))
def test_a_datagram_is_read_exactly_or_refused(values, milliseconds, cut):
    raw = f"{{'ENZ', 1767229200.{milliseconds:03}, {str(values)[1:-1]}}}".encode()
    if cut or not all(-(2**31) <= value < 2**31 for value in values):
        with pytest.raises(MessageError):
            decode_datagram(raw[: len(raw) - cut], "A", 100.0)
    else:
        block = decode_datagram(raw, "A", 100.0)
        assert block.samples.tolist() == [values]
        assert block.start_ns == 1_767_229_200 * 10**9 + milliseconds * 10**6


@given(st.integers(72, 300), st.integers(1, 255))
def test_a_damaged_seedlink_record_gives_no_wrong_sample(place, change):
    row = counts(0.4).samples[0]
    raw = bytearray(*make_records("XX.A..GPZ", START_NS, 250.0, row, record_bytes=512))
    raw[place] ^= change
    with suppress(MessageError):
        np.testing.assert_array_equal(seedlink.decode_record(bytes(raw)).samples[0], row)


def test_obspys_client_agrees_with_our_seedlink_server(bench):
    line, sent, traces = bench("seedlink3"), counts(2), []
    line.send(sent)
    client = SeedLinkConnection(timeout=10)
    client.set_sl_address(line.source.address)
    client.add_stream("XX", "G01", "01GP?", seqnum=0, timestamp=None)

    def collect():
        while sum(len(trace) for trace in traces) < sent.samples.size:
            traces.append(client.collect().get_trace())

    thread = threading.Thread(target=collect, daemon=True)
    thread.start()
    wait_until(lambda: line.turn(20) or not thread.is_alive())
    client.disconnect()
    vertical = [trace.data for trace in traces if trace.id == "XX.G01.01.GPZ"]
    np.testing.assert_array_equal(np.concatenate(vertical), sent.samples[2])


def test_a_server_that_falls_silent_for_good_is_dialled_again(bench, monkeypatch):
    monkeypatch.setattr(seedlink, "_IDLE_S", 0.5)
    monkeypatch.setattr(seedlink, "_TIMEOUT_S", 0.5)
    line = bench("seedlink4")
    assert line.source.address in wait_until(lambda: line.driver.problem)  # nobody tends it
    line.close()
    with (
        socket.create_server(("127.0.0.1", int(line.source.address.split(":")[1]))) as mute,
        closing(open_driver(line.site, line.source, b"")),
    ):
        mute.settimeout(30)
        with mute.accept()[0] as first, mute.accept()[0] as second:
            assert first.recv(5) == second.recv(5) == b"HELLO"


def test_a_seedlink_server_is_asked_what_it_carries_when_a_channel_does_not_come(
    bench, monkeypatch
):
    monkeypatch.setattr(seedlink_listing, "_FIRST_WAIT_S", 0.2)
    line, sent = bench("seedlink4"), counts(1)
    names = tuple(name.replace("GPZ", "DPZ") for name in line.channels)
    line.player.offer(replace(sent, channels=names))
    assert set(wait_until(lambda: line.turn() or line.driver.offered_channels())) == set(names)


def test_a_version_3_listing_is_read():
    text = """<seedlink><station name="G01" network="XX">
        <stream location="01" seedname="DPZ" type="D"/><stream location="  " seedname="LOG"/>
        </station></seedlink>"""
    assert seedlink_listing.listed_channels(parse_info_xml(text)) == [
        "XX.G01.01.DPZ",
        "XX.G01..LOG",
    ]


def test_a_seedlink_server_with_long_records_is_dialled_again_without_alarm(bench, monkeypatch):
    monkeypatch.setattr(seedlink, "_IDLE_S", 0.2)
    line, sent = bench("seedlink4"), counts(2)
    line.send(sent.cut(0, 250))
    line.assert_got(sent.cut(0, 250))
    until_s = time.monotonic() + 1.5
    while time.monotonic() < until_s:
        line.turn()
        assert line.driver.problem is None
    line.send(sent.cut(250, 500))
    line.assert_got(sent)
    assert (line.driver.problem, line.driver.rejections.disconnections) == (None, 0)
