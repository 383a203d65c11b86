"""A check's flags, which rise on lasting evidence, clear when it has gone, and say what to do."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...protocol.messages.reports import Flag
from ...wavefield.arrays import Mask, Real
from .check import Check, Evidence, letters

_FORGOTTEN_WINDOWS = 0.1  # of evidence: less no longer brings a flag forward, and is dropped


@dataclass(frozen=True, eq=False)
class SavedFlags:
    """One check's part of a checkpoint."""

    raised: Mask
    contrary: Real
    messages: dict[int | None, str]
    check: Any = None


class FlagState:
    """For each channel, whether the check's flag stands, and how long the evidence has differed."""

    def __init__(self, check: Check[Any]) -> None:
        self.check = check
        self._sensor_ids = [sensor.id for sensor in check.layout.group.sensor]
        self.raised: Mask = np.zeros((len(self._sensor_ids), 3), dtype=np.bool_)
        self._contrary: Real = np.zeros(self.raised.shape)
        self._messages: dict[int | None, str] = {}
        self.is_quiet = True
        """With no flag and no evidence, a clean window changes nothing, and can be skipped."""

    def observe(self, evidence: Evidence) -> None:
        """Take one window's evidence."""
        if self.is_quiet and not np.count_nonzero(evidence.faulty):
            return
        rule, raised, contrary = self.check.rule, self.raised, self._contrary
        faulty, judged = evidence.faulty.reshape(raised.shape), evidence.judged
        if rule.windows_to_clear > 1:  # components clear together, or the flag would flicker
            faulty = faulty | (raised & faulty.any(axis=1, keepdims=True))
        faded = np.where(raised | (contrary < _FORGOTTEN_WINDOWS), 0, rule.memory * contrary)
        judged = judged if isinstance(judged, bool) else judged.reshape(len(raised), -1)
        np.copyto(contrary, np.where(faulty != raised, contrary + 1, faded), where=judged)
        flips = contrary >= np.where(raised, rule.windows_to_clear, rule.windows_to_raise)
        raised ^= flips
        contrary[flips] = 0
        self.is_quiet = not (raised.any() or contrary.any())
        self._messages = {
            sensor: message
            for sensor, message in (self._messages | dict(evidence.messages)).items()
            if (raised if sensor is None else raised[sensor]).any()
        }

    def conclude(self, windows: int) -> None:
        """At the end of a record too short for the rule, raise what all its windows showed."""
        self.raised |= self._contrary >= max(windows, 1)

    def sensors(self) -> frozenset[int]:
        """Those with the flag on any component."""
        if self.is_quiet:
            return frozenset()
        return frozenset(np.flatnonzero(self.raised.any(axis=1)).tolist())

    def flags(self) -> list[Flag]:
        """A fault on a component of every sensor is the group's, and is flagged once."""
        if self.is_quiet or not self.raised.any():
            return []
        if None in self._messages:
            return [Flag(self.check.code.value, None, "", self._messages[None])]
        shared = np.all(self.raised, axis=0) & (len(self.raised) > 1 and not self._messages)
        rows = [(None, shared), *enumerate(self.raised & ~shared)]
        return [self._flag(sensor, letters(row)) for sensor, row in rows if row.any()]

    def save(self) -> SavedFlags:
        """With the check's own state."""
        return SavedFlags(self.raised, self._contrary, self._messages, self.check.save())

    def restore(self, saved: SavedFlags) -> None:
        """Go on from what `save` gave."""
        self.raised[:], self._contrary[:] = saved.raised, saved.contrary
        self._messages = dict(saved.messages)
        self.is_quiet = not (self.raised.any() or self._contrary.any())
        if saved.check is not None:
            self.check.restore(saved.check)

    def _flag(self, sensor: int | None, components: str) -> Flag:
        where = ", ".join(components) + (" of every sensor" if sensor is None else "")
        words = self._messages.get(sensor) or self.check.advise(self.check.finding)
        message = words.format(where)
        name = None if sensor is None else self._sensor_ids[sensor]
        return Flag(self.check.code.value, name, components, message[0].upper() + message[1:])
