"""From a driver to the disk, and how that is going."""

import logging
import time
from dataclasses import replace

from ..protocol.base.blocks import Block, is_gps_rollover
from ..protocol.base.rhythm import Rhythm, allowance_s
from ..protocol.base.times import format_duration, format_time
from ..protocol.base.units import MIN_RATE_HZ
from ..protocol.formats.coverage import some_of
from ..protocol.messages.status import Alarm, Rejected, SourceStatus
from ..protocol.site.schema import Site, Source
from ..protocol.storage.folder import WRITE_ERRORS
from ..protocol.storage.recording import Recording
from .channel_names import ChannelNames
from .disk_budget import DiskBudget
from .interface import Driver

_SILENCE_S = 5.0  # before an alarm; a pause between a digitizer's packets must not raise one
_RETRY_S = 0.5  # between writes to a disk that has failed, so that it is not tried on every turn
_MOST_HELD_BYTES = 64 * 2**20  # while the disk takes nothing; a small computer can spare this much
_BLOCK_OVERHEAD_BYTES = 1024  # allows for Python's objects, so that tiny blocks count too
_logger = logging.getLogger(__name__)


class Recorder:
    """While the disk takes nothing, blocks wait in memory and none is acknowledged."""

    def __init__(self, site: Site, source: Source, driver: Driver, recording: Recording) -> None:
        self._source, self._driver, self._recording = source, driver, recording
        self._budget = DiskBudget(recording, site.recording, is_live=source.kind != "files")
        self._names = ChannelNames(site.channels_of(source))
        self._rhythm = Rhythm(len(self._names.wanted))
        self._held: list[Block] = []
        self._held_bytes = 0
        self._place = recording.place_of(source.kind)
        self.is_done = driver.ended and recording.newest > 0
        self._write_error: Exception | None = None
        self._retry_s = 0.0
        self._heard_s, self._heard_ns = time.monotonic(), time.time_ns()
        self._last_start_ns: int | None = None
        self._logged: set[tuple[str, str]] = set()

    def turn(self, timeout_s: float) -> None:
        """Read from the driver unless memory is full, and record what is held."""
        if self._held_bytes < _MOST_HELD_BYTES and not self._driver.ended:
            self._hold(self._driver.read(timeout_s))
        else:
            time.sleep(timeout_s)
        if time.monotonic() >= self._retry_s:
            self.flush()

    def flush(self) -> None:
        """Write the held blocks with the driver's place. Only if that works, confirm them."""
        place, is_end = self._driver.place(), self._driver.ended and not self.is_done
        if self._held or is_end or place != self._place:
            try:
                self._recording.record(self._held, self._source.kind, place, is_end=is_end)
            except WRITE_ERRORS as error:
                self._write_error, self._retry_s = error, time.monotonic() + _RETRY_S
                return
            self._held, self._held_bytes, self._place, self._write_error = [], 0, place, None
            self.is_done = self._driver.ended
        self._driver.confirm()

    @property
    def unrecorded_blocks(self) -> int:
        """How many wait in memory, and would be lost by stopping now."""
        return len(self._held)

    def status(self, link_rejected: Rejected) -> SourceStatus:
        """Call it once a second: it also tends the budget."""
        try:
            self._budget.tend()
        except WRITE_ERRORS as error:
            self._write_error = error if self._held else self._write_error
        offered = self._driver.offered_channels()
        self._names.offer(self._source.rename.get(name, name) for name in offered)
        alarms = [*self._input_alarms(), *self._disk_alarms()]
        for alarm in alarms:
            if (alarm.code, alarm.level) not in self._logged:
                _logger.warning("%s", alarm.message)
        self._logged = {(alarm.code, alarm.level) for alarm in alarms}
        driver = self._driver
        return SourceStatus(
            id=self._source.id,
            address=driver.address,
            silent_s=None if self._last_start_ns is None else time.monotonic() - self._heard_s,
            rejected=driver.rejections.report(),
            link_rejected=link_rejected,
            resend_requests=driver.resend_requests,
            lost_frames=driver.lost_frames,
            recorded_bytes=self._recording.used_bytes,
            room_s=self._budget.room_s,
            alarms=tuple(alarms),
            record_s=self._record_s,
            unnamed=self._names.unnamed(),
        )

    @property
    def _record_s(self) -> float:
        return self._rhythm.record_s or self._driver.first_record_s

    def _hold(self, blocks: list[Block]) -> None:
        for block in blocks:
            if rename := self._source.rename:
                names = tuple(rename.get(name, name) for name in block.channels)
                block = replace(block, channels=names) if len(set(names)) == len(names) else block
            self._held.append(block)
            self._held_bytes += block.samples.nbytes + _BLOCK_OVERHEAD_BYTES
            self._names.hear(block.channels, block.rate_hz >= MIN_RATE_HZ)
            if block.rate_hz >= MIN_RATE_HZ:  # a slow channel of health fills a record in hours
                self._rhythm.hear(block, len(block.channels))
        if blocks:
            self._heard_s, self._heard_ns = time.monotonic(), time.time_ns()
            self._last_start_ns = blocks[-1].start_ns

    def _input_alarms(self) -> list[Alarm]:
        driver, alarms = self._driver, []
        silent_s = time.monotonic() - self._heard_s
        is_excused = driver.ended or self._write_error
        if driver.problem:
            alarms.append(Alarm("no_input", driver.problem))
        elif silent_s > _SILENCE_S + allowance_s(self._record_s) and not is_excused:
            message = (
                f"No data on {driver.address} since {format_time(self._heard_ns)[:19]}Z "
                f"({format_duration(silent_s)}): check the digitizer and its cable"
            )
            alarms.append(Alarm("no_data", message))
        if self._names.are_all_absent and (unnamed := self._names.unnamed()):
            message = (
                f"{driver.address} gives {some_of(list(unnamed))}, but "
                f"the site file names {some_of(self._names.wanted)}: correct it, or add `rename`"
            )
            alarms.append(Alarm("unknown_channels", message[:2000]))
        stamp_ns = self._last_start_ns
        if stamp_ns is not None and is_gps_rollover(stamp_ns - self._heard_ns):
            message = (
                f"The digitizer's date is {format_time(stamp_ns)[:10]}, a GPS week rollover: "
                "its samples are kept under that date. Update its receiver"
            )
            alarms.append(Alarm("date", message))
        return alarms

    def _disk_alarms(self) -> list[Alarm]:
        if not self._write_error:
            return self._budget.alarms()
        fate = (
            "New samples wait in memory"
            if self._held_bytes < _MOST_HELD_BYTES
            else "Memory is full too, and what the digitizer cannot hold is being LOST"
        )
        message = (
            f"Cannot record to {self._recording.path} ({self._write_error}): "
            f"the disk is full or failing. {fate}: make room now"
        )
        return [Alarm("disk_full", message)]
