import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gradnode.protocol.base.blocks import Block
from gradnode.protocol.base.errors import MessageError
from gradnode.protocol.messages.codec import DRIVER_ENTRIES, decode_input, decode_recorded, recorded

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


@given(st.binary(min_size=16, max_size=400), st.sampled_from(["<i4", "<f4", "<f8"]))
def test_any_samples_are_recorded_bit_for_bit(raw, dtype):
    samples = np.frombuffer(raw[: len(raw) // 16 * 16], dtype).reshape(2, -1)
    entry = DRIVER_ENTRIES.encode(recorded(Block(("A", "B"), 5, 18.8, samples, 70)))
    block = decode_recorded(entry)
    assert (block.samples.tobytes(), block.samples.dtype) == (samples.tobytes(), samples.dtype)
    assert (block.start_ns, block.rate_hz, block.timing_quality) == (5, 18.8, 70)
    version, body = msgpack.unpackb(entry)
    with pytest.raises(MessageError, match="not as many"):
        decode_recorded(msgpack.packb([version, body | {"count": body["count"] + 1}]))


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
