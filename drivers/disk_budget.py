"""Keeping a recording within its budget and its disk, and saying so in good time."""

import shutil
import time
from collections import deque

from ..protocol.base.times import format_duration, format_size, format_time
from ..protocol.messages.status import Alarm
from ..protocol.site.schema import RecordingRules
from ..protocol.storage.folder import spare_bytes
from ..protocol.storage.recording import Recording

# The smaller of the two stays free. Nodes and the hub keep larger reserves, so that raw samples are
# the last to lose their room.
_RESERVE_SHARE, _RESERVE_BYTES = 0.05, 250 * 10**6
_WARN_AHEAD_S = 4 * 3600.0  # time for a crew to export, or to fetch another disk
_WARN_AT_SHARE = 0.8  # of the room; it also warns where no rate is known
# The least history that gives a rate of filling, and the most that is kept, so that the forecast
# follows a change.
_RATE_SPAN_S = (20, 600)
_PRUNING_TURN_S = 0.2  # of each second, so that deleting leaves time to read the source
# Deleting gives the disk nothing back, so more than this would be lost for no gain.
_SMALLEST_REUSE_BYTES = 2**20


class DiskBudget:
    """Exported blocks go first. Others go only under when_full = "overwrite", with an alarm."""

    def __init__(self, recording: Recording, rules: RecordingRules, *, is_live: bool) -> None:
        self._recording, self._rules, self._is_live = recording, rules, is_live
        self._history: deque[tuple[float, int, int]] = deque(maxlen=_RATE_SPAN_S[1])
        self._pruned_bytes = 0
        self.room_s: float | None = None

    def tend(self) -> None:
        """Call it once a second."""
        recording, until_s = self._recording, time.monotonic() + _PRUNING_TURN_S
        used_bytes = recording.used_bytes
        while min(self._rooms()) < 0 and time.monotonic() < until_s:
            may_overwrite = self._rules.when_full == "overwrite"
            if not recording.discard_oldest(exported=True) and not (
                may_overwrite and recording.discard_oldest(exported=False)
            ):
                break
        self._pruned_bytes += used_bytes - recording.used_bytes
        self._forecast()

    def alarms(self) -> list[Alarm]:
        """For room that is short or gone, and for blocks overwritten before an export."""
        recording, alarms = self._recording, []
        budget_bytes, disk_bytes = self._rooms()
        what = "The recording's budget" if budget_bytes < disk_bytes else "The disk"
        where = f"{recording.path} holds {format_size(recording.used_bytes)}"
        is_short = self._is_near(budget_bytes, disk_bytes) and not recording.has_exported_blocks()
        if is_short and min(budget_bytes, disk_bytes) < 0:
            advice = "export it, and what is exported will make room"
            alarms.append(Alarm("disk_low", f"{what} is used up. {where}: {advice}"))
        elif is_short:
            when = "soon" if self.room_s is None else f"in about {format_duration(self.room_s)}"
            message = f"{what} will be used up {when}. {where}: export it, or make room"
            alarms.append(Alarm("disk_low", message, "warning"))
        if lost := recording.discarded(exported=False):
            alarms.append(
                Alarm(
                    "overwritten",
                    f"{lost.blocks} blocks from {format_time(lost.start_ns)} to "
                    f"{format_time(lost.end_ns)} were overwritten before they were exported",
                    "warning",
                )
            )
        return alarms

    def _is_near(self, budget_bytes: float, disk_bytes: float) -> bool:
        used_bytes = self._recording.used_bytes
        if used_bytes > _WARN_AT_SHARE * (used_bytes + min(budget_bytes, disk_bytes)):
            return True
        return self.room_s is not None and self.room_s < _WARN_AHEAD_S

    def _rooms(self) -> tuple[float, float]:
        """The bytes left in the budget, and on the disk."""
        recording, budget_gb = self._recording, self._rules.budget_gb
        spare = spare_bytes(recording.path.parent, _RESERVE_SHARE, _RESERVE_BYTES)
        return (
            float("inf") if budget_gb is None else budget_gb * 1e9 - recording.used_bytes,
            max(spare, -_SMALLEST_REUSE_BYTES) + recording.reusable_bytes,
        )

    def _forecast(self) -> None:
        """The disk fills with all that is written to it, products and other drivers too."""
        now_s, written = time.monotonic(), self._recording.used_bytes + self._pruned_bytes
        free = shutil.disk_usage(self._recording.path.parent).free
        self._history.append((now_s, written, free))
        then_s, written_then, free_then = self._history[0]
        self.room_s = None
        if self._is_live and now_s - then_s >= _RATE_SPAN_S[0] and written > written_then:
            own = written - written_then
            # Another program's one-off copy must not pass for a trend.
            whole = max(own, free_then - free) if now_s - then_s > _RATE_SPAN_S[1] / 2 else own
            budget_bytes, disk_bytes = self._rooms()
            self.room_s = max(0.0, min(budget_bytes / own, disk_bytes / whole) * (now_s - then_s))
