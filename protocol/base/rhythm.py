"""How long a source's records are, and so how long a healthy channel may go unheard."""

from .blocks import Block

LONGEST_RECORD_S = 30.0
"""That is expected of a digitizer before any of its records has come."""
_PROMPT_S = 0.5  # the limits on silence allow for blocks up to this long
_LONGEST_MARGIN_S = 15.0
_MEMORY_S = 600.0  # compressed records stay short for as long as the ground is loud
_LONE_MEMORY = 3.0  # of its own length: one long block is a backlog, and no rhythm


def allowance_s(record_s: float) -> float:
    """What records of this length add to a limit on silence. The next may be twice as long."""
    return min(max(0.0, 2 * (record_s - _PROMPT_S)), record_s + _LONGEST_MARGIN_S)


class Rhythm:
    """Learned from the blocks of about so many channels. It reads no clock, and trusts no stamp."""

    def __init__(self, channel_count: int) -> None:
        self._channel_count = max(channel_count, 1)
        self.record_s = 0.0
        """The longest of the recent records."""
        self._is_repeated = self._is_by_channel = False
        self._since_s = self._longest_since_s = 0.0

    def hear(self, block: Block, own_channels: int) -> None:
        """Take one more block, of whose channels so many are among these."""
        length_s = min(block.count / block.rate_hz, 2 * LONGEST_RECORD_S)
        self._since_s += length_s * own_channels / self._channel_count
        self._is_by_channel = own_channels == 1
        if 2 * length_s >= self.record_s:
            # Not before a whole round: each channel may send its backlog as a block of its own.
            self._is_repeated = length_s < 2 * self.record_s and (
                self._is_repeated or self._since_s > 1.5 * self.record_s
            )
            self._since_s *= not self._is_repeated
            self.record_s, self._longest_since_s = max(self.record_s, length_s), 0.0
            return
        self._longest_since_s = max(self._longest_since_s, length_s)
        if self._since_s > (_MEMORY_S if self._is_repeated else _LONE_MEMORY * self.record_s):
            self.record_s, self._is_repeated = self._longest_since_s, True
            self._since_s = self._longest_since_s = 0.0

    @property
    def allowance_s(self) -> float:
        """To add to a limit on silence."""
        return allowance_s(self.record_s)

    @property
    def first_allowance_s(self) -> float:
        """The same for a channel that has not been heard yet, whose records may be far longer."""
        is_unknown = self._is_by_channel and self.record_s > _PROMPT_S
        return max(self.allowance_s, LONGEST_RECORD_S * is_unknown)
