"""For how long a step waits for channels that lag, in the time that their stamps show."""

import numpy as np

from ...protocol.base.blocks import Block
from ...protocol.base.rhythm import Rhythm
from ...protocol.base.units import SECOND_NS
from ...wavefield.arrays import Mask
from .clocks import Channels

LONGEST_GAP_NS = 60 * SECOND_NS  # a longer one begins a new segment, and costs no empty steps


class Patience:
    """The site's `max_wait`, lengthened by what live records need to fill."""

    def __init__(self, channel_count: int, wait_s: float, is_live: bool) -> None:
        self._wait_s, self._rhythm = wait_s, Rhythm(channel_count) if is_live else None
        self.wait_ns = self.first_wait_ns = round(wait_s * SECOND_NS)
        """The second is for a channel that has not been heard yet."""
        self.ragged_ns = 0
        """By so much the channels' first records may start apart, with no sample lost."""

    def hear(self, block: Block) -> None:
        """Files come in the order of their stamps, so their blocks teach nothing."""
        if rhythm := self._rhythm:
            rhythm.hear(block, len(block.channels))
            self.wait_ns = round((self._wait_s + rhythm.allowance_s) * SECOND_NS)
            self.first_wait_ns = round((self._wait_s + rhythm.first_allowance_s) * SECOND_NS)
            self.ragged_ns = round(rhythm.first_allowance_s * SECOND_NS)


class Progress:
    """How far time has surely come in one segment. No minority of clocks can hurry it."""

    def __init__(self, channel_count: int, start_ns: int, patience: Patience) -> None:
        self._patience = patience
        self.newest_ns = start_ns
        """A block's start proves that time has passed; its end says only how long blocks are."""
        self._starts_ns = np.full(channel_count, start_ns)
        self._ends_ns = np.full(channel_count, start_ns)
        self._flowed_ns = 0
        """As `newest_ns`, but from 0, and without the jumps of the stamps."""
        self._heard_at_ns = np.zeros(channel_count, dtype=np.int64)
        self._is_heard = np.zeros(channel_count, dtype=np.bool_)

    def add(self, block: Block, channels: Channels) -> None:
        """Take a block that has been placed."""
        if block.start_ns > self.newest_ns:
            flowed_to_ns = min(block.start_ns, int(self._ends_ns[channels[0]]))
            self._flowed_ns += max(0, flowed_to_ns - self.newest_ns)
            self.newest_ns = block.start_ns
        self._starts_ns[channels] = np.maximum(self._starts_ns[channels], block.start_ns)
        self._ends_ns[channels], self._heard_at_ns[channels] = block.end_ns, self._flowed_ns
        self._is_heard[channels] = True

    def given_up(self, time_ns: int) -> Mask | bool:
        """The channels whose samples before that time are waited for no longer."""
        patience, passed_ns = self._patience, self.newest_ns - time_ns
        if passed_ns < patience.wait_ns:
            return False
        if passed_ns >= patience.first_wait_ns + LONGEST_GAP_NS:
            return True
        waits_ns = np.where(self._is_heard, patience.wait_ns, patience.first_wait_ns)
        most_ns = np.sort(self._starts_ns)[(len(waits_ns) - 1) // 2]
        is_silent = (self._flowed_ns - self._heard_at_ns >= waits_ns) & (passed_ns >= waits_ns)
        has_passed = self._starts_ns - time_ns >= waits_ns
        return np.asarray(is_silent | has_passed | (most_ns - time_ns >= waits_ns))
