"""Each epoch, every sensor is held against its neighbours, and a fault is sought if it differs."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from types import MappingProxyType

import numpy as np

from ..arrays import UP, Complex, Mask, Real, as_index
from ..calibration.responses import Responses
from ..spectra.epoch import Epoch, Motion
from ..spectra.plane_fit import aperture_at
from .agreement import Agreement, Neighbours
from .diagnosis import Diagnosis, diagnose, long_lag_s
from .expectation import Expectation, disagreement_of, of_bins
from .mismatch import matrix_of, simplest
from .pickup import Moving, without_pickup
from .planting_check import Mismatch, Partners, buried_mismatch, lasting_terms
from .relative_amplitude import RelativeAmplitude, compare_amplitudes
from .tears import Tear, Trial

_GROSS = 0.3  # disagreement: that of a turn by 45 degrees, or of a gain of 2.4
_EVIDENCE_EPOCHS = 4  # within so many, arrivals have usually moved the ground in all directions
_SLOW_GROUND_M_PER_S = 150.0  # soft soil: the cautious choice until Vs is known
_LEVEL = 0.6  # of a mismatch's limit: a sensor above it is not cleared, though not yet blamed
_DOUBTFUL = 1.5
_ORDINARY = 0.12  # of a matrix element, and in radians at the top of the band
_SURE_SIGMA, _SURE_DELAY_SIGMA = 0.02, 0.005  # of a matrix element; only plane waves pin a delay
_PATIENT_EPOCHS = 6  # for so long, a fault that explains most of a difference is waited for
_LEAST_AT_DEPTH = 0.62  # of the expected motion, where the waves are shorter than was thought
DELAY_PERIODS = 0.25
"""Of the band's lower edge: the longest delay to correct. More would not fit the product filter."""


@dataclass(eq=False)
class Comparison:
    """How each sensor compares with its neighbours in one epoch."""

    agreement: Agreement
    moving: Moving
    apart: Real
    """Each sensor's disagreement with the majority; NaN where it could not be judged."""
    noisy: Mask
    """Shape (sensors, 3), like the next three: far above the group, or moving on its own."""
    weak: Mask
    out_of_step: Mask
    unproven: Mask
    """Channels that failed before, and have had no chance to show that they follow again."""
    passed: Mask
    """Sensors that were judged, and against which nothing spoke."""
    is_askew: Mask
    """Sensors whose gain or attitude seems wrong, though they move with the others."""
    is_doubtful: Mask
    """Sensors that do not fit their partners, whichever of them is to blame."""
    corrections: dict[int, Responses] = field(default_factory=dict)
    """New responses for the sensors whose fault has been found."""
    estimated: dict[int, float] = field(default_factory=dict)
    """Those of them whose correction is no more than an estimate, with the sigma that a
    calibration must reach before they are as good as the others."""
    judged_tears: dict[int, bool] = field(default_factory=dict)
    """For those whose tear is settled now, whether it has spoiled anything."""

    @property
    def suspects(self) -> Mask:
        """Sensors that are far from their neighbours."""
        return self.apart > _GROSS


@dataclass(eq=False)
class Evidence:
    """What speaks against one sensor, since it last agreed with its neighbours."""

    cells: list[tuple[Complex, Complex, Real, Mask]] = field(default_factory=list)
    """For each epoch: the arguments of `diagnose`."""
    epochs: int = 0
    explanation: Diagnosis | None = None
    is_promising: bool = False
    """Whether some fault explains most of the difference, if not yet enough."""

    @property
    def is_explained(self) -> bool:
        """Whether a correction is in sight."""
        return self.is_promising or self.explanation is not None


@dataclass(eq=False)
class NeighbourHistory:
    """All that the check carries from one epoch to the next."""

    epochs: int = 0
    verified: set[int] = field(default_factory=set)
    """Sensors that have agreed with their neighbours at some time."""
    evidence: dict[int, Evidence] = field(default_factory=dict)
    trials: dict[int, Trial] = field(default_factory=dict)
    askew: dict[int, list[tuple[Real, Real]]] = field(default_factory=dict)
    """A sensor's mismatch and its limits, in the last epochs since it stood out."""
    sound: Responses | None = None
    """Each sensor's, when it last had no fault. A correction builds on that calibration."""


class NeighbourCheck:
    """For sensors at these offsets in the ground's frame, with these nominal responses."""

    def __init__(
        self,
        offsets_m: Real,
        buried: tuple[int, ...],
        nominal: Responses,
        band_hz: tuple[float, float],
    ) -> None:
        self._offsets_m, self._buried, self._nominal = offsets_m, buried, nominal
        self._surface = tuple(n for n in range(len(offsets_m)) if n not in buried)
        self._band_hz = band_hz
        self.history = NeighbourHistory()
        self._neighbours, self._partners = (
            lru_cache(maxsize=8)(lambda some, kind=kind: kind(aperture_at(offsets_m[[*some], :UP])))
            for kind in (Neighbours, Partners)
        )
        self._noted: tuple[Responses, bytes] | None = None

    def compare(
        self,
        epoch: Epoch,
        motion: Motion,
        responses: Responses,
        vs: float | None,
        is_last: bool,
        tears: Mapping[int, Tear] = MappingProxyType({}),
        disturbed: Collection[int] = (),
    ) -> Comparison | None:
        """None if fewer than two surface sensors are present. `disturbed` are known to be noisy."""
        surface, history = tuple(n for n in self._surface if epoch.present[n]), self.history
        if len(surface) < 2:
            return None
        history.epochs += 1
        history.trials = {n: one for n, one in history.trials.items() if n in tears}
        spectra, count = motion.spectra[as_index(surface)], len(epoch.present)
        moving = without_pickup(spectra, epoch.bands)
        agreement = self._neighbours(surface).compare(spectra, epoch.bands.starts, moving.bands)
        amplitude = compare_amplitudes(epoch, motion, responses, surface)
        masks = *np.zeros((4, count, 3), dtype=np.bool_), *np.zeros((3, count), dtype=np.bool_)
        found = Comparison(agreement, moving, np.full(count, np.nan), *masks)
        if agreement.coherent.any():
            found.apart[list(surface)] = agreement.apart
        trusted = tuple(n for n in surface if not found.apart[n] > _GROSS and n not in tears)
        known = responses, agreement, trusted, vs or _SLOW_GROUND_M_PER_S
        expected = Expectation(self._offsets_m, self._buried, epoch, motion.spectra, *known)
        quiet = tuple(n for n in trusted if not amplitude.noisy[n].any() and n not in disturbed)
        is_level = self._check_planting(replace(expected, trusted=quiet), found)
        trusted = tuple(n for n in quiet if found.apart[n] == 0 and n not in history.askew)
        if trusted:
            self._judge(replace(expected, trusted=trusted), found, amplitude, tears, is_last)
        found.passed |= is_level & np.isnan(found.apart)
        found.passed &= (is_level | ~np.isin(np.arange(count), surface)) & ~amplitude.noisy.any(1)
        self._note_sound(responses, found.passed)
        amplitude.noisy[list(found.corrections)] = False
        found.unproven[list(history.evidence)] = True
        found.unproven &= np.isnan(found.apart)[:, None] & ~amplitude.noisy
        found.noisy |= amplitude.noisy
        found.weak |= amplitude.faint & ~(found.apart <= _GROSS)[:, None]
        found.weak[
            [*found.corrections, *(n for n, e in history.evidence.items() if e.explanation)]
        ] = False
        found.noisy &= ~found.weak.any(axis=1, keepdims=True)
        found.noisy[list(disturbed)] = False
        return found

    def _check_planting(self, expected: Expectation, found: Comparison) -> Mask:
        """Follows the surface sensor that is most askew. Returns those that plainly are not."""
        sensors, askew = expected.trusted, self.history.askew
        is_level = np.zeros(len(found.apart), dtype=np.bool_)
        if len(sensors) < 3 or not (mismatch := self._mismatch(expected, found, sensors)):
            is_level[list(sensors)] = found.apart[list(sensors)] == 0
            return is_level
        is_level[list(sensors)] = mismatch.excess.max(axis=1) < _LEVEL
        found.is_doubtful[list(sensors)] = mismatch.excess.max(axis=1) > _DOUBTFUL
        row = int(np.max(mismatch.excess * mismatch.is_candidate, axis=1).argmax())
        for sensor in askew.keys() - {sensors[row], *self._buried}:
            del askew[sensor]
        self._follow(expected, found, sensors[row], Mismatch(*(one[row] for one in mismatch)))
        return is_level

    def _follow(self, expected: Expectation, found: Comparison, sensor: int, own: Mismatch) -> None:
        """Corrects a sensor that stays askew in one way."""
        seen = self.history.askew.pop(sensor, [])
        if np.max(own.excess * own.is_candidate) <= (_LEVEL if seen else 1):
            return
        terms = own.terms * np.append([True] * 6, own.is_candidate[6])
        seen, found.is_askew[sensor] = [*seen[-2:], (terms, own.limits)], True
        if (lasting := lasting_terms(seen)) is None:
            self.history.askew[sensor] = seen
            return
        moved = _moved(expected.responses[[sensor]], lasting, own.limits)
        self._mend(found, sensor, self._simplest(sensor, moved, own.limits))
        self.history.evidence.pop(sensor, None)

    def _mismatch(
        self, expected: Expectation, found: Comparison, sensors: tuple[int, ...]
    ) -> Mismatch | None:
        partners: Partners = self._partners(sensors)
        return partners.compare(expected.motion[as_index(sensors)], expected.epoch, found.moving)

    def _judge(
        self,
        expected: Expectation,
        found: Comparison,
        amplitude: RelativeAmplitude,
        tears: Mapping[int, Tear],
        is_last: bool,
    ) -> None:
        history, apart = self.history, found.apart
        is_surface_sound = not found.is_doubtful[list(expected.trusted)].any()
        for sensor in self._buried if is_surface_sound or found.is_askew.any() else ():
            bins, above = expected.of(sensor)
            if expected.epoch.present[sensor] and bins.any():
                own, omega = (
                    of_bins(expected.motion[sensor], bins),
                    expected.epoch.frames.omega[bins],
                )
                apart[sensor] = expected.buried_apart(sensor, own, above, omega)
                if (
                    apart[sensor] <= _GROSS
                    and not amplitude.noisy[sensor].any()
                    and sensor not in tears
                ):
                    self._follow(expected, found, sensor, buried_mismatch(own, above, omega))
        for sensor in set(np.flatnonzero(np.isfinite(apart)).tolist()) - found.corrections.keys():
            if sensor in tears and self._awaits_trial(expected, found, sensor, tears[sensor]):
                continue
            is_off_level = amplitude.off_level[sensor] and sensor not in self._buried
            if apart[sensor] == 0 and not (is_off_level or found.is_askew[sensor]):
                history.evidence.pop(sensor, None)
                history.verified.add(sensor)
                found.passed[sensor] = sensor not in tears
            elif fault := self._examine(expected, sensor, apart[sensor], is_last):
                self._mend(found, sensor, self._corrected(expected, found, sensor, fault))
            elif apart[sensor] > _GROSS and expected.may_be_travel(sensor):
                apart[sensor] = np.nan
            elif apart[sensor] > _GROSS and not history.evidence[sensor].is_explained:
                self._note_unexplained(expected, found, sensor)
        for sensor in found.corrections:
            history.askew.pop(sensor, None)

    def _awaits_trial(
        self, expected: Expectation, found: Comparison, sensor: int, tear: Tear
    ) -> bool:
        """Tries its tear. Returns whether nothing else can be said of the sensor now."""
        epoch, trials = expected.epoch, self.history.trials
        if sensor not in trials or trials[sensor].since_s != tear.since_s:
            trials[sensor] = Trial(tear.since_s)
        own = expected.responses[[sensor]]
        by_old = replace(own, delay_s=own.delay_s + tear.shift_s)
        later = epoch.frames.time_s > tear.since_s + 1 + epoch.hop / epoch.rate_hz
        undone = by_old.motion(epoch.frames.spectra[[sensor]], epoch.frames.omega[:, None])[0]
        bins, wanted = expected.on_plane(sensor)
        by_either = (of_bins(one, bins)[later] for one in (expected.motion[sensor], undone))
        trials[sensor].add(*by_either, expected=wanted[later])
        if (is_undone := trials[sensor].are_old_stamps_right()) is not None:
            found.judged_tears[sensor] = is_undone or tear.is_sure
        if is_undone:
            found.corrections[sensor] = by_old
        return is_undone or tear.is_sure

    def _examine(
        self, expected: Expectation, sensor: int, apart: float, is_last: bool
    ) -> Diagnosis | None:
        """Add this epoch to the evidence on a sensor. Returns its fault, once that is certain."""
        evidence = self.history.evidence.setdefault(sensor, Evidence())
        if not expected.nearest(sensor):
            return None
        found = self._diagnose(expected, sensor, evidence)
        before, evidence.explanation = evidence.explanation, None
        evidence.is_promising = (
            bool(found.disagreement.max() < apart / 2) and evidence.epochs < _PATIENT_EPOCHS
        )
        tolerance = expected.tolerance(sensor) * (1 if found.is_wiring else 0.8)
        if np.any(
            found.disagreement > np.maximum(tolerance, apart / (3 if found.is_wiring else 4))
        ):
            return None
        evidence.explanation = found
        believed = expected.responses.matrix[sensor] @ self._nominal.undoing[sensor]
        is_known = found.is_like(believed, expected.responses.delay_s[sensor].mean())
        is_depth = sensor in self._buried and _is_fading(found)
        if is_known or is_depth or 0 < abs(found.delay_s) < expected.longest_travel_s(sensor):
            return None
        # Someone who works beside a sensor mimics a gain or a turn, but not the same one twice.
        is_steady = found.is_wiring or (before and found.is_like(before.matrix, before.delay_s))
        is_whole_record = is_last and evidence.epochs == self.history.epochs
        if is_whole_record or (
            is_steady and evidence.epochs > (1 if found.is_unique else _EVIDENCE_EPOCHS)
        ):
            del self.history.evidence[sensor]
            return found
        return None

    def _diagnose(self, expected: Expectation, sensor: int, evidence: Evidence) -> Diagnosis:
        bins, near = expected.of(sensor)
        nominal, frames = self._nominal, expected.epoch.frames
        recorded = (
            of_bins(frames.spectra[sensor], bins) * nominal.factors(frames.omega[bins])[sensor].T
        )
        # Every frequency gets the same say.
        scale = 1 / (np.linalg.norm(near, axis=(0, 2), keepdims=True) + 1e-150)
        wanted = (near * scale).reshape(-1, 3) @ nominal.matrix[sensor].T
        evidence.epochs += 1
        if evidence.epochs == 2 and sensor in self.history.verified:
            evidence.cells.clear()  # the fault may have begun in the middle of that epoch
        coherent = expected.agreement.coherent[expected.epoch.bands.of_bin[bins]]
        judged = (coherent | ~coherent.any(axis=0))[
            :, np.abs(nominal.matrix[sensor]).argmax(axis=1)
        ]
        omega, judged = np.tile(frames.omega[bins], len(near)), np.tile(judged, (len(near), 1))
        new = (recorded * scale).reshape(-1, 3), wanted, omega, judged
        evidence.cells = [*evidence.cells, new][-_EVIDENCE_EPOCHS:]
        recorded, wanted, omega, judged = map(np.concatenate, zip(*evidence.cells, strict=True))
        return diagnose(recorded, wanted, omega, judged, DELAY_PERIODS / self._band_hz[0])

    def _corrected(
        self, expected: Expectation, found: Comparison, sensor: int, fault: Diagnosis
    ) -> Responses:
        """A diagnosis is only rough, so the mismatch that it leaves is measured as well."""
        nominal, sound = self._nominal[[sensor]], (self.history.sound or self._nominal)[[sensor]]
        delay_s = nominal.delay_s + fault.delay_s if fault.delay_s else sound.delay_s
        rough = replace(sound, matrix=fault.matrix @ sound.matrix, delay_s=delay_s)
        if fault.is_wiring:
            return rough
        sensors, frames = tuple(sorted({*expected.trusted, sensor})), expected.epoch.frames
        motion = expected.motion.copy()
        motion[sensor] = rough.motion(frames.spectra[[sensor]], frames.omega[:, None])[0]
        corrected, limits = (
            replace(expected, motion=motion),
            np.append([2 * _ORDINARY] * 6, 0.5 / (2 * np.pi * self._band_hz[1])),
        )
        if sensor in self._surface and (left := self._mismatch(corrected, found, sensors)):
            terms, own = left.terms[sensors.index(sensor)], left.limits[sensors.index(sensor)]
            is_sought = (np.arange(7) == 6) == bool(fault.delay_s)
            is_told = np.append(own[:6] < 3 * _ORDINARY, np.isfinite(own[6]))
            rough = _moved(rough, terms * is_sought * is_told, np.zeros(7))
        return self._simplest(sensor, rough, limits)

    def _simplest(self, sensor: int, response: Responses, limits: Real) -> Responses:
        """With no more changed from the sound response than is beyond these limits."""
        sound = (self.history.sound or self._nominal)[[sensor]]
        fault = simplest(response.matrix[0] @ sound.undoing[0], limits[:6])
        is_timely = np.abs(response.delay_s - sound.delay_s).max() < limits[6] < np.inf
        delay_s = sound.delay_s if is_timely else response.delay_s
        return replace(response, matrix=fault @ sound.matrix, delay_s=delay_s)

    def _mend(self, found: Comparison, sensor: int, response: Responses) -> None:
        """Crossed leads, and a return to the sound response, are exact."""
        found.corrections[sensor], sound = response, (self.history.sound or self._nominal)[[sensor]]
        fault = response.matrix[0] @ sound.undoing[0]
        if not np.array_equal(response.delay_s, sound.delay_s):
            found.estimated[sensor] = _SURE_DELAY_SIGMA
        elif not np.allclose(fault, np.rint(fault)):
            found.estimated[sensor] = _SURE_SIGMA

    def _note_sound(self, responses: Responses, passed: Mask) -> None:
        if self._noted == (responses, passed.tobytes()):
            return
        self._noted, nominal = (responses, passed.tobytes()), self._nominal
        errors = np.abs(responses.matrix @ nominal.undoing - np.eye(3)).max(axis=(1, 2))
        phases = np.pi * self._band_hz[1] * np.abs(responses.delay_s - nominal.delay_s).max(axis=1)
        sound = np.flatnonzero(passed & (np.maximum(errors, phases) < _ORDINARY)).tolist()
        self.history.sound = (self.history.sound or nominal).with_sensors(sound, responses[sound])

    def _note_unexplained(self, expected: Expectation, found: Comparison, sensor: int) -> None:
        """A fault that no correction mends leaves components noisy, weak or out of step."""
        if not (nearest := expected.nearest(sensor)):
            return
        pair, undoing, epoch = [sensor, nearest[0]], expected.responses.undoing, expected.epoch
        samples = epoch.counts[pair] / epoch.signed_gains[pair, :, None]
        own, other = undoing[pair] @ (samples - samples.mean(axis=-1, keepdims=True))
        lag_s = long_lag_s(own, other, epoch.rate_hz, self._band_hz)
        if lag_s and abs(lag_s) > DELAY_PERIODS / self._band_hz[0] / 2:
            found.out_of_step[sensor] = True
            return
        recorded, wanted, *_ = self.history.evidence[sensor].cells[-1]
        scores = disagreement_of(
            recorded @ (self._nominal.matrix[sensor] @ undoing[sensor]).T, wanted
        )
        components = scores >= min(_GROSS, scores.max())
        is_weak = np.linalg.norm(recorded, axis=0) < 0.1 * np.linalg.norm(wanted, axis=0)
        (found.weak if is_weak[components].all() else found.noisy)[sensor] = components


def _moved(response: Responses, terms: Real, limits: Real) -> Responses:
    """By a mismatch. A delay within its limit is the waves'."""
    delay_s = response.delay_s + terms[6] * (abs(terms[6]) > limits[6])
    return replace(response, matrix=response.matrix @ matrix_of(terms[:6]), delay_s=delay_s)


def _is_fading(found: Diagnosis) -> bool:
    """Whether a buried sensor only reads a little less, as ground roll makes a sound one do."""
    gains = np.diag(found.matrix)
    is_gain = np.array_equal(found.matrix, np.diag(gains)) and not found.delay_s
    return is_gain and bool(((gains > _LEAST_AT_DEPTH) & (gains <= 1)).all())
