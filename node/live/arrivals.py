"""When each channel's blocks come, by the node's clock, and which are overdue for their rhythm."""

import time
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from ...protocol.base.blocks import Block
from ...protocol.base.rhythm import Rhythm, allowance_s
from ...protocol.base.times import format_duration
from ...protocol.base.units import SECOND_NS
from ...protocol.formats.coverage import most_alike, some_of
from ...protocol.messages.flags import FlagCode
from ...protocol.messages.status import Alarm, GroupStatus
from ...protocol.site.schema import COMPONENTS, Group
from ...wavefield.arrays import Mask, Real, as_index, known_median

_LATE_BLOCK_S = 0.5  # beyond a record's length: a source that goes on has sent again by then
_AHEAD_S = 0.5  # no sample comes before it is taken, and a node's clock is truer than this


class Flow(NamedTuple):
    """How one source's blocks reach the node."""

    silent_s: float
    record_s: float
    unnamed: tuple[str, ...]
    """As in its status."""


class Arrivals:
    """`silence_s` and `wait_s` are the site's limits, for blocks of up to half a second."""

    def __init__(self, group: Group, silence_s: float, wait_s: float, *, is_live: bool) -> None:
        self._group, self._is_live = group, is_live
        self._silence_s, self._wait_s = silence_s, wait_s
        self._numbers = {channel: number for number, channel in enumerate(group.channels)}
        self._rows_of = lru_cache(maxsize=len(group.channels))(self._find_rows)
        count = len(group.channels)
        self._rhythm, self._heard_s = Rhythm(count), np.full(count, time.monotonic())
        self._carriers = np.full(count, "", dtype=object)
        """The source that each channel last came from."""
        self.delay_s: Real = np.full(count, np.nan)
        """From each channel's last sample to its arrival."""

    def hear(self, block: Block, source_id: str) -> None:
        """Note that a block has come just now."""
        rows, count = self._rows_of(block.channels)
        if not self._rhythm.record_s:  # the others are due from the first on
            self._heard_s[:] = time.monotonic()
        self._rhythm.hear(block, count)
        self._heard_s[rows], self._carriers[rows] = time.monotonic(), source_id
        if self._is_live:
            self.delay_s[rows] = (time.time_ns() - block.end_ns) / SECOND_NS

    def silent_s(self) -> Real:
        """For how long each channel has been."""
        return np.asarray(time.monotonic() - self._heard_s)

    def allowance_s(self) -> Real:
        """What the length of its records adds to each channel's limits on silence."""
        rhythm = self._rhythm
        return np.where(self._carriers == "", rhythm.first_allowance_s, rhythm.allowance_s)

    def added_to(self, status: GroupStatus, flows: Mapping[str, Flow]) -> GroupStatus:
        """With what the arrivals show. `flows` are those of the sources that may carry it."""
        silent_s, allowed_s = self.silent_s(), self.allowance_s()
        if not self._rhythm.record_s:
            allowed_s += allowance_s(max((one.record_s for one in flows.values()), default=0))
        stopped = {
            name for name, flow in flows.items() if flow.silent_s > flow.record_s + _LATE_BLOCK_S
        }
        carriers = set(self._carriers) - {""}
        # Half the limit, as the hub also waits for the whole of it since the last QC record.
        is_silent = silent_s.min() > self._silence_s / 2 + allowed_s[silent_s.argmin()]
        is_overdue = silent_s > self._silence_s + allowed_s
        alarms = [*self._misnamed(is_overdue & (self._carriers == ""), flows), *self._ahead()]
        if not is_silent:
            alarms += self._overdue(is_overdue, silent_s, stopped)
        delay_s = float(known_median(self.delay_s))
        return replace(
            status,
            alarms=(*status.alarms, *alarms),
            pause_s=0.0 if is_silent else self._wait_s + 2 * float(allowed_s.max()),
            sources=tuple(sorted(carriers)),
            is_cut_off=bool(is_silent and carriers <= stopped),
            delay_s=delay_s if np.isfinite(delay_s) else None,
        )

    def _find_rows(self, channels: tuple[str, ...]) -> tuple[slice | list[int], int]:
        numbers = [self._numbers[name] for name in channels if name in self._numbers]
        return as_index(numbers) if numbers else [], len(numbers)

    def _by_sensor(self, channels: Mask) -> Iterator[tuple[str, list[int], str]]:
        """Each sensor that has any of these: its id, their numbers and their letters."""
        for sensor in np.flatnonzero(channels.reshape(-1, 3).any(axis=1)).tolist():
            rows = [row for row in range(3 * sensor, 3 * sensor + 3) if channels[row]]
            yield self._group.sensor[sensor].id, rows, "".join(COMPONENTS[n % 3] for n in rows)

    def _overdue(self, channels: Mask, silent_s: Real, stopped: set[str]) -> Iterator[Alarm]:
        for sensor, rows, letters in self._by_sensor(channels):
            silence, carriers = format_duration(silent_s[rows].max()), set(self._carriers[rows])
            message = f"No data on {', '.join(letters)} for {silence}: {FlagCode.GAP.advice}"
            source = min(carriers) if carriers <= stopped else ""
            yield Alarm(FlagCode.GAP.value, message, "fault", (sensor,), letters, source)

    def _misnamed(self, never_heard: Mask, flows: Mapping[str, Flow]) -> Iterator[Alarm]:
        carrier_of = {name: source for source, flow in flows.items() for name in flow.unnamed}
        if not (carrier_of and never_heard.any()):
            return
        absent = [self._group.channels[row] for row in np.flatnonzero(never_heard)]
        alike = most_alike(carrier_of, absent)
        source = carrier_of[alike[0]]
        carried = [name for name in alike if carrier_of[name] == source]
        message = (
            f"Nothing has come as {some_of(absent)}, but source {source} carries "
            f"{some_of(carried)}, which the site file lacks: correct `channels`, or add `rename`. "
            "If those are other sensors, check this digitizer's power and link"
        )
        yield Alarm("unknown_channels", message[:2000], sensors=named(self._group, never_heard)[1])

    def _ahead(self) -> Iterator[Alarm]:
        """Stamps from the future. Most channels' are not, so the node's clock is right."""
        if known_median(self.delay_s) > -_AHEAD_S / 2:
            for sensor, rows, letters in self._by_sensor(self.delay_s < -_AHEAD_S):
                lead = format_duration(-self.delay_s[rows].min())
                message = (
                    f"The stamps of {', '.join(letters)} are {lead} ahead: {FlagCode.TIMING.advice}"
                )
                yield Alarm(FlagCode.TIMING.value, message, "fault", (sensor,), letters)


def named(group: Group, channels: Mask) -> tuple[str, tuple[str, ...]]:
    """These channels in words, and their sensors as an alarm holds them."""
    if channels.all():
        return "every channel", ()
    found = [(group.sensor[n // 3].id, COMPONENTS[n % 3]) for n in np.flatnonzero(channels)]
    return some_of([" ".join(one) for one in found]), tuple(dict.fromkeys(one[0] for one in found))
