"""Flags that rise on lasting evidence, clear when it has gone, and say what to do."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..protocol.reports import Flag
from ..protocol.site import COMPONENTS
from ..wavefield.arrays import Mask


@dataclass(frozen=True)
class _Rule:
    windows_to_raise: int
    windows_to_clear: int
    advice: str


_RULES = {
    "dead": _Rule(3, 3, "no signal on {}: check the plug, the cable and the geophone"),
    "clipped": _Rule(1, 10, "clipping on {}: lower the gain, or move the shot away"),
    "gap": _Rule(1, 5, "samples missing on {}: check the cable, the power and the link"),
    "timing": _Rule(1, 10, "time or rate of {} out of step: check the digitizer's clock"),
}


class FlagBoard:
    """For each code and channel, whether a flag stands, and how long the evidence has differed."""

    def __init__(self, sensor_ids: Sequence[str]) -> None:
        self._sensor_ids = sensor_ids
        shape = (len(_RULES), 3 * len(sensor_ids))
        self._raised = np.zeros(shape, dtype=np.bool_)
        self._contrary = np.zeros(shape, dtype=np.int64)

    def observe(self, code: str, faulty: Mask, judged: Mask | bool = True) -> None:
        """One window's evidence. Channels that could not be judged stay as they are."""
        rule, row = _RULES[code], list(_RULES).index(code)
        raised, contrary = self._raised[row], self._contrary[row]
        contrary[:] = np.where(judged, (contrary + 1) * (faulty != raised), contrary)
        flips = contrary >= np.where(raised, rule.windows_to_clear, rule.windows_to_raise)
        raised ^= flips
        contrary[flips] = 0

    def raised(self, code: str) -> Mask:
        """Shape (sensors, 3)."""
        raised: Mask = self._raised[list(_RULES).index(code)].reshape(-1, 3)
        return raised

    def flags(self) -> list[Flag]:
        """A fault on a component of every sensor is the group's, and is flagged once."""
        flags = []
        for code in _RULES:
            raised = self.raised(code)
            shared = np.all(raised, axis=0) & (len(raised) > 1)
            if shared.any():
                flags.append(_flag(code, None, shared))
            own = raised & ~shared
            by_sensor = zip(self._sensor_ids, own, strict=True)
            flags += [_flag(code, name, row) for name, row in by_sensor if row.any()]
        return flags

    def save(self) -> dict[str, tuple[list[bool], list[int]]]:
        rows = zip(self._raised.tolist(), self._contrary.tolist(), strict=True)
        return dict(zip(_RULES, rows, strict=True))

    def restore(self, saved: dict[str, tuple[list[bool], list[int]]]) -> None:
        for row, code in enumerate(_RULES):
            if code in saved:
                self._raised[row], self._contrary[row] = saved[code]


def _flag(code: str, sensor: str | None, components: Mask) -> Flag:
    letters = "".join(c for c, is_on in zip(COMPONENTS, components, strict=True) if is_on)
    what = ", ".join(letters) + ("" if sensor else " of every sensor")
    message = _RULES[code].advice.format(what)
    return Flag(code, sensor, letters, message[0].upper() + message[1:])
