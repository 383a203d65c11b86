"""A serial port that is held exclusively, and opened again when it comes back."""

import errno
import os
import select
import termios
import time
from abc import abstractmethod
from contextlib import suppress

import serial

from ..protocol.base.blocks import Block
from ..protocol.site.schema import GcfSource, SerialSource
from .interface import Driver

# Quick after a blip, and never far behind an adapter that returns.
_FIRST_BACK_OFF_S, _LONGEST_BACK_OFF_S = 0.1, 2.0
_READ_BYTES = 2**16  # more than a port buffers, so that one read empties it
_PORT_ERRORS = (OSError, ValueError, termios.error)
_HELD = "another program holds it: stop that program"
_CAUSES = {
    errno.ENOENT: "it is not there: plug the adapter in, or correct `port`",
    errno.EACCES: "permission denied: add this user to the group dialout",
    errno.EAGAIN: _HELD,
    errno.EBUSY: _HELD,
}


class LineDriver(Driver):
    """The base of serial drivers: it owns the port, and they turn its bytes into blocks."""

    def __init__(self, source: GcfSource | SerialSource) -> None:
        super().__init__(source.port)
        self._baud = source.baud
        self._port: serial.Serial | None = None
        self._retry_s, self._back_off_s = 0.0, _FIRST_BACK_OFF_S
        self._open()

    @abstractmethod
    def _reset(self) -> None:
        """Forget any frame that was half received."""

    @abstractmethod
    def _take(self, received: bytes) -> list[Block]:
        """Called on every turn, also with nothing."""

    def read(self, timeout_s: float) -> list[Block]:
        """A port that fails raises nothing: it sets `problem`, and is tried again later."""
        if not self._port and time.monotonic() >= self._retry_s:
            self._open()
        received = b""
        if not self._port:
            time.sleep(timeout_s)
        else:
            try:
                if select.select([self._port], [], [], timeout_s)[0]:
                    received = self._port.read(_READ_BYTES)
                    self._back_off_s = _FIRST_BACK_OFF_S
            except _PORT_ERRORS:
                self._lose(
                    f"The serial adapter is unplugged: check it and its cable ({self.address})"
                )
        return self._take(received)

    def close(self) -> None:
        """Release the port, even if its adapter has gone."""
        if self._port:
            with suppress(*_PORT_ERRORS):
                self._port.close()
        self._port = None

    def _write(self, reply: bytes) -> None:
        """Never blocks. A reply that is lost is made good by the next."""
        if self._port:
            with suppress(OSError):
                os.write(self._port.fileno(), reply)

    def _open(self) -> None:
        try:
            self._port = serial.Serial(self.address, self._baud, timeout=0, exclusive=True)
            self.problem = None
        except _PORT_ERRORS as error:
            number = getattr(error, "errno", 0)
            problem = f"Cannot open {self.address}: {_CAUSES.get(number, str(error))}"
            self._lose(self.problem if self.problem and number == errno.ENOENT else problem)

    def _lose(self, problem: str) -> None:
        self.close()
        self._reset()
        self.problem = problem
        self._retry_s = time.monotonic() + self._back_off_s
        self._back_off_s = min(2 * self._back_off_s, _LONGEST_BACK_OFF_S)
