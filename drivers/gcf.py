"""A Guralp digitizer on a serial line, with block recovery."""

import time
import zlib

import msgspec

from ..protocol.base.blocks import Block
from ..protocol.base.errors import MessageError
from ..protocol.site.schema import GcfSource
from .gcf_format import Frame, FrameScanner, decode_block
from .sequencer import Sequencer
from .serial_line import LineDriver

_SEQUENCE_MODULUS = 256  # frames: GCF's sequence number is one byte
_QUIET_S = 0.05  # a pause so long means that the digitizer has sent its frame, and awaits a reply
_NOISE_OF_A_FRAME_BYTES = 8  # fewer stray bytes are a glitch on the line, not a broken frame
_MOST_FAILED_REQUESTS = 12  # for one frame; after so many, the digitizer cannot send it again
_LONGEST_HOLD_S = 5.0  # on a silent line, frames behind a hole are then recorded without it


class GcfDriver(LineDriver):
    """Sequence numbers wrap every 256 frames, so a frame's hash tells a repeat from a new one."""

    def __init__(self, source: GcfSource, place: bytes) -> None:
        self._reset()
        super().__init__(source)
        expected, self._hashes = (
            msgspec.msgpack.decode(place, type=tuple[int | None, dict[int, int]])
            if place
            else (None, {})
        )
        self._order = None if expected is None else Sequencer(expected)
        self._held_hashes: dict[int, int] = {}
        self._latest = Frame(0, bytes(8), is_whole=False)
        self._unanswered: list[Frame] = []
        self._failed_requests = 0
        self._heard_s = time.monotonic()

    def place(self) -> bytes:
        """The next frame's number, and the hashes of those already given."""
        return msgspec.msgpack.encode((self._order and self._order.expected, self._hashes))

    def confirm(self) -> None:
        """Acknowledge the recorded frames, or ask again for the first that is missing."""
        unanswered, self._unanswered = self._unanswered, []
        for frame in unanswered:
            is_last = frame is unanswered[-1]
            if self._order and (self._order.held or not frame.is_whole):
                if is_last:
                    self._ask_again(frame, self._order.expected)
            elif frame.is_whole:
                self._write(frame.reply())
            elif is_last:
                self._ask_again(frame, frame.sequence)

    def _reset(self) -> None:
        self._scanner = FrameScanner()

    def _take(self, received: bytes) -> list[Block]:
        now_s = time.monotonic()
        self._heard_s = now_s if received else self._heard_s
        for frame in self._scanner.feed(received):
            self._accept(frame)
        if self._scanner.noise_bytes >= _NOISE_OF_A_FRAME_BYTES:
            self._on_noise(now_s - self._heard_s)
        if not self._order:
            return []
        if self._order.held and (
            self._failed_requests > _MOST_FAILED_REQUESTS or now_s - self._heard_s > _LONGEST_HOLD_S
        ):
            self._give_up(self._order, min(self._order.held))
        return self._order.take()

    def _on_noise(self, quiet_s: float) -> None:
        """A frame with a broken header shows only as noise."""
        if quiet_s > _QUIET_S or self._scanner.noise_bytes > 2**12:
            self._count_noise()
            if self._order and quiet_s > _QUIET_S:
                self._unanswered.append(Frame(0, self._latest.raw, is_whole=False))

    def _count_noise(self) -> None:
        if self._scanner.noise_bytes >= _NOISE_OF_A_FRAME_BYTES:
            self.rejections.note("bytes that are no GCF frame: check the cable, and `baud`")
        self._scanner.noise_bytes = 0

    def _accept(self, frame: Frame) -> None:
        try:
            if not frame.is_whole:
                raise MessageError("a GCF frame failed its checksum: check the cable")
            block = decode_block(frame.raw)
        except MessageError as error:
            self.rejections.note(error)
            self._unanswered.append(Frame(frame.sequence, frame.raw, is_whole=False))
            self._scanner.noise_bytes = -len(frame.raw) - 5  # this frame's are accounted for
            return
        self._count_noise()
        self._latest = frame
        self._unanswered.append(frame)
        digest = zlib.crc32(frame.raw)
        if digest in (self._hashes.get(frame.sequence), self._held_hashes.get(frame.sequence)):
            return
        order = self._order = self._order or Sequencer(frame.sequence)
        number = order.expected + (frame.sequence - order.expected) % _SEQUENCE_MODULUS
        if number in order.held:  # the digitizer has come round, and the hole is gone for good
            self._give_up(order, number)
            number = order.expected + (frame.sequence - order.expected) % _SEQUENCE_MODULUS
        self._held_hashes[frame.sequence] = digest
        if number == order.expected:
            self._failed_requests = 0
        order.offer(number, block)
        self._note_released(order)

    def _give_up(self, order: Sequencer, number: int) -> None:
        order.give_up_before(number)
        self.lost_frames, self._failed_requests = order.lost_frames, 0
        self._note_released(order)

    def _note_released(self, order: Sequencer) -> None:
        """Only a frame that is on its way to the disk may count as known after a restart."""
        for sequence in self._held_hashes.keys() - {
            number % _SEQUENCE_MODULUS for number in order.held
        }:
            self._hashes[sequence] = self._held_hashes.pop(sequence)

    def _ask_again(self, frame: Frame, number: int) -> None:
        self._write(frame.reply(wanted=number % _SEQUENCE_MODULUS))
        self.resend_requests += 1
        self._failed_requests += 1
