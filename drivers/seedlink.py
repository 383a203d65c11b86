"""A SeedLink v3 or v4 server. The client blocks, so it runs in a thread of its own."""

import queue
import threading
from collections.abc import Container, Iterator
from contextlib import closing, suppress

import msgspec
import numpy as np
from seedlink_client import Protocol, SeedLink, SeedLinkError, SeedLinkPacket, SeedLinkTimeout

from ..protocol.base.blocks import Block
from ..protocol.base.errors import InputError, MessageError
from ..protocol.base.rhythm import LONGEST_RECORD_S
from ..protocol.base.units import MAX_RATE_HZ, MAX_TIME_NS, SLOWEST_RECORDED_HZ
from ..protocol.formats.miniseed_index import MAX_RECORD_BYTES, channel_id
from ..protocol.formats.miniseed_reader import unpack_record
from ..protocol.formats.timing_quality import channel_qualities, stated_quality
from ..protocol.site.addresses import split_address
from ..protocol.site.schema import SeedLinkSource, Site
from .interface import Driver
from .seedlink_listing import StreamListing

_TIMEOUT_S = 5.0  # for connecting and for each answer, so that a dead server is soon tried again
_KEEPALIVE_S = 5.0  # a quiet server is asked this often whether it is still there
_IDLE_S = 15.0  # a link with no data for so long may be dead, and is dialled again
# Quick after a blip, and never far behind a server that returns.
_FIRST_BACK_OFF_S, _LONGEST_BACK_OFF_S = 0.1, 2.0
_QUEUED_PACKETS = 256  # bounds memory; beyond it, the backlog waits on the server
_PROTOCOLS = {None: None, 3: Protocol.V3, 4: Protocol.V4}  # by the site file's `protocol`


def stations_of(site: Site, source: SeedLinkSource) -> dict[str, list[str]]:
    """The selectors to ask for, by NET_STA."""
    stations: dict[str, list[str]] = {}
    for channel in source.wire_names(site.channels_of(source)):
        codes = channel.split(".")
        if len(codes) == 4 and len(codes[3]) == 3 and channel.isascii() and " " not in channel:
            selector = "_".join([codes[2], *codes[3]])
            stations.setdefault(f"{codes[0]}_{codes[1]}", []).append(selector)
    if not stations:
        raise InputError(
            f"source {source.id}: none of its groups' channels is like NET.STA.LOC.CHA, "
            "so it has nothing to ask the server for. Correct `channels`"
        )
    return stations


def decode_record(raw: bytes, vouched: Container[str] = ()) -> Block | None:
    """None for a log or an empty record. `vouched` are the channels that have had a lock."""
    record = unpack_record(raw) if len(raw) <= MAX_RECORD_BYTES else None
    if record is None:
        raise MessageError("a packet holds a damaged miniSEED record")
    if not record.numsamples or record.sampletype == "t":
        return None
    if (
        not SLOWEST_RECORDED_HZ <= record.samprate <= MAX_RATE_HZ
        or abs(record.starttime) > MAX_TIME_NS
    ):
        raise MessageError("a record has an impossible time or rate")
    try:
        name = channel_id(record.sourceid)
    except ValueError as error:
        raise MessageError("a record's channel id is not text") from error
    stated = np.array([stated_quality(record)], dtype=np.int8)
    (quality,) = channel_qualities(stated, name in vouched).tolist()
    samples = np.array(record.np_datasamples)[None]
    return Block(
        (name,), record.starttime, record.samprate, samples, None if quality < 0 else quality
    )


class _IdleError(Exception):
    """The server took our request, and has then sent no data for long."""


def _packets(client: SeedLink) -> Iterator[SeedLinkPacket]:
    try:
        yield from client.collect(reconnect=False)
    except SeedLinkTimeout as error:
        raise _IdleError from error


class SeedLinkDriver(Driver):
    """After a break or a restart, it resumes each station from its last sequence number."""

    first_record_s = LONGEST_RECORD_S

    def __init__(self, site: Site, source: SeedLinkSource, place: bytes) -> None:
        super().__init__(source.address)
        self._stations, self._protocol = stations_of(site, source), _PROTOCOLS[source.protocol]
        self._read_through = msgspec.msgpack.decode(place, type=dict[str, int]) if place else {}
        self._packets: queue.Queue[tuple[str, int | None, bytes]] = queue.Queue(_QUEUED_PACKETS)
        self._wanted = set(source.wire_names(site.channels_of(source)))
        self._absent = set(self._wanted)
        self._listing = StreamListing(source.address, self._protocol, _TIMEOUT_S)
        self._vouched: set[str] = set()
        self._stop = threading.Event()
        self._client: SeedLink | None = None
        threading.Thread(
            target=self._collect, args=(dict(self._read_through),), daemon=True
        ).start()

    def read(self, timeout_s: float) -> list[Block]:
        """Decode the packets that the thread has queued, one block for each."""
        blocks = []
        with suppress(queue.Empty):
            for turn in range(_QUEUED_PACKETS):
                station, sequence, raw = self._packets.get(block=not turn, timeout=timeout_s)
                if sequence is not None and station in self._stations:
                    self._read_through[station] = sequence
                try:
                    if block := decode_record(raw, self._vouched):
                        blocks.append(block)
                        self._absent.difference_update(block.channels)
                        if block.timing_quality:
                            self._vouched |= self._wanted.intersection(block.channels)
                except MessageError as error:
                    self.rejections.note(error)
        return blocks

    def offered_channels(self) -> list[str]:
        """The server is asked for its list only while some wanted channel has not come."""
        return self._listing.news() if self._absent and not self.problem else []

    def place(self) -> bytes:
        """The last sequence number read of each station."""
        return msgspec.msgpack.encode(self._read_through)

    def close(self) -> None:
        """Tell the thread to stop, and break its connection. It is not waited for."""
        self._stop.set()
        if self._client:
            with suppress(OSError, AttributeError):  # the thread may be closing it too
                self._client.close()

    def _collect(self, queued_through: dict[str, int]) -> None:
        back_off_s = _FIRST_BACK_OFF_S
        while not self._stop.is_set():
            before = dict(queued_through)
            try:
                self._session(queued_through)
            except _IdleError:  # records may be this far apart, and dialling again loses none
                continue
            except Exception as error:  # garbage raises all kinds in the client
                self.problem = f"No SeedLink at {self.address} ({error!s:.200}): check the link"
                if not isinstance(error, SeedLinkError) or "Unexpected data" in str(error):
                    self.rejections.note(error)
            self.rejections.disconnections += queued_through != before
            back_off_s = _FIRST_BACK_OFF_S if queued_through != before else 2 * back_off_s
            back_off_s = min(back_off_s, _LONGEST_BACK_OFF_S)
            self._stop.wait(back_off_s)

    def _session(self, queued_through: dict[str, int]) -> None:
        client = self._client = SeedLink(
            *split_address(self.address),
            timeout=_TIMEOUT_S,
            protocol=self._protocol,
            keepalive=_KEEPALIVE_S,
            idle_timeout=_IDLE_S,
        )
        for station, selectors in self._stations.items():
            client.add_stream(station, selectors, seqnum=queued_through.get(station))
        with closing(client):
            client.connect()
            client.negotiate()
            self.problem = None
            for packet in _packets(client):
                raw = bytes(packet.payload[: MAX_RECORD_BYTES + 1])
                while not self._stop.is_set():
                    with suppress(queue.Full):
                        self._packets.put((packet.station_id, packet.seqnum, raw), timeout=0.2)
                        break
                if packet.seqnum is not None and packet.station_id in self._stations:
                    queued_through[packet.station_id] = packet.seqnum
