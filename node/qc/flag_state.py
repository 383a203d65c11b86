"""Flags that rise on lasting evidence, clear when it has gone, and say what to do."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...protocol.messages.reports import Flag
from ...protocol.site.schema import COMPONENTS
from ...wavefield.arrays import Mask

SavedFlags = dict[str, tuple[list[bool], list[float]]]


@dataclass(frozen=True)
class Rule:
    windows_to_raise: float
    windows_to_clear: int
    advice: str
    """With {} for the components."""
    memory: float = 0.0
    """The share of the evidence for a fault that outlasts a window without any."""


class FlagBoard:
    """For each code and channel, whether a flag stands, and how long the evidence has differed."""

    def __init__(self, sensor_ids: Sequence[str], rules: Mapping[str, Rule]) -> None:
        self._sensor_ids, self._rules = sensor_ids, rules
        self._raised = {code: np.zeros(3 * len(sensor_ids), dtype=np.bool_) for code in rules}
        self._contrary = {code: np.zeros(3 * len(sensor_ids)) for code in rules}
        self._stirred: set[str] = set()
        """The codes with any flag or evidence. The others cost no time."""

    def observe(self, code: str, faulty: Mask, judged: Mask | bool = True) -> None:
        """One window's evidence, by channel. Those that could not be judged stay as they are."""
        if code not in self._stirred and not np.count_nonzero(faulty):
            return
        rule, raised, contrary = self._rules[code], self._raised[code], self._contrary[code]
        if raised.any():  # a sensor's components clear together, or its flag would flicker
            faulty = faulty.ravel() | (raised & np.repeat(faulty.reshape(-1, 3).any(axis=1), 3))
        differs = faulty.ravel() != raised
        faded = np.where(raised | (contrary < 0.1), 0, rule.memory * contrary)
        np.copyto(contrary, np.where(differs, contrary + 1, faded), where=np.ravel(judged))
        flips = contrary >= np.where(raised, rule.windows_to_clear, rule.windows_to_raise)
        raised ^= flips
        contrary[flips] = 0
        (self._stirred.add if raised.any() or contrary.any() else self._stirred.discard)(code)

    def conclude(self, windows: int) -> None:
        """At the end of a record too short for the rules, raise what all its windows showed."""
        for code, raised in self._raised.items():
            raised |= self._contrary[code] >= max(windows, 1)

    def raised(self, code: str) -> Mask:
        """Shape (sensors, 3)."""
        return self._raised[code].reshape(-1, 3)

    def sensors_with(self, *codes: str) -> frozenset[int]:
        if not self._stirred:
            return frozenset()
        stirred = [self._raised[code] for code in codes if code in self._stirred]
        return frozenset(n // 3 for raised in stirred for n in np.flatnonzero(raised).tolist())

    def flags(self) -> list[Flag]:
        """A fault on a component of every sensor is the group's, and is flagged once."""
        flags = []
        for code, rule in self._rules.items():
            if code not in self._stirred or not (raised := self.raised(code)).any():
                continue
            shared = np.all(raised, axis=0) & (len(raised) > 1)
            for name, row in [
                (None, shared),
                *zip(self._sensor_ids, raised & ~shared, strict=True),
            ]:
                if row.any():
                    flags.append(make_flag(code, name, row, rule.advice))
        return flags

    def save(self) -> SavedFlags:
        return {
            code: (self._raised[code].tolist(), self._contrary[code].tolist())
            for code in self._rules
        }

    def restore(self, saved: SavedFlags) -> None:
        for code in saved.keys() & self._rules.keys():
            self._raised[code][:], self._contrary[code][:] = saved[code]
            self._stirred.add(code)


def make_flag(code: str, sensor: str | None, components: Mask, advice: str) -> Flag:
    letters = "".join(c for c, is_on in zip(COMPONENTS, components, strict=True) if is_on)
    message = advice.format(", ".join(letters) + ("" if sensor else " of every sensor"))
    return Flag(code, sensor, letters, message[0].upper() + message[1:])
