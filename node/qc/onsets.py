"""Since when a sensor that an epoch speaks against may have been bad."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from ...protocol.base.units import MAX_TIME_NS, SECOND_NS
from ...wavefield.spectra.epoch import Epoch
from ..model.doubt import MISCALIBRATED, SUSPECT, Doubt

_EPOCHS_TO_RAISE = 3  # the longest that a check on epochs waits, once its fault shows
_DISTURBED_NS = 5 * SECOND_NS  # an epoch, and the frame before it


@dataclass(eq=False)
class Onsets:
    """A fault may begin late in an epoch that still passes, or while the ground lies still."""

    passed_ns: dict[int, int] = field(default_factory=dict)
    """For each sensor, the start of the last epoch in which it moved with its neighbours."""
    disturbed_ns: dict[int, int] = field(default_factory=dict)
    """For those with recent spikes or hum, when they last had any."""

    def doubts(
        self,
        epoch: Epoch,
        suspects: Iterable[int],
        corrected: Iterable[int],
        flagged: Mapping[str, Iterable[int]],
    ) -> tuple[Doubt, ...]:
        """All are new with this epoch. A mere suspect may only have been knocked just now."""
        length_ns = epoch.end_ns - epoch.start_ns
        shown_ns = epoch.end_ns - (_EPOCHS_TO_RAISE + 1) * length_ns
        onsets = [(SUSPECT, n, max(self._of(n), epoch.start_ns - length_ns)) for n in suspects]
        onsets += [(MISCALIBRATED, n, self._of(n)) for n in corrected]
        onsets += [
            (code, n, min(self._of(n), shown_ns)) for code, own in flagged.items() for n in own
        ]
        return tuple(Doubt(code, (n,), from_ns, epoch.end_ns) for code, n, from_ns in onsets)

    def note_passed(self, epoch: Epoch, sensors: Iterable[int]) -> None:
        """These have moved with their neighbours."""
        self.passed_ns |= dict.fromkeys(sensors, epoch.start_ns)

    def note_disturbed(self, doubts: Iterable[Doubt], now_ns: int) -> None:
        """Call it each second, with the doubts that spikes and hum have raised."""
        recent = {n: ns for n, ns in self.disturbed_ns.items() if now_ns - ns < _DISTURBED_NS}
        self.disturbed_ns = recent | {n: now_ns for doubt in doubts for n in doubt.sensors}

    def _of(self, sensor: int) -> int:
        return self.passed_ns.get(sensor, -MAX_TIME_NS)
