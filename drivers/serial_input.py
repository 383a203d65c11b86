"""A home-built digitizer on a serial line, with selective resends."""

import time

import msgspec

from ..protocol.base.blocks import Block
from ..protocol.base.errors import InputError, MessageError
from ..protocol.site.schema import SerialSource, Site
from .sequencer import Sequencer
from .serial_format import Ack, Data, Idle, PacketScanner, Resend, encode_packet
from .serial_line import LineDriver

_ASK_AGAIN_S = 0.3  # time for a resend to arrive, so that the line is not filled with copies
_RESEND_TIMEOUT_S = (
    10.0  # of asking for a hole, before the frames behind it are recorded without it
)
_MOST_HELD_FRAMES = 2048  # behind a hole: 16 MiB of the largest frames
_MOST_ASKED_FRAMES = 64  # at one time, so that a long hole is filled from its start


def channel_order(site: Site, source: SerialSource) -> list[str]:
    """Frames number their channels, and the site file names them."""
    if source.channels:
        if len(set(source.channels)) < len(source.channels):
            raise InputError(f"source {source.id}: `channels` names one twice; correct it")
        return list(source.channels)
    if any(len(site.sources_of(group)) > 1 for group in site.groups_of(source)):
        raise InputError(
            f"source {source.id}: its groups also listen to other sources, so its channels are "
            "unknown. List them under `channels`, or give each group its `sources`"
        )
    return site.channels_of(source)


class SerialDriver(LineDriver):
    """Frames behind a hole are held back, so that samples are recorded in order."""

    def __init__(self, site: Site, source: SerialSource, place: bytes) -> None:
        self._names, self._source_id = channel_order(site, source), source.id
        self._reset()
        super().__init__(source)
        self._boot, expected = (
            msgspec.msgpack.decode(place, type=tuple[int | None, int]) if place else (None, 0)
        )
        self._order = Sequencer(expected)
        self._stop = expected
        self._owes_ack = False
        self._asked_s: dict[int, float] = {}
        self._heard_s = time.monotonic()
        self._stuck_s = 0.0

    def place(self) -> bytes:
        """The digitizer's boot id, and the number of the next frame."""
        return msgspec.msgpack.encode((self._boot, self._order.expected))

    def confirm(self) -> None:
        """Acknowledge what is recorded, and ask for the missing frames that are due."""
        if self._boot is None:
            return
        if self._owes_ack:
            self._write(b"\0" + encode_packet(Ack(self._boot, self._order.expected)))
            self._owes_ack = False
        now_s, allowance = time.monotonic(), _MOST_ASKED_FRAMES
        asked_s: dict[int, float] = {}
        for first, count in self._order.holes(self._stop):
            count = min(count, allowance)
            allowance -= count
            numbers = range(first, first + count)
            due = [
                n for n in numbers if now_s - self._asked_s.get(n, -_ASK_AGAIN_S) >= _ASK_AGAIN_S
            ]
            if due and not self.problem:
                self._write(encode_packet(Resend(self._boot, due[0], due[-1] + 1 - due[0])))
                self.resend_requests += 1
            asked_s |= {n: now_s if n in due else self._asked_s[n] for n in numbers}
        self._asked_s = asked_s

    def _reset(self) -> None:
        self._scanner = PacketScanner()

    def _take(self, received: bytes) -> list[Block]:
        blocks = []
        for packet in self._scanner.feed(received):
            if isinstance(packet, MessageError):
                self.rejections.note(packet)
            elif isinstance(packet, Data | Idle):
                if packet.boot != self._boot:
                    blocks += self._begin(packet)
                self._accept(packet)
        self.lost_frames = self._order.lost_frames
        return blocks + self._order.take()

    def _begin(self, packet: Data | Idle) -> list[Block]:
        """The digitizer has restarted, and what it had not sent is gone."""
        old = self._order
        old.give_up_before(self._stop)
        self._boot, self._order, self._stop = packet.boot, Sequencer(packet.oldest), packet.oldest
        self._order.lost_frames = old.lost_frames
        return old.take()

    def _accept(self, packet: Data | Idle) -> None:
        order, before = self._order, self._order.expected
        order.give_up_before(packet.oldest)
        self._stop = max(self._stop, packet.sequence + isinstance(packet, Data))
        has_room = len(order.held) < _MOST_HELD_FRAMES or packet.sequence == order.expected
        if isinstance(packet, Data) and has_room:  # else it is asked for again
            order.offer(packet.sequence, self._block(packet))
        self._owes_ack = True
        # Only time in which the digitizer was heard counts against a hole.
        waited_s, self._heard_s = min(1.0, time.monotonic() - self._heard_s), time.monotonic()
        is_stuck = order.held and order.expected == before
        self._stuck_s = self._stuck_s + waited_s if is_stuck else 0.0
        if self._stuck_s > _RESEND_TIMEOUT_S:
            order.give_up_before(self._stop)

    def _block(self, data: Data) -> Block:
        numbers = range(data.first_channel, data.first_channel + len(data.samples))
        names = tuple(
            self._names[n] if n < len(self._names) else f"{self._source_id}#{n}" for n in numbers
        )
        rate_hz = data.rate[0] / data.rate[1]
        return Block(names, data.start_ns, rate_hz, data.samples, data.timing_quality)
