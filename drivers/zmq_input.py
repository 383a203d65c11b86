"""Blocks that another program pushes over ZeroMQ."""

from ..protocol.base.blocks import Block
from ..protocol.link.wire import Wire, wait_for
from ..protocol.messages.codec import decode_input
from ..protocol.site.addresses import Senders
from ..protocol.site.schema import ZmqSource
from .interface import Driver

_READ_BYTES = 2**22  # in one turn, so that a fast sender cannot keep the driver from recording


class ZmqDriver(Driver):
    """A PULL socket. Nothing is acknowledged, so there is no place to resume from."""

    def __init__(self, source: ZmqSource) -> None:
        super().__init__(source.bind)
        self._wire = Wire.collect(source.bind, Senders(source.senders))
        self.rejections = self._wire.rejections

    def read(self, timeout_s: float) -> list[Block]:
        """A block for each waiting message. Bad ones are counted and dropped."""
        wait_for([self._wire], timeout_s)
        blocks, size = [], 0
        for _, block in self._wire.receive(decode_input):
            blocks.append(block)
            size += block.samples.nbytes
            if size >= _READ_BYTES:
                break
        return blocks

    def close(self) -> None:
        """Free the address."""
        self._wire.close()
