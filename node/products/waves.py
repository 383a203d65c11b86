"""The frames of the steered filter, summed into a report on each second's waves."""

from dataclasses import dataclass
from operator import add

from ...protocol.base.units import SECOND_NS
from ...protocol.messages.reports import Waves
from ...wavefield.filters.wave_shares import FrameWaves


@dataclass
class _Second:
    energies: list[float]
    strongest: FrameWaves
    filter: str


class WaveSurvey:
    """A frame counts for the second that holds its middle."""

    def __init__(self) -> None:
        self._seconds: dict[int, _Second] = {}

    def add(self, middle_ns: int, frame: FrameWaves, filter_name: str) -> None:
        """Frames come in time order."""
        if (second := self._seconds.get(middle_ns // SECOND_NS)) is None:
            self._seconds[middle_ns // SECOND_NS] = _Second(frame.energies, frame, filter_name)
            return
        second.energies = list(map(add, second.energies, frame.energies))
        second.filter = filter_name
        if frame.strongest > second.strongest.strongest:
            second.strongest = frame

    def take(self, before_ns: float) -> list[Waves]:
        """The seconds that end by then, if they hold any energy."""
        reports = []
        while (
            self._seconds and ((number := next(iter(self._seconds))) + 1) * SECOND_NS <= before_ns
        ):
            if (second := self._seconds.pop(number)).energies[0] > 0:
                reports.append(_report(number, second))
        return reports


def _report(number: int, second: _Second) -> Waves:
    whole, *parts = second.energies
    p, s, surface, steered, trust = (round(part / whole, 3) for part in parts)
    name, wave = second.filter, second.strongest
    if name == "auto":
        name = "steered" if steered >= 0.5 else "taylor1"
    incidence, azimuth = (
        (wave.incidence_deg, wave.back_azimuth_deg) if wave.strongest else (None, None)
    )
    return Waves(number * SECOND_NS, incidence, azimuth, p, s, surface, name, steered, trust)
