"""The Raspberry Shake datacast: one UDP datagram of text for each channel."""

import re
import select
import socket

import numpy as np

from ..protocol.base.blocks import Block
from ..protocol.base.errors import InputError, MessageError
from ..protocol.base.units import MAX_TIME_NS, SECOND_NS
from ..protocol.site.addresses import Senders, split_address
from ..protocol.site.schema import ShakeSource, Site
from .interface import Driver

MAX_DATAGRAM_BYTES = 8192  # far above a Shake's, which hold a fraction of a second
_DATAGRAMS_PER_TURN = 1000  # so that a flood cannot keep the driver from recording
_DATAGRAM = re.compile(
    rb"\{\s*'([A-Za-z0-9]{3})'\s*,\s*(\d{1,10})(?:\.(\d{0,9})\d*)?((?:\s*,\s*-?\d{1,10})+)\s*\}\s*"
)


def station_of(site: Site, source: ShakeSource) -> str:
    """Network, station and location, which the datagrams lack."""
    stations = {channel.rpartition(".")[0] for channel in site.channels_of(source)}
    if not source.station and len(stations) != 1:
        raise InputError(
            f"source {source.id}: its datagrams name no station, and its groups have several. "
            'Add one, such as station = "AM.R1234.00"'
        )
    return source.station or stations.pop()


def decode_datagram(raw: bytes, station: str, rate_hz: float) -> Block:
    """One channel's block, from text like {'EHZ', 1700000000.250, 12, -7}."""
    found = _DATAGRAM.fullmatch(raw) if len(raw) <= MAX_DATAGRAM_BYTES else None
    if not found:
        raise MessageError(f"{raw[:40]!r} is not a whole datagram of a Raspberry Shake")
    channel, seconds, decimals, counts = found.groups(b"")
    start_ns = int(seconds) * SECOND_NS + int(decimals.ljust(9, b"0"))
    samples = np.array([[int(count) for count in counts.split(b",")[1:]]])
    if start_ns > MAX_TIME_NS or (samples != samples.astype(np.int32)).any():
        raise MessageError("a datagram's time or counts are out of range")
    name = f"{station}.{channel.decode()}" if station else channel.decode()
    return Block((name,), start_ns, rate_hz, samples.astype(np.int32))


class ShakeDriver(Driver):
    """UDP has no resends, so a lost datagram is a gap."""

    def __init__(self, site: Site, source: ShakeSource) -> None:
        super().__init__(f"udp://{source.bind}")
        self._station, self._rate_hz = station_of(site, source), source.rate
        self._senders = Senders(source.senders)
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**22)
        self._socket.setblocking(False)
        try:
            self._socket.bind(split_address(source.bind))
        except OSError as error:
            self._socket.close()
            raise InputError(
                f"cannot use {self.address}: {error.strerror}; "
                "stop the program that holds it, or change `bind` in the site file"
            ) from error

    def read(self, timeout_s: float) -> list[Block]:
        """A block for each waiting datagram. Bad ones and strangers' are counted and dropped."""
        select.select([self._socket], [], [], timeout_s)
        blocks = []
        for _ in range(_DATAGRAMS_PER_TURN):
            try:
                raw, (host, _) = self._socket.recvfrom(MAX_DATAGRAM_BYTES + 1)
                if refusal := self._senders.refusal(host):
                    raise MessageError(refusal)
                blocks.append(decode_datagram(raw, self._station, self._rate_hz))
            except BlockingIOError:
                break
            except MessageError as error:
                self.rejections.note(error)
        return blocks

    def close(self) -> None:
        """Free the UDP port."""
        self._socket.close()
