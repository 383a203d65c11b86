import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gradnode.protocol.blocks import Block
from gradnode.protocol.messages import DRIVER_ENTRIES, MessageError, decode_input, recorded

INPUT = {
    "channels": ["XX.A..GPE", "XX.A..GPN"],
    "start_ns": 1_780_315_200_000_000_001,
    "rate": 1000,
    "dtype": "<i4",
    "data": np.arange(6, dtype="<i4").tobytes(),
}


def test_input_holds_its_channels_one_after_another():
    block = decode_input(msgpack.packb(INPUT))
    assert block.samples.tolist() == [[0, 1, 2], [3, 4, 5]]
    assert (block.start_ns, block.rate_hz) == (INPUT["start_ns"], 1000.0)


def test_a_recorded_block_is_plain_versioned_msgpack():
    raw = DRIVER_ENTRIES.encode(recorded(decode_input(msgpack.packb(INPUT))))
    assert msgpack.unpackb(raw) == [1, INPUT | {"type": "block"}]


def test_another_version_is_named():
    with pytest.raises(MessageError, match="version 2"):
        DRIVER_ENTRIES.decode(msgpack.packb([2, {"type": "end"}]))


@pytest.mark.parametrize(
    "change",
    [
        {"data": b"12345"},
        {"data": b""},
        {"dtype": "O"},
        {"rate": 0},
        {"rate": float("nan")},
        {"channels": []},
        {"channels": ["A", "A"]},
        {"start_ns": 1.5},
        {"start_ns": 2**64 - 1},
    ],
)
def test_unusable_input_is_refused(change):
    with pytest.raises(MessageError):
        decode_input(msgpack.packb(INPUT | change))


@given(st.integers(0, 200), st.integers(0, 200), st.binary(max_size=8))
def test_damage_gives_a_block_or_a_message_error(first, stop, insert):
    raw = msgpack.packb(INPUT)
    try:
        outcome = decode_input(raw[:first] + insert + raw[stop:])
    except MessageError as error:
        outcome = error
    assert isinstance(outcome, MessageError) or (isinstance(outcome, Block) and outcome.count > 0)
