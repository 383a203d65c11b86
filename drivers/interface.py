"""What every driver offers."""

from typing import Protocol

from ..protocol.blocks import Block


class Driver(Protocol):
    def read(self, timeout_s: float) -> list[Block]:
        """The blocks that are ready, waiting up to the timeout if none is."""

    @property
    def ended(self) -> bool:
        """Whether the source has given its last block."""

    def close(self) -> None: ...
