"""Runs every check on its own kind of window, and says which sensors the filters should avoid."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ...protocol.messages.flags import FlagCode
from ...protocol.messages.reports import Flag
from ...wavefield.arrays import Mask, as_index
from ...wavefield.calibration.responses import Responses
from ...wavefield.qc.comparison import NeighbourHistory
from ...wavefield.qc.levels import lone_sensors
from ...wavefield.qc.neighbours import NeighbourCheck
from ...wavefield.spectra.epoch import Epoch, Motion
from ..model.calibration_file import plantings
from ..model.check_result import CheckResult
from ..model.doubt import MISCALIBRATED, SUSPECT, Doubt
from ..model.grid import STEP_NS, Step
from ..model.layout import Layout
from ..model.model import Model
from .check import Evidence
from .checks import CHECKS
from .flag_state import FlagState, SavedFlags
from .onsets import Onsets
from .stamps import StampHistory, StampWatch
from .statistics import ChannelStatistics, Second, StepStatistics
from .windows import Calibration, ComparedEpoch, Seconds, Stamps

_FEWEST_EPOCHS_FOR_RULES = 3  # no check on epochs raises its flag sooner
_DISTURB = (FlagCode.SPIKY, FlagCode.HUM)
_EXPLAIN_NOISE = (FlagCode.CLIPPED, FlagCode.SPIKY, FlagCode.HUM, FlagCode.TIMING, FlagCode.DEAD)


@dataclass(frozen=True, eq=False)
class SavedChecks:
    """Quality control's part of a checkpoint."""

    flags: dict[str, SavedFlags]
    """By the name of each check."""
    neighbours: NeighbourHistory
    stamps: StampHistory | None = None
    onsets: Onsets = field(default_factory=Onsets)


class QualityControl:
    """All the checks of one group."""

    def __init__(self, layout: Layout, band_hz: tuple[float, float]) -> None:
        self._layout = layout
        self._states = {check.__name__: FlagState(check(layout, band_hz)) for check in CHECKS}
        self._on_seconds, self._on_stamps, self._on_epochs, self._on_calibrations = (
            [state for state in self._states.values() if state.check.window is window]
            for window in (Seconds, Stamps, ComparedEpoch, Calibration)
        )
        self._statistics = ChannelStatistics(layout, [state.check for state in self._on_seconds])
        self._neighbours = NeighbourCheck(layout.offsets_m, layout.buried, layout.nominal, band_hz)
        self._stamps, self._onsets = StampWatch(layout, band_hz), Onsets()
        self._flags: tuple[Flag, ...] = ()
        self.left_out = frozenset[int]()
        """The sensors that the checks on seconds leave out."""

    def measure(self, steps: Sequence[Step]) -> list[StepStatistics]:
        """The statistics of steps that are at hand. No flag changes until `judge_step`."""
        return self._statistics.measure(steps)

    def judge_step(self, step: Step, statistics: StepStatistics) -> list[Doubt]:
        """If it ends a second, raise and clear flags, and say which samples are in doubt."""
        self._stamps.add(step, statistics.missing)
        filled = statistics.faults.get(FlagCode.GAP)
        doubts = (
            [] if filled is None else [Doubt.of(FlagCode.GAP, filled.repeat(3), *_around(step))]
        )
        if (second := statistics.second) is None:
            return doubts
        stamps, on_stamps = self._stamps.close_second()
        states = [one for one in self._on_stamps if stamps or not one.is_quiet]
        for state in states:
            nothing = Evidence(np.zeros_like(state.raised))
            state.observe(state.check.inspect(stamps, state.raised) if stamps else nothing)
        for state in self._on_seconds:
            evidence, faulty_rows = second.evidence[state.check]
            if second.row in faulty_rows or not state.is_quiet:
                states.append(state)
                doubts += _observe_second(state, evidence, second)
        self._onsets.note_disturbed([one for one in doubts if one.code in _DISTURB], second.end_ns)
        if states:
            self._update()
        return doubts + on_stamps

    def note_break(self, code: FlagCode) -> None:
        """A new segment has begun, after a gap or a jump of time or rate."""
        self._stamps.restore(None)
        state = next(state for state in self._on_seconds if state.check.code is code)
        state.observe(Evidence(np.ones_like(state.raised)))
        self._update()

    def judge_calibration(self, responses: Responses) -> None:
        """Raise and clear the flags on wiring and planting."""
        window = Calibration(plantings(self._layout, responses), responses.delay_s)
        for state in self._on_calibrations:
            state.observe(state.check.inspect(window, state.raised))
        self._update()

    def judge_epoch(self, epoch: Epoch, model: Model, is_last: bool) -> CheckResult | None:
        """Hold the sensors against their neighbours. None if too few of them are present."""
        motion, history = Motion(epoch, model.responses), self._neighbours.history
        vs = None if model.vs.status == "inferred" else model.vs.value  # that may be far too high
        tears, disturbed = self._stamps.tears(), self._if_few(frozenset(self._onsets.disturbed_ns))
        known = model.responses, vs, is_last, tears, disturbed
        if (found := self._neighbours.compare(epoch, motion, *known)) is None:
            return None
        sound = epoch.present & ~found.suspects & ~found.is_askew
        sound[[*self.left_out, *self.left_out_by_epochs(), *found.corrections]] = False
        usable = tuple(n for n in self._layout.surface if sound[n])
        energies = motion.power[as_index(usable) if usable else []].sum(axis=1)
        flagged = self._observe_epoch(ComparedEpoch(epoch, found, energies, model), is_last)
        self._stamps.settle({*found.judged_tears, *found.corrections})
        # One that was left out stays so until it has had a chance to show that it follows again.
        suspects = model.left_out & _sensors(found.unproven) | _sensors(found.suspects)
        return CheckResult(
            epoch,
            sound,
            usable,
            energies,
            found.moving.cells,
            found.corrections,
            found.estimated,
            frozenset(history.verified),
            (suspects - found.corrections.keys()) | self.left_out_by_epochs(),
            self.epoch_flags(),
            self._onsets.take(epoch, found, tears, flagged, model.left_out | disturbed),
        )

    def settle_tears(self, doubts: Sequence[Doubt], until_ns: int) -> None:
        """A stored doubt on a sensor's timing ends where the run that learned had judged it."""
        for doubt in doubts:
            if doubt.code == FlagCode.TIMING and doubt.until_ns <= until_ns:
                self._stamps.settle(doubt.sensors)

    def standing_doubts(
        self, model: Model, doubtful: frozenset[int], second: Second
    ) -> list[Doubt]:
        """On this second, from what the checks on epochs hold against the sensors."""
        found = {SUSPECT: tuple(sorted(doubtful))} if doubtful else {}
        if model.rough:
            found[MISCALIBRATED] = tuple(sorted(model.rough))
        if any(flag.code == FlagCode.UNDERSAMPLED for flag in model.flags):
            found[FlagCode.UNDERSAMPLED.value] = self._layout.surface
        return [Doubt(*one, second.start_ns, second.end_ns) for one in found.items()]

    def left_out_by_epochs(self) -> frozenset[int]:
        """The sensors that the flags of the checks on epochs leave out."""
        return _left_out_by(self._on_epochs)

    def epoch_flags(self) -> tuple[Flag, ...]:
        """The flags of the checks on epochs, which a model carries."""
        return tuple(flag for state in self._on_epochs for flag in state.flags())

    def flags(self, others: Sequence[Flag]) -> tuple[Flag, ...]:
        """All that stand, each fault once. A known fault is what makes a sensor noisy."""
        if not others:
            return self._flags
        return _distinct([*self._flags, *others])

    def sensors_to_avoid(self, doubtful: frozenset[int], faults: dict[str, Mask]) -> frozenset[int]:
        """Those that this step's products should do without. `faults` are the step's own."""
        if FlagCode.CLIPPED in faults:
            doubtful |= _sensors(faults[FlagCode.CLIPPED])
        return self.left_out | self._if_few(doubtful) if doubtful else self.left_out

    def save(self) -> SavedChecks:
        """For a checkpoint. Encode it at once, as it shares arrays that will change."""
        flags = {name: state.save() for name, state in self._states.items()}
        return SavedChecks(flags, self._neighbours.history, self._stamps.history, self._onsets)

    def restore(self, saved: SavedChecks) -> None:
        """A check that the saved state does not know starts anew."""
        for name in saved.flags.keys() & self._states.keys():
            self._states[name].restore(saved.flags[name])
        self._neighbours.history, self._onsets = saved.neighbours, saved.onsets
        self._stamps.restore(saved.stamps)
        self._update()

    def _observe_epoch(self, window: ComparedEpoch, is_last: bool) -> list[tuple[str, int]]:
        """Returns each code that has just been raised, with its sensor."""
        flagged, epochs = [], self._neighbours.history.epochs
        for state in self._on_epochs:
            before = state.sensors()
            state.observe(state.check.inspect(window, state.raised))
            if is_last and epochs < _FEWEST_EPOCHS_FOR_RULES and _leaves_out(state):
                state.conclude(epochs)
            flagged += [(state.check.code.value, n) for n in sorted(state.sensors() - before)]
        return flagged

    def _update(self) -> None:
        states = [*self._on_seconds, *self._on_stamps, *self._on_calibrations]
        states = [one for one in states if not one.is_quiet]
        self._flags = _distinct([flag for state in states for flag in state.flags()])
        dropped = [state for state in states if state.check.code.effect == "dropped"]
        self.left_out = self._if_few(_left_out_by([one for one in states if one not in dropped]))
        for state in filter(_leaves_out, dropped):
            self.left_out |= _sensors(lone_sensors(state.raised))

    def _if_few(self, sensors: frozenset[int]) -> frozenset[int]:
        """What ails most of the group is not mended by leaving sensors out."""
        surface = self._layout.surface
        return sensors if 2 * len(sensors.intersection(surface)) < len(surface) else frozenset()


def _observe_second(state: FlagState, evidence: Evidence, second: Second) -> list[Doubt]:
    faulty, judged, messages, harmful = evidence
    judged = judged if isinstance(judged, bool) else judged[second.row]
    state.observe(Evidence(faulty[second.row], judged, messages))
    channels = (faulty if harmful is None else harmful)[second.row]
    channels = channels | (state.raised.ravel() & state.check.is_lasting)
    span_ns = second.start_ns - STEP_NS, second.end_ns + STEP_NS
    is_spoiled = _leaves_out(state) and channels.any()
    return [Doubt.of(state.check.code, channels, *span_ns)] if is_spoiled else []


def _sensors(chosen: Mask) -> frozenset[int]:
    """Of a mask whose first axis runs over them."""
    return frozenset(chosen.nonzero()[0].tolist())


def _around(step: Step) -> tuple[int, int]:
    """What shows in a step may begin or end unseen in those beside it."""
    return (step.number - 1) * STEP_NS, (step.number + 2) * STEP_NS


def _leaves_out(state: FlagState) -> bool:
    return state.check.spoils_products and state.check.code.effect in ("left out", "dropped")


def _left_out_by(states: Sequence[FlagState]) -> frozenset[int]:
    return frozenset[int]().union(*(state.sensors() for state in states if _leaves_out(state)))


def _distinct(flags: list[Flag]) -> tuple[Flag, ...]:
    explained = {flag.sensor for flag in flags if flag.code in _EXPLAIN_NOISE}
    flags = [flag for flag in flags if flag.code != FlagCode.NOISY or flag.sensor not in explained]
    return tuple({(flag.code, flag.sensor, flag.components): flag for flag in flags}.values())
