"""Since when a sensor that an epoch speaks against may have been bad."""

from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from ...protocol.base.units import MAX_TIME_NS, SECOND_NS
from ...protocol.messages.flags import FlagCode
from ...wavefield.qc.comparison import Comparison
from ...wavefield.qc.tears import Tear
from ...wavefield.spectra.epoch import Epoch
from ..model.doubt import MISCALIBRATED, SUSPECT, Doubt
from ..model.grid import STEP_NS

_EPOCHS_TO_RAISE = 3  # the longest that a check on epochs waits, once its fault shows
_DISTURBED_NS = 5 * SECOND_NS  # an epoch, and the frame before it


@dataclass(eq=False)
class Onsets:
    """A fault may begin late in an epoch that still passes, or while the ground lies still."""

    passed_ns: dict[int, int] = field(default_factory=dict)
    """For each sensor, the start of the last epoch in which it moved with its neighbours."""
    disturbed_ns: dict[int, int] = field(default_factory=dict)
    """For those with recent spikes or hum, when they last had any."""

    def take(
        self,
        epoch: Epoch,
        found: Comparison,
        tears: Mapping[int, Tear],
        flagged: Iterable[tuple[str, int]],
        doubted: Container[int],
    ) -> tuple[Doubt, ...]:
        """The doubts that are new with this epoch. `flagged` are the codes that it has raised, each
        with its sensor, and `doubted` the sensors that were in doubt already."""
        length_ns = epoch.end_ns - epoch.start_ns
        is_odd = found.suspects | found.is_doubtful | (found.noisy | found.weak).any(axis=1)
        # A mere suspect may only have been knocked just now.
        onsets = [
            (SUSPECT, n, max(self._of(n), epoch.start_ns - length_ns))
            for n in np.flatnonzero(is_odd).tolist()
            if n not in doubted
        ]
        shown_ns = epoch.start_ns - _EPOCHS_TO_RAISE * length_ns
        onsets += [(code, n, min(self._of(n), shown_ns)) for code, n in flagged]
        onsets += [
            (MISCALIBRATED, n, self._of(n))
            for n in found.corrections
            if n not in found.judged_tears
        ]
        onsets += [
            (FlagCode.TIMING.value, n, round(tears[n].since_s * SECOND_NS) - STEP_NS)
            for n, has_spoiled in found.judged_tears.items()
            if has_spoiled
        ]
        self.passed_ns |= dict.fromkeys(np.flatnonzero(found.passed).tolist(), epoch.start_ns)
        return tuple(Doubt(code, (n,), from_ns, epoch.end_ns) for code, n, from_ns in onsets)

    def note_disturbed(self, doubts: Iterable[Doubt], now_ns: int) -> None:
        """Call it each second, with the doubts that spikes and hum have raised."""
        recent = {n: ns for n, ns in self.disturbed_ns.items() if now_ns - ns < _DISTURBED_NS}
        self.disturbed_ns = recent | {n: now_ns for doubt in doubts for n in doubt.sensors}

    def _of(self, sensor: int) -> int:
        return self.passed_ns.get(sensor, -MAX_TIME_NS)
