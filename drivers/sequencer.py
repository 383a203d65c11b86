"""Numbered frames put back in order. Those after a hole wait, so that no resend comes late."""

from ..protocol.base.blocks import Block


class Sequencer:
    """`expected` is the number of the first frame that is neither released nor given up."""

    def __init__(self, expected: int) -> None:
        self.expected = expected
        self.held: dict[int, Block | None] = {}
        """None stands for a frame that holds no samples."""
        self.lost_frames = 0
        self._ready: list[Block] = []

    def offer(self, number: int, block: Block | None) -> None:
        """Accept a frame, and release all that now follow without a hole. An old one is ignored."""
        if number >= self.expected:
            self.held[number] = block
            self._advance()

    def give_up_before(self, number: int) -> None:
        """Count the frames missing before this number as lost, and release those held."""
        while self.expected < number:
            resume = min([number, *self.held])
            self.lost_frames += resume - self.expected
            self.expected = resume
            self._advance()

    def holes(self, stop: int) -> list[tuple[int, int]]:
        """The first number and the count of each stretch that is missing before `stop`."""
        holes, first = [], self.expected
        for number in [*sorted(self.held), stop]:
            if number > first:
                holes.append((first, number - first))
            first = number + 1
        return holes

    def take(self) -> list[Block]:
        """The blocks released since the last call, in order."""
        ready, self._ready = self._ready, []
        return ready

    def _advance(self) -> None:
        while self.expected in self.held:
            if block := self.held.pop(self.expected):
                self._ready.append(block)
            self.expected += 1
