import numpy as np

from gradnode.protocol.base.blocks import Block
from gradnode.protocol.base.rhythm import Rhythm


def _after(*runs):
    """Each run is a length in seconds, and how many records of it each of three channels sends."""
    rhythm = Rhythm(3)
    for length_s, count in runs:
        for _ in range(3 * count):
            rhythm.hear(Block(("A",), 0, 10.0, np.zeros((1, round(10 * length_s)))), 1)
    return rhythm


def test_short_blocks_add_nothing_to_the_limits():
    assert (_after((0.5, 10)).allowance_s, _after((0.5, 10)).first_allowance_s) == (0, 0)


def test_long_records_are_remembered_through_loud_minutes_but_not_for_good():
    assert _after((8, 5), (1, 400)).record_s == 8
    assert _after((8, 5), (1, 700)).record_s == 1


def test_a_backlog_in_one_block_is_soon_forgotten():
    assert _after((0.5, 10), (20, 1), (0.5, 130)).allowance_s == 0
