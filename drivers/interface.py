"""What every driver offers."""

from abc import ABC, abstractmethod

from ..protocol.base.blocks import Block
from ..protocol.link.rejections import Rejections


class Driver(ABC):
    """The service calls `read`, records the blocks with `place`, and only then calls `confirm`."""

    first_record_s = 0.0
    """How long its records are taken to be, until one has come."""

    def __init__(self, address: str) -> None:
        self.address = address
        self.rejections = Rejections(f"on {address}")
        self.problem: str | None = None
        """Why no data can come now, and what to do."""
        self.resend_requests = 0
        self.lost_frames = 0
        self.ended = False

    @abstractmethod
    def read(self, timeout_s: float) -> list[Block]:
        """The blocks that are ready, waiting up to the timeout if none is."""

    def offered_channels(self) -> list[str]:
        """Of a source that sends only what it is asked for: what else it has, if that is news."""
        return []

    def place(self) -> bytes:
        """What a new driver needs to go on after the blocks read so far."""
        return b""

    def confirm(self) -> None:  # noqa: B027 (most sources take no acknowledgement)
        """All that was read is on the disk."""

    @abstractmethod
    def close(self) -> None:
        """Release the port, socket or thread."""
