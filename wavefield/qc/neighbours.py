"""Gross faults: each epoch, every sensor is held against its neighbours."""

from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from ...node.align.epochs import Epoch, Motion
from ...node.model.layout import Layout, Sensors
from ...node.qc.flag_state import FlagBoard, Rule
from ..arrays import UP, Complex, Mask, Real
from ..calibration.responses import Responses
from .agreement import Agreement, Neighbours, disagreement
from .diagnosis import Diagnosis, diagnose, long_lag_s
from .relative_amplitude import judge_loudness

_RULES = {
    "noisy": Rule(3, 4, "noise or stray motion on {}: replant the sensor, and check its cable"),
    "dead": Rule(3, 2, "hardly any signal on {}: check the plug and the geophone"),
    "timing": Rule(
        1.5, 4, "{} far out of step with its neighbours: check the digitizer's clock", memory=0.9
    ),
}
_GROSS = 0.3
_EVIDENCE_EPOCHS = 4
_BURIED_PHASE = 0.7  # radians of S wave over the depth, up to which it moves like the surface
_BURIED_TOLERANCE = 0.1
_SLOW_GROUND_M_PER_S = 150.0
_DELAY_PERIODS = 0.25  # of the band's lower edge: more would not fit the product filter


@dataclass(frozen=True, eq=False)
class Verdict:
    agreement: Agreement
    suspects: Mask
    """Sensors that are far from their neighbours in this epoch."""
    corrections: dict[int, Responses]
    """New responses for the sensors whose fault has been found."""


@dataclass(eq=False)
class _Case:
    """What speaks against one sensor, since it last agreed with its neighbours."""

    evidence: list[tuple[Complex, Complex, Real, Mask]] = field(default_factory=list)
    """For each epoch: the arguments of `diagnose`."""
    epochs: int = 0
    explanation: Diagnosis | None = None


@dataclass(frozen=True, eq=False)
class _Hearing:
    """One epoch, and what is believed of the group."""

    epoch: Epoch
    motion: Complex
    responses: Responses
    agreement: Agreement
    trusted: Sensors
    vs: float
    is_last: bool


class SensorWatch:
    def __init__(self, layout: Layout, band_hz: tuple[float, float]) -> None:
        self._layout, self._band_hz = layout, band_hz
        self.board = FlagBoard([sensor.id for sensor in layout.group.sensor], _RULES)
        self.verified = np.zeros(len(layout.group.sensor), dtype=np.bool_)
        """Sensors that have agreed with their neighbours at some time."""
        self.epochs = 0
        self._cases: dict[int, _Case] = {}
        self._neighbours = lru_cache(maxsize=8)(lambda some: Neighbours(layout.aperture_of(some)))
        self._distances_m = np.linalg.norm(layout.offsets_m[:, None] - layout.offsets_m, axis=-1)

    def inspect(
        self, epoch: Epoch, motion: Motion, responses: Responses, vs: float | None, is_last: bool
    ) -> Verdict | None:
        surface = tuple(n for n in self._layout.surface if epoch.present[n])
        if len(surface) < 2:
            return None
        self.epochs += 1
        agreement = self._neighbours(surface).compare(
            motion.spectra[list(surface)], epoch.bands.starts
        )
        loudness = judge_loudness(epoch, motion, responses, surface)
        apart = np.full(len(epoch.present), np.nan)
        faults = {code: np.zeros((len(apart), 3), dtype=np.bool_) for code in _RULES}
        corrections = {}
        if agreement.coherent.any():
            apart[list(surface)] = agreement.apart
            trusted = tuple(n for n in surface if apart[n] == 0)
            hearing = _Hearing(
                epoch,
                motion.spectra,
                responses,
                agreement,
                trusted,
                vs or _SLOW_GROUND_M_PER_S,
                is_last,
            )
            for sensor in self._layout.buried:
                apart[sensor] = self._buried_apart(hearing, sensor)
            for sensor in np.flatnonzero(np.isfinite(apart)).tolist():
                if apart[sensor] == 0 and not (loudness.off_level[sensor] and sensor in surface):
                    self._cases.pop(sensor, None)
                    self.verified[sensor] = True
                elif found := self._hear(hearing, sensor, apart[sensor]):
                    corrections[sensor] = self._corrected(sensor, found)
                elif apart[sensor] > _GROSS and not self._cases[sensor].explanation:
                    code, components = self._unexplained(hearing, sensor)
                    faults[code][sensor] = components
        loudness.noisy[list(corrections)] = False
        judged = np.repeat(np.isfinite(apart)[:, None], 3, axis=1)
        # One that did not follow its neighbours has to show that it does.
        unproven = np.zeros_like(judged)
        unproven[list(self._cases)] = True
        unproven &= ~judged & ~loudness.noisy
        self.board.observe(
            "noisy", faults["noisy"] | loudness.noisy, epoch.present[:, None] & ~unproven
        )
        self.board.observe("dead", faults["dead"], judged)
        self.board.observe("timing", faults["timing"], judged)
        return Verdict(agreement, apart > _GROSS, corrections)

    def _expected(self, hearing: _Hearing, sensor: int) -> tuple[Mask, Complex]:
        """The bins in which a sensor can be judged, and its nearest neighbours' motion there."""
        epoch = hearing.epoch
        bins = np.any(hearing.agreement.coherent[epoch.bands.of_bin], axis=1)
        if sensor in self._layout.buried:
            bins &= (
                -epoch.frames.omega * self._layout.offsets_m[sensor, UP]
                < _BURIED_PHASE * hearing.vs
            )
        return bins, _of_bins(hearing.motion[self._nearest(hearing, sensor)].mean(axis=0), bins)

    def _nearest(self, hearing: _Hearing, sensor: int) -> list[int]:
        others, distances_m = [n for n in hearing.trusted if n != sensor], self._distances_m[sensor]
        reach_m = 1.2 * distances_m[others].min(initial=np.inf)
        return [n for n in others if distances_m[n] <= reach_m]

    def _tolerance(self, hearing: _Hearing, sensor: int) -> Real:
        return hearing.agreement.tolerance + _BURIED_TOLERANCE * (sensor in self._layout.buried)

    def _buried_apart(self, hearing: _Hearing, sensor: int) -> float:
        bins, expected = self._expected(hearing, sensor)
        if not (hearing.epoch.present[sensor] and bins.any()):
            return np.nan
        scores = _disagreement(_of_bins(hearing.motion[sensor], bins), expected)
        return float(scores.max() * np.any(scores > self._tolerance(hearing, sensor)))

    def _hear(self, hearing: _Hearing, sensor: int, apart: float) -> Diagnosis | None:
        """Add this epoch to the sensor's case. Returns its fault, once that is certain."""
        case = self._cases.setdefault(sensor, _Case())
        found = self._diagnose(hearing, sensor, case)
        before, case.explanation = case.explanation, None
        tolerance = self._tolerance(hearing, sensor) * (1 if found.is_wiring else 0.8)
        if np.any(found.disagreement > np.maximum(tolerance, apart / 4)):
            return None
        case.explanation = found
        believed = hearing.responses.matrix[sensor] @ self._layout.nominal.undoing[sensor]
        if found.is_like(believed, hearing.responses.delay_s[sensor].mean()) or self._is_travel(
            hearing, sensor, found
        ):
            return None
        # Someone who works beside a sensor mimics a gain or a turn, but not the same one twice.
        is_steady = found.is_wiring or (before and found.is_like(before.matrix, before.delay_s))
        is_whole_record = hearing.is_last and case.epochs == self.epochs
        if is_whole_record or (
            is_steady and case.epochs > (1 if found.is_unique else _EVIDENCE_EPOCHS)
        ):
            del self._cases[sensor]
            return found
        return None

    def _diagnose(self, hearing: _Hearing, sensor: int, case: _Case) -> Diagnosis:
        bins, expected = self._expected(hearing, sensor)
        nominal, frames = self._layout.nominal, hearing.epoch.frames
        recorded = (
            _of_bins(frames.spectra[sensor], bins) * nominal.factors(frames.omega[bins])[sensor].T
        )
        # Every frequency gets the same say.
        scale = 1 / (np.linalg.norm(expected, axis=(0, 2), keepdims=True) + 1e-150)
        wanted = (expected * scale).reshape(-1, 3) @ nominal.matrix[sensor].T
        case.epochs += 1
        if case.epochs == 2 and self.verified[sensor]:
            case.evidence.clear()  # the fault may have begun in the middle of that epoch
        coherent = hearing.agreement.coherent[hearing.epoch.bands.of_bin[bins]]
        judged = (coherent | ~coherent.any(axis=0))[
            :, np.abs(nominal.matrix[sensor]).argmax(axis=1)
        ]
        omega, judged = (
            np.tile(frames.omega[bins], len(expected)),
            np.tile(judged, (len(expected), 1)),
        )
        new = (recorded * scale).reshape(-1, 3), wanted, omega, judged
        case.evidence = [*case.evidence, new][-_EVIDENCE_EPOCHS:]
        recorded, wanted, omega, judged = map(np.concatenate, zip(*case.evidence, strict=True))
        return diagnose(recorded, wanted, omega, judged, _DELAY_PERIODS / self._band_hz[0])

    def _is_travel(self, hearing: _Hearing, sensor: int, found: Diagnosis) -> bool:
        """Sensors on one wavefront agree, and the one beside them is honestly later."""
        if sensor in self._layout.surface and not self._layout.aperture_of(hearing.trusted).is_line:
            return False
        distance_m = self._distances_m[sensor, self._nearest(hearing, sensor)[0]]
        return bool(0 < abs(found.delay_s) < distance_m / (0.7 * hearing.vs))

    def _corrected(self, sensor: int, found: Diagnosis) -> Responses:
        nominal = self._layout.nominal[[sensor]]
        return replace(
            nominal, matrix=found.matrix @ nominal.matrix, delay_s=nominal.delay_s + found.delay_s
        )

    def _unexplained(self, hearing: _Hearing, sensor: int) -> tuple[str, Mask]:
        """The flag, and its components, for a fault that no correction mends."""
        pair, undoing = [sensor, self._nearest(hearing, sensor)[0]], hearing.responses.undoing
        samples = hearing.epoch.counts[pair] / hearing.epoch.signed_gains[pair, :, None]
        own, other = undoing[pair] @ (samples - samples.mean(axis=-1, keepdims=True))
        lag_s = long_lag_s(own, other, hearing.epoch.rate_hz, self._band_hz)
        if lag_s and abs(lag_s) > _DELAY_PERIODS / self._band_hz[0] / 2:
            return "timing", np.ones(3, dtype=np.bool_)
        recorded, wanted, *_ = self._cases[sensor].evidence[-1]
        scores = _disagreement(
            recorded @ (self._layout.nominal.matrix[sensor] @ undoing[sensor]).T, wanted
        )
        components = scores >= min(_GROSS, scores.max())
        is_weak = np.linalg.norm(recorded, axis=0) < 0.1 * np.linalg.norm(wanted, axis=0)
        return "dead" if is_weak[components].all() else "noisy", components


def _of_bins(spectra: Complex, bins: Mask) -> Complex:
    """From one sensor's (3, bins, frames) to (frames, chosen bins, 3)."""
    return spectra[:, bins].T.astype(np.complex128, order="C")


def _disagreement(one: Complex, other: Complex) -> Real:
    difference, both = np.abs(one - other) ** 2, np.abs(one) ** 2 + np.abs(other) ** 2
    return disagreement(difference.reshape(-1, 3).sum(axis=0), both.reshape(-1, 3).sum(axis=0))
