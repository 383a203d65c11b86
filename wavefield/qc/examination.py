"""A sensor that has fallen out with its neighbours: the evidence on it, until its fault is sure."""

from dataclasses import replace

import numpy as np

from ..calibration.responses import largest_ordinary_delay_s
from .comparison import GROSS, Comparison, Evidence, NeighbourHistory
from .diagnosis import Diagnosis, diagnose, long_lag_s
from .expectation import Expectation, disagreement_of, of_bins

DELAY_PERIODS = 0.25
"""Of the band's lower edge: the longest delay to correct. More would not fit the product filter."""
_EVIDENCE_EPOCHS = 4  # within so many, arrivals have usually moved the ground in all directions
_PATIENT_EPOCHS = 6  # for so long, leads that explain most of a difference are waited for
_LEAST_AT_DEPTH = 0.62  # of the expected motion, where the waves are shorter than was thought


def examine(
    expected: Expectation, history: NeighbourHistory, sensor: int, apart: float, is_last: bool
) -> Diagnosis | None:
    """Add this epoch to the evidence on a sensor. Returns its fault, once that is certain."""
    evidence = history.evidence.setdefault(sensor, Evidence())
    if not expected.nearest(sensor):
        return None
    evidence.epochs += 1
    if evidence.epochs == 2 and sensor in history.verified:
        evidence.cells.clear()  # the fault may have begun in the middle of that epoch
    found = _diagnose(expected, sensor, evidence)
    believed = expected.responses.matrix[sensor] @ expected.nominal.undoing[sensor]
    believed_s = expected.responses.delay_s[sensor].mean()
    is_travel = 0 < abs(found.delay_s) < expected.longest_travel_s(sensor)
    if is_travel and not found.is_like(found.matrix, believed_s):
        found = replace(found, delay_s=0.0, is_wiring=True)
    before, evidence.explanation, evidence.is_known = evidence.explanation, None, False
    evidence.is_rewired = found.is_wiring and bool(found.disagreement.max() < apart / 2)
    evidence.is_rewired &= evidence.epochs < _PATIENT_EPOCHS
    tolerance = expected.tolerance(sensor) * (1 if found.is_wiring else 0.8)
    if np.any(found.disagreement > np.maximum(tolerance, apart / (3 if found.is_wiring else 4))):
        return None
    evidence.explanation = found
    evidence.is_known = found.is_like(believed, believed_s)
    is_uncorrected = np.abs(believed - np.eye(3)).max() < 1 - _LEAST_AT_DEPTH
    is_uncorrected &= abs(believed_s) < largest_ordinary_delay_s(expected.band_hz)
    is_depth = sensor in expected.buried and is_uncorrected and _is_fading(found)
    if evidence.is_known or is_depth:
        return None
    # Someone who works beside a sensor mimics a gain or a turn, but not the same one twice.
    is_steady = found.is_wiring or (before and found.is_like(before.matrix, before.delay_s))
    is_plain = found.is_unique or found.is_like(np.eye(3), 0)  # a repair needs no other ruled out
    # Waves from one side fit many faults, and a small difference is no ground to choose one.
    is_lasting = (
        evidence.epochs > 1 if is_plain else evidence.epochs > _EVIDENCE_EPOCHS and apart > GROSS
    )
    is_whole_record = is_last and evidence.epochs == history.epochs
    return found if is_whole_record or (is_steady and is_lasting) else None


def note_unexplained(
    expected: Expectation, found: Comparison, history: NeighbourHistory, sensor: int
) -> None:
    """A fault that no correction mends leaves components noisy, weak or out of step."""
    if not (nearest := expected.nearest(sensor)):
        return
    pair, undoing, epoch = [sensor, nearest[0]], expected.responses.undoing, expected.epoch
    samples = epoch.counts[pair] / epoch.signed_gains[pair, :, None]
    own, other = undoing[pair] @ (samples - samples.mean(axis=-1, keepdims=True))
    lag_s = long_lag_s(own, other, epoch.rate_hz, expected.band_hz)
    if lag_s and abs(lag_s) > DELAY_PERIODS / expected.band_hz[0] / 2:
        found.out_of_step[sensor] = True
        return
    recorded, wanted, *_ = history.evidence[sensor].cells[-1]
    to_nominal = expected.nominal.matrix[sensor] @ undoing[sensor]
    scores = disagreement_of(recorded @ to_nominal.T, wanted)
    components = scores >= min(GROSS, scores.max())
    is_weak = np.linalg.norm(recorded, axis=0) < 0.1 * np.linalg.norm(wanted, axis=0)
    (found.weak if is_weak[components].all() else found.noisy)[sensor] = components


def _diagnose(expected: Expectation, sensor: int, evidence: Evidence) -> Diagnosis:
    bins, near = expected.of(sensor)
    nominal, frames = expected.nominal, expected.epoch.frames
    factors = nominal.factors(frames.omega[bins])[sensor].T
    recorded = of_bins(frames.spectra[sensor], bins) * factors
    # Every frequency gets the same say.
    scale = 1 / (np.linalg.norm(near, axis=(0, 2), keepdims=True) + 1e-150)
    wanted = (near * scale).reshape(-1, 3) @ nominal.matrix[sensor].T
    coherent = expected.agreement.coherent[expected.epoch.bands.of_bin[bins]]
    judged = (coherent | ~coherent.any(axis=0))[:, np.abs(nominal.matrix[sensor]).argmax(axis=1)]
    omega, judged = np.tile(frames.omega[bins], len(near)), np.tile(judged, (len(near), 1))
    new = (recorded * scale).reshape(-1, 3), wanted, omega, judged
    evidence.cells = [*evidence.cells, new][-_EVIDENCE_EPOCHS:]
    recorded, wanted, omega, judged = map(np.concatenate, zip(*evidence.cells, strict=True))
    return diagnose(recorded, wanted, omega, judged, DELAY_PERIODS / expected.band_hz[0])


def _is_fading(found: Diagnosis) -> bool:
    """Whether a buried sensor only reads a little less, as ground roll makes a sound one do."""
    gains = np.diag(found.matrix)
    is_gain = np.array_equal(found.matrix, np.diag(gains)) and not found.delay_s
    return is_gain and bool(((gains > _LEAST_AT_DEPTH) & (gains <= 1)).all())
