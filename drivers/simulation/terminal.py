"""A pseudo-terminal that stands in for a serial adapter."""

import os
import select
import time
import tty
from contextlib import suppress
from pathlib import Path

from ...protocol.base.errors import InputError
from .faults import Faults


class Terminal:
    """`port` becomes a link to it. Unplugging removes both, as it does a real device."""

    def __init__(self, port: str, faults: Faults) -> None:
        self._link, self._faults = Path(port), faults
        is_ours = self._link.is_symlink() and self._link.readlink().is_relative_to("/dev/pts")
        if self._link.is_relative_to("/dev") or (os.path.lexists(port) and not is_ours):
            raise InputError(
                f"{port} is a device's name or a file, and the simulator will not replace it: "
                'for a rehearsal, give the source another port, such as port = "rehearsal.tty"'
            )
        self._ends: tuple[int, int] | None = None
        self.unsent = bytearray()
        self._plug_in()

    def write(self, message: bytes) -> None:
        """Queue a message, with the line's faults. While unplugged, it is lost."""
        if self._ends:
            self.unsent += b"".join(self._faults.spoil_message(message))

    def exchange(self, timeout_s: float) -> bytes:
        """Send what can be sent, and return what has come."""
        if self._faults.is_unplugged:
            self.close()
            time.sleep(timeout_s)
            return b""
        near, _ = self._ends or self._plug_in()
        readable, writable, _ = select.select([near], [near] * bool(self.unsent), [], timeout_s)
        with suppress(BlockingIOError):
            if writable:
                del self.unsent[: os.write(near, self.unsent)]
        return os.read(near, 4096) if readable else b""

    def close(self) -> None:
        """Remove the link and drop what is unsent. `exchange` plugs it in again."""
        if self._ends:
            self._link.unlink(missing_ok=True)
            for end in self._ends:
                os.close(end)
        self._ends, self.unsent = None, bytearray()

    def _plug_in(self) -> tuple[int, int]:
        near, far = os.openpty()
        tty.setraw(far)
        os.set_blocking(near, False)
        try:
            self._link.unlink(missing_ok=True)
            self._link.symlink_to(os.ttyname(far))
        except OSError as error:
            raise InputError(
                f"cannot make {self._link}: {error.strerror}; change `port`"
            ) from error
        self._ends = near, far
        return self._ends
