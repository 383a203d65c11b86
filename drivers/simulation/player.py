"""What every simulated digitizer offers."""

from typing import Protocol

from ...protocol.base.blocks import Block


class Player(Protocol):
    """The digitizer's end of one protocol. The service offers it blocks, and tends it often."""

    def offer(self, block: Block) -> None:
        """Take samples to send."""

    def tend(self, timeout_s: float) -> None:
        """Send and listen, waiting up to the timeout if there is nothing to do."""

    @property
    def is_drained(self) -> bool:
        """Whether all has been sent, and acknowledged where the protocol does that."""

    def close(self) -> None:
        """Release the port or socket, whether or not all has been sent."""
