"""What a group learns of its sensors and its ground, epoch by epoch.

Each epoch updates small statistics. The fits run on the reservoir: often at first and after any
change, then seldom. All of it follows data time, so a replay learns just what the live run did.
"""

import math

import numpy as np
from msgspec import Struct

from ...protocol.base.units import SECOND_NS
from ...protocol.messages.findings import Findings
from ...protocol.messages.reports import Arrival, Estimate, Flag, given_standing
from ...wavefield.arrays import Mask, Places, power_of
from ...wavefield.calibration.planting import response_flags
from ...wavefield.calibration.responses import Responses
from ...wavefield.ground import Ground
from ...wavefield.qc.neighbours import SensorWatch
from ...wavefield.spectra.cells import Cells
from ...wavefield.spectra.plane_fit import PlaneFit
from ...wavefield.spectra.selection import Reservoir, fair_cells, strong_cells
from ...wavefield.velocities.dispersion import PhaseVelocity
from ..align.epochs import Epoch, Motion
from ..model.calibration_file import described, plantings, responses_of
from ..model.layout import Layout, Sensors
from ..qc.flag_state import SavedFlags
from .calibration import Calibrator
from .dispersion import WaveWatch, dominant_arrival
from .velocities import GroundWatch, inferred_vs

_SETTLED_EPOCHS, _STEADY_EPOCHS = 49, 150
_FIT_INTERVALS = {0: 1, 5: 2, 9: 4, 17: 8, _SETTLED_EPOCHS: 30, _STEADY_EPOCHS: 75}
"""From so many epochs after a change, a fit is made every so many."""
_STEADY_CURVE_INTERVAL = 4  # by then the dispersion curves have a full stock of cells
_MOST_PENDING_EPOCHS = 4
_LARGEST_MISFIT = 0.25
_LOWEST_VP_OVER_VS = 1.2


class Learned(Struct):
    """What outlasts a restart."""

    findings: Findings
    flags: SavedFlags
    response_flags: list[Flag] = []
    is_undersampled: bool = False


class Learner:
    def __init__(
        self, layout: Layout, band_hz: tuple[float, float], as_recorded: bool, stagger: int
    ) -> None:
        """`stagger` shifts the fits by so many epochs, to spread a node's load."""
        self._stagger = stagger
        self._layout, self._band_hz, self._as_recorded = layout, band_hz, as_recorded
        self._sensors, self._calibrator = SensorWatch(layout, band_hz), Calibrator(layout)
        self._ground, self._waves = GroundWatch(layout), WaveWatch(band_hz[1])
        self._reservoir = Reservoir()
        self._given = given_standing(layout.group.vp, layout.group.vs)
        self.vp, self.vs = self._given.vp, self._given.vs
        self.ground = _ground_of(self.vp, self.vs)
        self.arrival: Arrival | None = None
        self.suspects: frozenset[int] = frozenset()
        self._response_flags: list[Flag] = []
        self._usable: Sensors = ()
        self._epochs_since_change = 0
        self._has_new_cells = False
        self._odd_sensor: tuple[int, int] | None = None
        self._before_change: dict[int, Responses] = {}
        self._time_ns = 0

    @property
    def responses(self) -> Responses:
        return self._calibrator.responses

    def flags(self) -> list[Flag]:
        return [*self._response_flags, *self._sensors.board.flags(), *self._waves.flags()]

    def flagged(self) -> frozenset[int]:
        """Sensors with a fault that no correction mends."""
        return self._sensors.board.sensors_with("noisy", "dead", "timing")

    def take(self, epoch: Epoch | None, left_out: frozenset[int], is_last: bool) -> bool:
        """Returns whether there are new findings."""
        is_changed = epoch is not None and self._inspect(epoch, left_out, is_last)
        if is_last and self._sensors.epochs < 3:
            self._sensors.board.conclude(self._sensors.epochs)
        count = self._epochs_since_change
        interval = max(every for since, every in _FIT_INTERVALS.items() if count >= since)
        is_due = (count + self._stagger) % interval == 0 or is_last
        if is_due and self._has_new_cells:
            self._fit()
        elif not is_changed:
            return False
        self._conclude()
        return True

    def findings(self, responses: Responses | None = None) -> Findings:
        curves = [
            tuple(
                (float(f"{p.frequency_hz:.3g}"), round(p.value, 1), round(p.sigma, 1))
                for p in curve
            )
            for curve in (self._waves.rayleigh, self._waves.love)
        ]
        measured_s = self._ground.measured_s
        return Findings(
            group=self._layout.group.id,
            time_ns=self._time_ns,
            measured_vp=self._ground.vp,
            measured_vs=self._ground.vs,
            measured_ns=round(measured_s * SECOND_NS) if math.isfinite(measured_s) else None,
            by_frequency=tuple(self._ground.by_frequency),
            rayleigh_curve=curves[0],
            love_curve=curves[1],
            sensors=described(self._layout, responses or self.responses, self._calibrator.sigmas),
        )

    def save(self) -> Learned:
        return Learned(
            self.findings(),
            self._sensors.board.save(),
            self._response_flags,
            self._waves.is_undersampled,
        )

    def for_second_pass(self) -> Learned:
        """The final findings, but each sensor as it was before any fault that began later."""
        responses = self.responses
        for sensor, earlier in self._before_change.items():
            responses = responses.with_sensors([sensor], earlier)
        board = {
            code: (
                [is_on and not self._sensors.verified[n // 3] for n, is_on in enumerate(raised)],
                [0.0] * len(raised),
            )
            for code, (raised, _) in self._sensors.board.save().items()
        }
        return Learned(self.findings(responses), board)

    def start_from(self, responses: Responses) -> None:
        self._calibrator.start_from(responses, self._calibrator.sigmas, -math.inf)
        self._conclude()

    def restore(self, learned: Learned) -> None:
        found = learned.findings
        self._time_ns = found.time_ns
        self._calibrator.start_from(
            *responses_of(self._layout, found.sensors), found.time_ns / SECOND_NS
        )
        self._ground.vp, self._ground.vs = found.measured_vp, found.measured_vs
        self._ground.by_frequency = list(found.by_frequency)
        if found.measured_ns is not None:
            self._ground.measured_s = found.measured_ns / SECOND_NS
        self._waves.rayleigh = [PhaseVelocity(*point) for point in found.rayleigh_curve]
        self._waves.love = [PhaseVelocity(*point) for point in found.love_curve]
        self._waves.is_undersampled = learned.is_undersampled
        self._sensors.board.restore(learned.flags)
        self._response_flags = learned.response_flags
        self._conclude()

    def _inspect(self, epoch: Epoch, left_out: frozenset[int], is_last: bool) -> bool:
        if (
            epoch.end_ns < self._time_ns
        ):  # the clock has gone back, so "newest" has lost its meaning
            self._reservoir = Reservoir()
        self._time_ns = epoch.end_ns
        motion = Motion(epoch, self.responses)
        verdict = self._sensors.inspect(epoch, motion, self.responses, self.vs.value, is_last)
        if verdict is None:
            return False
        sound = epoch.present & ~verdict.suspects
        sound[[*left_out, *self.flagged(), *verdict.corrections]] = False
        self.suspects = (
            frozenset(np.flatnonzero(verdict.suspects).tolist()) - verdict.corrections.keys()
        )
        self._epochs_since_change += 1
        for sensor, responses in verdict.corrections.items():
            self._note_change(sensor, math.inf)
            self._calibrator.correct(sensor, responses)
        usable = tuple(n for n in self._layout.surface if sound[n])
        if len(usable) >= 2:
            self._usable = usable
            energies = motion.power.sum(axis=1)[list(usable)]
            self._waves.judge_sampling(epoch, energies, verdict.agreement)
            self._collect(epoch, strong_cells(epoch, energies.sum(axis=0)), sound)
        return bool(verdict.corrections)

    def _collect(self, epoch: Epoch, strong: Places, sound: Mask) -> None:
        count = self._epochs_since_change
        feeds_curves = count < _STEADY_EPOCHS or count % _STEADY_CURVE_INTERVAL == 0
        places = np.append(strong, fair_cells(epoch)) if feeds_curves else strong
        cells, is_own = epoch.frames.cells(places, sound)
        if feeds_curves:
            self._waves.add(cells[is_own], np.flatnonzero(is_own) < len(strong))
        aperture, cells = self._layout.aperture_of(self._usable), cells[: len(strong)]
        plane = aperture.fit(cells.motion(self.responses)[list(self._usable)])
        is_plane = is_own[: len(strong)] & (plane.misfit < _LARGEST_MISFIT)
        cells, plane = cells[is_plane], plane[is_plane]
        self.arrival = dominant_arrival(cells, plane)
        self._reservoir.add(cells, plane.roughness)
        self._has_new_cells = True
        # Once fits are seldom, the cells that wait for them must not pile up.
        if count >= _SETTLED_EPOCHS and self._waves.pending_epochs >= _MOST_PENDING_EPOCHS:
            self._reservoir.take(self._usable)
            self._waves.digest(self._usable, aperture, self._believed())
        self._watch_for_small_changes(epoch, plane)

    def _watch_for_small_changes(self, epoch: Epoch, plane: PlaneFit) -> None:
        """If one sensor comes to hold most of the misfit, its old cells must not count."""
        cleanest = np.argsort(plane.misfit)[: len(plane.misfit) // 3]
        if len(self._usable) < 6 or len(cleanest) < 8:
            return
        patterns = self._layout.aperture_of(self._usable).patterns
        rest = patterns[1:].T @ plane.parts[cleanest, 1:]
        energy = power_of(rest).sum(axis=-1)
        shares = np.mean(energy / (energy.sum(axis=1, keepdims=True) + 1e-300), axis=0)
        sensor, before = self._usable[int(shares.argmax())], self._odd_sensor
        epochs = before[1] + 1 if before and before[0] == sensor else 1
        self._odd_sensor = (sensor, epochs) if shares.max() > 0.5 else None
        if (
            self._odd_sensor
            and epochs == 2
            and np.isfinite(self._calibrator.sigmas[sensor])
            and self._epochs_since_change > 3
        ):
            self._note_change(sensor, float(epoch.frames.time_s[0]))
            self._calibrator.distrust(sensor)

    def _note_change(self, sensor: int, time_s: float) -> None:
        if self._sensors.verified[sensor]:
            self._before_change.setdefault(sensor, self.responses[[sensor]])
        self._reservoir.distrust(sensor, time_s)
        self._waves.discard_pending()
        self._epochs_since_change = 0

    def _fit(self) -> None:
        self._has_new_cells = False
        usable, time_s = self._usable, self._time_ns / SECOND_NS
        if cells := self._reservoir.take(usable):
            if len(usable) > 2:
                self._calibrator.refine(cells, usable, time_s)
            self._measure_ground(cells, time_s)
        self._waves.update(usable, self._layout.aperture_of(usable), self._believed())

    def _measure_ground(self, cells: Cells, time_s: float) -> None:
        fits = {}
        for sensor in self._layout.buried:
            gradient_sigma = 0.0 if self._as_recorded else self._calibrator.gradient_sigma
            if fit := self._ground.fit(
                cells, self._usable, sensor, self._believed(), gradient_sigma
            ):
                fits[sensor] = fit
        changes = [fit.changed_at_s for fit in fits.values() if fit.changed_at_s]
        if changes:
            self._reservoir.forget_before(max(changes))
            self._waves.forget_before(max(changes))
            self._epochs_since_change = 0
        elif fits:
            self._ground.update(list(fits.values()), time_s)
            for sensor, fit in fits.items():
                self._calibrator.refine_buried(sensor, fit)

    def _believed(self) -> Responses:
        """A buried sensor's response is part of the velocity fit, so it is always fitted."""
        if self._as_recorded:
            buried = list(self._layout.buried)
            return self._layout.nominal.with_sensors(buried, self.responses[buried])
        return self.responses

    def _conclude(self) -> None:
        self.vp = self._given.vp if self._given.vp.value else self._ground.vp
        self.vs = self._given.vs if self._given.vs.value else self._ground.vs
        if self.vs.value is None:
            self.vs = inferred_vs(self._waves.rayleigh)
        self.ground = _ground_of(self.vp, self.vs)
        before, self._response_flags = self._response_flags, []
        for sensor, planting, delays_s in zip(
            self._layout.group.sensor,
            plantings(self._layout, self.responses),
            self.responses.delay_s,
            strict=True,
        ):
            standing = {flag.code for flag in before if flag.sensor == sensor.id}
            self._response_flags += response_flags(
                sensor.id, planting, delays_s, self._band_hz[1], standing
            )


def _ground_of(vp: Estimate, vs: Estimate) -> Ground | None:
    if not (vp.value and vs.value):
        return None
    is_credible = vp.status == vs.status or vp.value > _LOWEST_VP_OVER_VS * vs.value
    return Ground(vp.value, vs.value) if is_credible else None
