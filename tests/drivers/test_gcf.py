import os
import select
from pathlib import Path

import numpy as np
import obspy
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gradnode.drivers.gcf_format import FrameScanner, decode_block, encode_block, encode_frame
from gradnode.protocol.base.blocks import Block
from gradnode.protocol.base.errors import MessageError
from support.digitizers import counts
from support.processes import wait_until
from support.sites import START_NS

FRAME = bytes.fromhex(
    "47070024 0014f02d 39aa49fc 67140e10 00040104 007fffff000000 000001 800000 000064 00000064 0833"
)


def _assert_as_obspy(path):
    raw = path.read_bytes()
    padded = [raw[first : first + 1024] for first in range(0, len(raw), 1024)]
    blocks = [decode_block(one[: 24 + 4 * one[15]]) for one in padded]
    traces = obspy.read(str(path), "GCF", blockmerge=False)
    assert len(blocks) == len(traces) > 1
    for block, trace in zip(blocks, traces, strict=True):
        assert block.channels == (trace.stats.gcf.stream_id,)
        assert block.start_ns == round(trace.stats.starttime.ns, -3)  # it goes through a float
        assert block.rate_hz == trace.stats.sampling_rate
        np.testing.assert_array_equal(block.samples[0], trace.data)


@pytest.mark.parametrize("name", ["20160603_1910n.gcf", "20160603_1955n.gcf"])
def test_real_blocks_decode_as_in_obspy(name):
    _assert_as_obspy(Path(obspy.__file__).parent / "io/gcf/tests/data" / name)


@pytest.mark.parametrize(
    ("rate_hz", "start_s"),
    [
        (0.5, 0),
        (4, 0),
        (100, 0),
        (400, 0.375),
        (500, 0.5),
        (1000, 0.75),
        (4000, 0.9375),
        (5000, 0.9),
    ],
)
def test_blocks_that_obspy_wrote_decode_to_its_samples_and_times(tmp_path, rate_hz, start_s):
    header = {"sampling_rate": rate_hz, "starttime": obspy.UTCDateTime(2026, 6, 1) + start_s}
    trace = obspy.Trace(counts(5000 / rate_hz, rate_hz=rate_hz).samples[0], header)
    trace.write(str(tmp_path / "a.gcf"), "GCF", stream_id="G001Z0", system_id="TEST")
    _assert_as_obspy(tmp_path / "a.gcf")


def test_the_vector_with_three_byte_differences():
    (frame,) = FrameScanner().feed(b"GPS Good, console text\r\n" + FRAME)
    block = decode_block(frame.raw)
    assert block.samples.tolist() == [[8388607, -8388608, 0, 100]]
    assert (block.channels, block.start_ns) == (("G001Z0",), 1_767_229_200 * 10**9)
    assert (frame.sequence, frame.reply().hex(" ")) == (7, "01 fc 00 49 aa 39")
    assert frame.reply(wanted=5).hex(" ") == "02 fc 05 49 aa 39"


def test_the_checksum_of_the_manual_is_taken_too():
    (frame,) = FrameScanner().feed(FRAME[:-2] + sum(FRAME[4:-2]).to_bytes(2))
    assert frame.is_whole


def test_a_leap_second_is_a_time_and_a_wrong_sum_is_not_a_block():
    raw = FRAME[4:-2]
    leap = raw[:8] + (int.from_bytes(raw[8:12]) - 3600 + 86_400).to_bytes(4) + raw[12:]
    assert decode_block(leap).start_ns == 1_767_312_000 * 10**9
    with pytest.raises(MessageError, match="last sample"):
        decode_block(raw[:-1] + b"\x65")


@given(
    st.lists(st.integers(-(2**31), 2**31 - 1), min_size=1, max_size=250),
    st.sampled_from([0, 8, 17, 25]),
    st.binary(max_size=60),
    st.integers(1, 300),
)
def test_any_samples_come_through_noise_in_any_pieces(values, shift, noise, size):
    block = Block(("G001Z0",), START_NS, 250.0, np.array([values], dtype=np.int32) >> shift)
    stream, scanner = noise + encode_frame(3, encode_block(block)) + bytes(1100), FrameScanner()
    frames = [f for n in range(0, len(stream), size) for f in scanner.feed(stream[n : n + size])]
    (whole,) = (frame for frame in frames if frame.is_whole)
    np.testing.assert_array_equal(decode_block(whole.raw).samples, block.samples)


@given(st.integers(0, len(FRAME) - 1), st.integers(1, 255))
def test_no_wrong_byte_passes_and_the_next_frame_does(place, change):
    damaged, scanner = bytearray(FRAME), FrameScanner()
    damaged[place] ^= change
    frames = list(scanner.feed(FRAME + damaged + FRAME + bytes(1100)))
    assert [frame.raw for frame in frames if frame.is_whole] == [FRAME[4:-2]] * 2


def test_replies_wait_for_the_disk_and_a_hole_that_stays_is_given_up(bench):
    line = bench("gcf")
    line.player.close()
    near, far = os.openpty()
    Path(line.source.port).symlink_to(os.ttyname(far))
    wait_until(lambda: line.driver.read(0) or line.driver.problem)
    wait_until(lambda: line.driver.read(0) or not line.driver.problem)
    pieces, got, replies = list(counts(20, ("G001Z0",)).split(1)), [], []
    for number, piece in enumerate(pieces):
        if number != 2:
            os.write(near, encode_frame(250 + number, encode_block(piece)))
            while not select.select([near], [], [], 0)[0]:
                got += line.driver.read(0.02)
                assert not select.select([near], [], [], 0)[0]
                line.driver.confirm()
                select.select([near], [], [], 0.05)
            replies.append(tuple(os.read(near, 6)[0:3:2]))
    assert replies[:4] + replies[-1:] == [(1, 0), (1, 0), (2, 252), (2, 252), (1, 0)]
    assert [b.start_ns for b in got] == [p.start_ns for p in pieces[:2] + pieces[3:]]
    assert line.driver.lost_frames == 1
