import re
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
from cobs import cobs
from hypothesis import given
from hypothesis import strategies as st

from gradnode.drivers.serial_format import (
    Ack,
    Data,
    Idle,
    PacketScanner,
    Resend,
    decode_packet,
    encode_packet,
)
from gradnode.drivers.serial_input import channel_order
from gradnode.drivers.simulation.serial_player import SerialPlayer
from gradnode.protocol.base.errors import InputError, MessageError
from gradnode.protocol.site.schema import Site
from support.digitizers import counts, source_table
from support.sites import TRIANGLE, group_table, site_table

SAMPLES = np.array([[1, 8388607], [-1, -8388608]], dtype=np.int32)
DATA = Data(0xB007, 7, 5, 1_780_315_200 * 10**9, (1000, 1), 100, 0, SAMPLES, width=3)


def _sealed(body):
    return cobs.encode(body + struct.pack("<I", zlib.crc32(body)))


def test_the_vectors_in_the_manual():
    text = (Path(__file__).parents[2] / "docs" / "serial-framing.md").read_text()
    bodies, wires = (
        [bytes.fromhex(line) for line in re.findall(rf"^ +{name}: (.*)$", text, re.MULTILINE)]
        for name in ("body", "wire")
    )
    packets = [DATA, Idle(0xB007, 8, 5), Ack(0xB007, 8), Resend(0xB007, 5, 2)]
    assert wires == [_sealed(body) + b"\0" for body in bodies] == list(map(encode_packet, packets))
    assert [decode_packet(wire[:-1]) for wire in wires[1:]] == packets[1:]
    np.testing.assert_array_equal(decode_packet(wires[0][:-1]).samples, SAMPLES)


@given(st.sampled_from([2, 3, 4]), st.integers(1, 40), st.binary(max_size=50), st.integers(1, 99))
def test_any_samples_come_through_noise_in_any_pieces(width, channels, noise, size):
    top = 2 ** (8 * width - 1)
    samples = np.random.default_rng(size).integers(-top, top, (channels, 9), dtype=np.int32)
    frame = encode_packet(Data(1, 2, 0, -5, (188, 10), None, 3, samples, width))
    stream, scanner = noise + b"\0" + frame, PacketScanner()
    *_, got = (p for n in range(0, len(stream), size) for p in scanner.feed(stream[n : n + size]))
    np.testing.assert_array_equal(got.samples, samples)
    assert (got.start_ns, got.rate, got.timing_quality, got.first_channel) == (
        -5,
        (188, 10),
        None,
        3,
    )


@given(st.integers(0, 49), st.integers(1, 255))
def test_no_wrong_byte_passes(place, change):
    damaged = bytearray(encode_packet(DATA))
    damaged[place] ^= change
    outcomes = list(PacketScanner().feed(bytes(damaged)))
    assert outcomes
    assert all(isinstance(outcome, MessageError) for outcome in outcomes)


def test_another_version_and_an_endless_frame_are_refused():
    with pytest.raises(MessageError, match="version 2"):
        decode_packet(_sealed(b"\x02\x02" + bytes(12)))
    scanner = PacketScanner()
    assert all("over 8192" in str(next(scanner.feed(b"x" * 9000))) for _ in range(3))


def test_what_a_digitizer_has_forgotten_is_reported_and_its_restart_followed(bench):
    line, sent = bench("serial"), counts(4)
    line.send(sent.cut(0, 250))
    line.wait_for(750)
    line.player.close()
    line.player = SerialPlayer(line.source.port, list(line.channels), line.faults, kept_frames=5)
    line.send(sent.cut(250, 500))
    line.wait_for(1500)
    line.send(sent.cut(500, 1000))
    line.wait_for(2250)
    got = np.hstack([block.samples for block in line.recorded])
    np.testing.assert_array_equal(got, np.delete(sent.samples, slice(500, 750), axis=1))
    assert line.driver.lost_frames == 5


def test_channels_are_never_guessed_between_two_sources(tmp_path):
    sources = [source_table("serial", tmp_path) | {"id": name} for name in "ab"]
    site = Site.model_validate(site_table(group_table(TRIANGLE), source=sources))
    with pytest.raises(InputError, match="under `channels`"):
        channel_order(site, site.source[0])
