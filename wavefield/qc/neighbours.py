"""Gross faults: each epoch, every sensor is held against its neighbours."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from types import MappingProxyType

import numpy as np

from ..arrays import EAST, NORTH, UP, Complex, Mask, Real, as_index
from ..calibration.responses import Responses
from ..spectra.epoch import Epoch, Motion
from ..spectra.plane_fit import Aperture, aperture_at
from .agreement import Agreement, Neighbours, disagreement
from .diagnosis import Diagnosis, diagnose, long_lag_s
from .pickup import Moving, without_pickup
from .relative_amplitude import compare_amplitudes
from .tears import Tear, Trial

_GROSS = 0.3  # disagreement: that of a turn by 45 degrees, or of a gain of 2.4
_EVIDENCE_EPOCHS = 4  # within so many, arrivals have usually moved the ground in all directions
_BURIED_PHASE = 0.7  # radians of S wave over the depth, up to which it moves like the surface
_BURIED_TOLERANCE = 0.1  # the disagreement that depth adds within that phase
_GRADIENT_SENSORS = 9  # those nearest to a buried one: a wider plane would flatten short waves
_USUAL_THINNING = 0.5  # 1 - 2 (vs/vp)^2, for Vp/Vs of 2
_SLOW_GROUND_M_PER_S = 150.0  # soft soil: the cautious choice until Vs is known
DELAY_PERIODS = 0.25
"""Of the band's lower edge: the longest delay to correct. More would not fit the product filter."""


@dataclass(frozen=True, eq=False)
class Comparison:
    """How each sensor compares with its neighbours in one epoch."""

    agreement: Agreement
    apart: Real
    """Each sensor's disagreement with the majority; NaN where it could not be judged."""
    corrections: dict[int, Responses]
    """New responses for the sensors whose fault has been found."""
    noisy: Mask
    """Shape (sensors, 3), like the rest: far above the group, or moving on its own."""
    weak: Mask
    out_of_step: Mask
    unproven: Mask
    """Channels that failed before, and have had no chance to show that they follow again."""
    passed: Mask
    """Sensors that were judged, and against which nothing spoke."""
    judged_tears: dict[int, bool]
    """For those whose tear is settled now, whether it has spoiled anything."""
    moving: Moving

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


@dataclass(eq=False)
class NeighbourHistory:
    """All that the check carries from one epoch to the next."""

    epochs: int = 0
    verified: set[int] = field(default_factory=set)
    """Sensors that have agreed with their neighbours at some time."""
    evidence: dict[int, Evidence] = field(default_factory=dict)
    trials: dict[int, Trial] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class _Context:
    """One epoch, and what is believed of the group."""

    epoch: Epoch
    motion: Complex
    responses: Responses
    agreement: Agreement
    trusted: tuple[int, ...]
    vs: float
    is_last: bool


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
        self._neighbours = lru_cache(maxsize=8)(lambda some: Neighbours(self._aperture(some)))
        self._distances_m = np.linalg.norm(offsets_m[:, None] - offsets_m, axis=-1)

    def compare(
        self,
        epoch: Epoch,
        motion: Motion,
        responses: Responses,
        vs: float | None,
        is_last: bool,
        tears: Mapping[int, Tear] = MappingProxyType({}),
    ) -> Comparison | None:
        """None if fewer than two surface sensors are present."""
        surface, history = tuple(n for n in self._surface if epoch.present[n]), self.history
        if len(surface) < 2:
            return None
        history.epochs += 1
        spectra = motion.spectra[as_index(surface)]
        moving = without_pickup(spectra, epoch.bands)
        agreement = self._neighbours(surface).compare(spectra, epoch.bands.starts, moving.bands)
        amplitude = compare_amplitudes(epoch, motion, responses, surface)
        apart = np.full(len(epoch.present), np.nan)
        noisy, weak, out_of_step, unproven = np.zeros((4, len(apart), 3), dtype=np.bool_)
        corrections, judged_tears, passed = {}, {}, np.zeros(len(apart), dtype=np.bool_)
        history.trials = {n: one for n, one in history.trials.items() if n in tears}
        if agreement.coherent.any():
            apart[list(surface)] = agreement.apart
            trusted, vs = tuple(n for n in surface if apart[n] == 0), vs or _SLOW_GROUND_M_PER_S
            context = _Context(epoch, motion.spectra, responses, agreement, trusted, vs, is_last)
            for sensor in self._buried:
                apart[sensor] = self._buried_apart(context, sensor)
            for sensor in np.flatnonzero(np.isfinite(apart)).tolist():
                if tear := tears.get(sensor):
                    is_undone = self._try_tear(context, sensor, tears)
                    if is_undone is not None:
                        judged_tears[sensor] = is_undone or tear.is_sure
                    if is_undone:
                        corrections[sensor] = _by_old_stamps(responses[[sensor]], tear)
                    if is_undone or tear.is_sure:
                        continue
                if apart[sensor] == 0 and not (amplitude.off_level[sensor] and sensor in surface):
                    history.evidence.pop(sensor, None)
                    history.verified.add(sensor)
                    passed[sensor] = not (amplitude.noisy[sensor].any() or tear)
                elif found := self._examine(context, sensor, apart[sensor]):
                    corrections[sensor] = self._corrected(sensor, found)
                elif apart[sensor] > _GROSS and not history.evidence[sensor].explanation:
                    noisy[sensor], weak[sensor], out_of_step[sensor] = self._unexplained(
                        context, sensor
                    )
        amplitude.noisy[list(corrections)] = False
        unproven[list(history.evidence)] = True
        unproven &= np.isnan(apart)[:, None] & ~amplitude.noisy
        noisy |= amplitude.noisy
        return Comparison(
            agreement,
            apart,
            corrections,
            noisy,
            weak,
            out_of_step,
            unproven,
            passed,
            judged_tears,
            moving,
        )

    def _aperture(self, sensors: tuple[int, ...]) -> Aperture:
        return aperture_at(self._offsets_m[list(sensors), :UP])

    def _expected(self, context: _Context, sensor: int) -> tuple[Mask, Complex]:
        """The bins in which a sensor can be judged, and its nearest neighbours' motion there."""
        epoch = context.epoch
        bins = np.any(context.agreement.coherent[epoch.bands.of_bin], axis=1)
        above = context.motion[self._nearest(context, sensor)].mean(axis=0)
        if sensor not in self._buried:
            return bins, _of_bins(above, bins)
        bins &= -epoch.frames.omega * self._offsets_m[sensor, UP] < _BURIED_PHASE * context.vs
        return bins, _of_bins(above, bins) + self._change_with_depth(context, sensor, bins)

    def _change_with_depth(self, context: _Context, sensor: int, bins: Mask) -> Complex | float:
        """To first order, from the free surface. Ground roll's level motion fades this fast."""
        near = sorted(context.trusted, key=self._distances_m[sensor].__getitem__)
        if len(near := sorted(near[:_GRADIENT_SENSORS])) < 2:
            return 0.0
        slopes = self._aperture(tuple(near)).slopes * -self._offsets_m[sensor, UP]
        east, north = np.tensordot(slopes, context.motion[:, :, bins][near], axes=1)
        spreading = _USUAL_THINNING * (east[EAST] + north[NORTH])
        return np.asarray(np.transpose([east[UP], north[UP], spreading]))

    def _nearest(self, context: _Context, sensor: int) -> list[int]:
        others, distances_m = [n for n in context.trusted if n != sensor], self._distances_m[sensor]
        reach_m = 1.2 * distances_m[others].min(initial=np.inf)
        return [n for n in others if distances_m[n] <= reach_m]

    def _tolerance(self, context: _Context, sensor: int) -> Real:
        return context.agreement.tolerance + _BURIED_TOLERANCE * (sensor in self._buried)

    def _buried_apart(self, context: _Context, sensor: int) -> float:
        bins, expected = self._expected(context, sensor)
        if not (context.epoch.present[sensor] and bins.any()):
            return np.nan
        scores = _disagreement(_of_bins(context.motion[sensor], bins), expected)
        return float(scores.max() * (scores > self._tolerance(context, sensor)).any())

    def _try_tear(self, context: _Context, sensor: int, tears: Mapping[int, Tear]) -> bool | None:
        """Whether its old stamps were the right ones. None while that is open."""
        tear, frames, trials = tears[sensor], context.epoch.frames, self.history.trials
        if sensor not in trials or trials[sensor].since_s != tear.since_s:
            trials[sensor] = Trial(tear.since_s)
        steady = tuple(n for n in context.trusted if n not in tears)
        later = frames.time_s > tear.since_s + 1 + context.epoch.hop / context.epoch.rate_hz
        if not (steady and later.any()):
            return None
        bins, expected = self._expected(replace(context, trusted=steady), sensor)
        near = sorted(sorted(steady, key=self._distances_m[sensor].__getitem__)[:_GRADIENT_SENSORS])
        if sensor in self._surface and len(near) > 1:  # a plane takes out the waves' own travel
            away_m = self._offsets_m[sensor, :UP] - self._offsets_m[near, :UP].mean(axis=0)
            weights = 1 / len(near) + away_m @ self._aperture(tuple(near)).slopes
            expected = _of_bins(np.tensordot(weights, context.motion[near], axes=1), bins)
        by_old = _by_old_stamps(context.responses[[sensor]], tear)
        motions = (
            context.motion[sensor],
            by_old.motion(frames.spectra[[sensor]], frames.omega[:, None])[0],
        )
        by_new, undone = (_of_bins(one, bins)[later] for one in motions)
        trials[sensor].add(by_new, undone, expected[later])
        return trials[sensor].are_old_stamps_right()

    def _examine(self, context: _Context, sensor: int, apart: float) -> Diagnosis | None:
        """Add this epoch to the evidence on a sensor. Returns its fault, once that is certain."""
        evidence = self.history.evidence.setdefault(sensor, Evidence())
        found = self._diagnose(context, sensor, evidence)
        before, evidence.explanation = evidence.explanation, None
        tolerance = self._tolerance(context, sensor) * (1 if found.is_wiring else 0.8)
        if np.any(found.disagreement > np.maximum(tolerance, apart / 4)):
            return None
        evidence.explanation = found
        believed = context.responses.matrix[sensor] @ self._nominal.undoing[sensor]
        if found.is_like(believed, context.responses.delay_s[sensor].mean()) or self._is_travel(
            context, sensor, found
        ):
            return None
        # Someone who works beside a sensor mimics a gain or a turn, but not the same one twice.
        is_steady = found.is_wiring or (before and found.is_like(before.matrix, before.delay_s))
        is_whole_record = context.is_last and evidence.epochs == self.history.epochs
        if is_whole_record or (
            is_steady and evidence.epochs > (1 if found.is_unique else _EVIDENCE_EPOCHS)
        ):
            del self.history.evidence[sensor]
            return found
        return None

    def _diagnose(self, context: _Context, sensor: int, evidence: Evidence) -> Diagnosis:
        bins, expected = self._expected(context, sensor)
        nominal, frames = self._nominal, context.epoch.frames
        recorded = (
            _of_bins(frames.spectra[sensor], bins) * nominal.factors(frames.omega[bins])[sensor].T
        )
        # Every frequency gets the same say.
        scale = 1 / (np.linalg.norm(expected, axis=(0, 2), keepdims=True) + 1e-150)
        wanted = (expected * scale).reshape(-1, 3) @ nominal.matrix[sensor].T
        evidence.epochs += 1
        if evidence.epochs == 2 and sensor in self.history.verified:
            evidence.cells.clear()  # the fault may have begun in the middle of that epoch
        coherent = context.agreement.coherent[context.epoch.bands.of_bin[bins]]
        judged = (coherent | ~coherent.any(axis=0))[
            :, np.abs(nominal.matrix[sensor]).argmax(axis=1)
        ]
        omega, judged = (
            np.tile(frames.omega[bins], len(expected)),
            np.tile(judged, (len(expected), 1)),
        )
        new = (recorded * scale).reshape(-1, 3), wanted, omega, judged
        evidence.cells = [*evidence.cells, new][-_EVIDENCE_EPOCHS:]
        recorded, wanted, omega, judged = map(np.concatenate, zip(*evidence.cells, strict=True))
        return diagnose(recorded, wanted, omega, judged, DELAY_PERIODS / self._band_hz[0])

    def _is_travel(self, context: _Context, sensor: int, found: Diagnosis) -> bool:
        """Sensors on one wavefront agree, and the one beside them is honestly later."""
        if sensor in self._surface and not self._aperture(context.trusted).is_line:
            return False
        distance_m = self._distances_m[sensor, self._nearest(context, sensor)[0]]
        return bool(0 < abs(found.delay_s) < distance_m / (0.7 * context.vs))

    def _corrected(self, sensor: int, found: Diagnosis) -> Responses:
        nominal = self._nominal[[sensor]]
        return replace(
            nominal, matrix=found.matrix @ nominal.matrix, delay_s=nominal.delay_s + found.delay_s
        )

    def _unexplained(self, context: _Context, sensor: int) -> tuple[Mask | bool, ...]:
        """For a fault that no correction mends: the noisy, weak and out-of-step components."""
        pair, undoing = [sensor, self._nearest(context, sensor)[0]], context.responses.undoing
        samples = context.epoch.counts[pair] / context.epoch.signed_gains[pair, :, None]
        own, other = undoing[pair] @ (samples - samples.mean(axis=-1, keepdims=True))
        lag_s = long_lag_s(own, other, context.epoch.rate_hz, self._band_hz)
        if lag_s and abs(lag_s) > DELAY_PERIODS / self._band_hz[0] / 2:
            return False, False, True
        recorded, wanted, *_ = self.history.evidence[sensor].cells[-1]
        scores = _disagreement(
            recorded @ (self._nominal.matrix[sensor] @ undoing[sensor]).T, wanted
        )
        components = scores >= min(_GROSS, scores.max())
        is_weak = np.linalg.norm(recorded, axis=0) < 0.1 * np.linalg.norm(wanted, axis=0)
        return (
            (False, components, False) if is_weak[components].all() else (components, False, False)
        )


def _by_old_stamps(response: Responses, tear: Tear) -> Responses:
    return replace(response, delay_s=response.delay_s + tear.shift_s)


def _of_bins(spectra: Complex, bins: Mask) -> Complex:
    """From one sensor's (3, bins, frames) to (frames, chosen bins, 3)."""
    return spectra[:, bins].T.astype(np.complex128, order="C")


def _disagreement(one: Complex, other: Complex) -> Real:
    rows = np.array([one - other, one, other]).reshape(3, -1, 3).mT
    difference, own, others = np.vecdot(rows, rows).real
    return disagreement(difference, own + others)
