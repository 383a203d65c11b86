"""A small SeedLink server, v3 and v4, with a ring to resume from. It ignores selectors."""

import json
import re
import select
import socket
import struct
from collections import deque
from dataclasses import dataclass, field
from itertools import islice

from ...protocol.base.blocks import Block
from ...protocol.base.errors import InputError
from ...protocol.formats.miniseed_writer import row_records
from ...protocol.site.addresses import split_address
from .faults import Faults

_GREETING = b"SeedLink v4.0 (gradnode) :: SLPROTO:4.0 SLPROTO:3.1\r\ngradnode simulator\r\n"
_RING_PACKETS = 100_000  # of 512 bytes: some 50 MB from which a client can resume
_MOST_CLIENTS = 16  # ample for a rehearsal, and it bounds the sockets that are held
_MAX_LINE_BYTES = 255  # longer than any command, so an endless line is cut off


@dataclass(eq=False)
class _Client:
    is_v4: bool = False
    station: bytes = b""
    first_wanted: dict[bytes, int] = field(default_factory=dict)
    cursor: int | None = None
    unread: bytes = b""
    unsent: bytes = b""


class SeedLinkPlayer:
    """A `Player` that clients dial. Unplugging drops them, and the ring goes on filling."""

    def __init__(self, address: str, faults: Faults) -> None:
        self._faults = faults
        try:
            self._listener = socket.create_server(split_address(address))
        except OSError as error:
            raise InputError(
                f"cannot serve on {address}: {error.strerror}; "
                "for a rehearsal, give the source a free address on this machine"
            ) from error
        self._ring = deque[tuple[bytes, bytes]](maxlen=_RING_PACKETS)
        self._stop = 1
        self._streams: dict[bytes, set[str]] = {}
        self._clients: dict[socket.socket, _Client] = {}

    @property
    def is_drained(self) -> bool:
        """Whether some client has been sent the whole ring."""
        return any(c.cursor == self._stop and not c.unsent for c in self._clients.values())

    def offer(self, block: Block) -> None:
        """Add each channel to the ring, as miniSEED 2 records of 512 bytes."""
        for row, name in enumerate(block.channels):
            station = "_".join(name.split(".")[:2]).encode()
            *_, location, channel = name.split(".")
            self._streams.setdefault(station, set()).add("_".join([location, *channel]))
            for record in row_records(block, row, name, record_bytes=512):
                self._ring.append((station, record))
                self._stop += 1

    def tend(self, timeout_s: float) -> None:
        """Accept clients, answer their commands, and send each its next packets."""
        for client in self._clients.values():
            self._fill(client)
        sending = [link for link, client in self._clients.items() if client.unsent]
        readable, writable, _ = select.select(
            [self._listener, *self._clients], sending, [], timeout_s
        )
        if self._listener in readable:
            self._clients[self._listener.accept()[0]] = _Client()
        for count, (link, client) in enumerate(list(self._clients.items())):
            try:
                if self._faults.is_unplugged or count >= _MOST_CLIENTS:
                    raise ConnectionError
                if link in writable:
                    client.unsent = client.unsent[link.send(client.unsent, socket.MSG_DONTWAIT) :]
                if link in readable:
                    self._read_commands(client, link.recv(1024))
            except (OSError, ValueError, IndexError):
                link.close()
                del self._clients[link]

    def close(self) -> None:
        """Stop listening, and drop every client."""
        for link in (self._listener, *self._clients):
            link.close()

    def _read_commands(self, client: _Client, received: bytes) -> None:
        *lines, client.unread = re.split(rb"[\r\n]", client.unread + received)
        if not received or len(client.unread) > _MAX_LINE_BYTES:
            raise ConnectionError
        for words in filter(None, (line.upper().split() for line in lines)):
            if client.cursor is None:
                client.unsent += self._answer(client, words)

    def _answer(self, client: _Client, words: list[bytes]) -> bytes:
        match words:
            case [b"HELLO"]:
                return _GREETING
            case [b"SLPROTO", version]:
                client.is_v4 = version.startswith(b"4")
            case [b"STATION", *codes]:
                client.station = b"_".join(reversed(codes))
            case [b"DATA"]:
                client.first_wanted[client.station] = self._stop
            case [b"DATA", number, *_]:
                wanted = 0 if number == b"ALL" else int(number, 10 if client.is_v4 else 16)
                client.first_wanted[client.station] = wanted if wanted <= self._stop else 0
            case [b"END"]:
                client.cursor = min(client.first_wanted.values())
                return b""
            case [b"INFO", b"STREAMS"] if client.is_v4:
                return self._listing()
            case [b"SELECT" | b"USERAGENT", *_]:
                pass
            case _:
                return b"ERROR\r\n"
        return b"OK\r\n"

    def _listing(self) -> bytes:
        stations = [
            {"id": station.decode(), "stream": [{"id": stream} for stream in sorted(streams)]}
            for station, streams in self._streams.items()
        ]
        body = json.dumps({"station": stations}).encode()
        return b"SEJI" + struct.pack("<IQB", len(body), 0, 0) + body

    def _fill(self, client: _Client) -> None:
        if client.cursor is None or client.unsent:
            return
        oldest = self._stop - len(self._ring)
        first = max(client.cursor, oldest)
        client.cursor = min(self._stop, first + 256)
        packets = islice(self._ring, first - oldest, client.cursor - oldest)
        for number, (station, record) in enumerate(packets, first):
            if number >= client.first_wanted.get(station, self._stop):
                head = b"SL%06X" % (number % 2**24)
                if client.is_v4:
                    head = (
                        b"SE2D" + struct.pack("<IQB", len(record), number, len(station)) + station
                    )
                client.unsent += b"".join(self._faults.spoil_message(head + record))
