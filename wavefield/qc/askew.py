"""Sensors whose gain, attitude or time is wrong by too little to part them from the rest."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..arrays import Mask, Real, as_index
from ..calibration.responses import Responses, largest_ordinary_delay_s
from .comparison import GROSS, Comparison, NeighbourHistory
from .corrections import is_wiring, least_change, note_correction, sound_response
from .diagnosis import Diagnosis
from .expectation import Expectation, disagreement_of, of_bins
from .mismatch import DELAY, matrix_of
from .partners import Mismatch, Partners, buried_mismatch

# Of a mismatch's limit: over the first a sensor is not cleared, and over the second it spoils.
_LEVEL, _DOUBTFUL = 0.6, 1.5
_FEWEST_FOR_NOISE = 5  # sensors: of fewer, the other pairs may all lie on one wavefront
_UNSETTLED_EPOCHS = 5  # that must agree while some sensor is far out, as beside a footpath
_LEAST_FAULT, _LEAST_BURIED_FAULT = 0.24, 0.33  # of a gain or an angle in a diagnosis
_WIDEST_LIMIT = 0.36  # of a term that can still refine a diagnosis
_partners_of = lru_cache(maxsize=256)(Partners)


def check_surface(expected: Expectation, found: Comparison, history: NeighbourHistory) -> Mask:
    """Follows the trusted sensor that is most askew. Returns those that plainly are not."""
    sensors, is_level = list(expected.trusted), np.zeros(len(found.apart), dtype=np.bool_)
    if not (mismatch := _mismatch(expected, found)):
        is_level[sensors] = found.apart[sensors] == 0
        return is_level
    excess = mismatch.excess.max(axis=1)
    is_stray = mismatch.is_noisy & (found.apart[sensors] > 0) & (len(sensors) >= _FEWEST_FOR_NOISE)
    is_level[sensors], found.is_doubtful[sensors] = excess < _LEVEL, (excess > _DOUBTFUL) | is_stray
    found.noisy[sensors] = is_stray[:, None]
    row = int(np.max(mismatch.excess * mismatch.is_candidate, axis=1).argmax())
    for sensor in history.askew.keys() - {sensors[row], *expected.buried}:
        del history.askew[sensor]
    _follow(expected, found, history, sensors[row], Mismatch(*(one[row] for one in mismatch)))
    return is_level


def check_buried(
    expected: Expectation, found: Comparison, history: NeighbourHistory, sensor: int, is_calm: bool
) -> None:
    """Notes how far it is from the surface, and follows it if it is only askew."""
    bins, above = expected.of(sensor)
    if not (expected.epoch.present[sensor] and bins.any()):
        return
    own, omega = of_bins(expected.motion[sensor], bins), expected.epoch.frames.omega[bins]
    scores, unseen = disagreement_of(own, above), expected.unseen(sensor, own, above, omega)
    if not expected.aperture(expected.trusted).spare_sensors:  # then nothing checks the slopes
        plain = of_bins(expected.motion[expected.nearest(sensor)].mean(axis=0), bins)
        scores = np.minimum(scores, disagreement_of(own, plain))
    found.apart[sensor] = scores.max() * (scores > expected.tolerance(sensor) + unseen).any()
    if found.apart[sensor] <= GROSS and is_calm:
        _follow(expected, found, history, sensor, buried_mismatch(own, above, omega, unseen))


def refined(
    expected: Expectation,
    found: Comparison,
    history: NeighbourHistory,
    sensor: int,
    fault: Diagnosis,
) -> Responses:
    """The response for a diagnosis. That is only rough, so what it leaves is measured as well."""
    sound = sound_response(expected, history, sensor)
    delay_s = expected.nominal.delay_s[[sensor]] + fault.delay_s if fault.delay_s else sound.delay_s
    rough = replace(sound, matrix=fault.matrix @ sound.matrix, delay_s=delay_s)
    if fault.is_wiring and is_wiring(fault.matrix):
        return rough
    sensors, motion = tuple(sorted({*expected.trusted, sensor})), expected.motion.copy()
    motion[sensor] = expected.motion_by(sensor, rough)
    corrected = replace(expected, motion=motion, trusted=sensors)
    if sensor not in expected.buried and (left := _mismatch(corrected, found)):
        terms, limits = left.terms[sensors.index(sensor)], left.limits[sensors.index(sensor)]
        is_sought = (np.arange(len(terms)) == DELAY) == bool(fault.delay_s)
        is_told = np.append(limits[:DELAY] < _WIDEST_LIMIT, np.isfinite(limits[DELAY]))
        rough = _moved(rough, terms * is_sought * is_told)
    least_s = largest_ordinary_delay_s(expected.band_hz)
    least = _LEAST_BURIED_FAULT if sensor in expected.buried else _LEAST_FAULT
    return least_change(sound, rough, np.append([least] * DELAY, least_s))


def _mismatch(expected: Expectation, found: Comparison) -> Mismatch | None:
    if len(expected.trusted) < 3:
        return None
    partners = _partners_of(expected.aperture(expected.trusted))
    motion = expected.motion[as_index(expected.trusted)]
    return partners.compare(motion, expected.epoch, found.moving)


def _follow(
    expected: Expectation, found: Comparison, history: NeighbourHistory, sensor: int, own: Mismatch
) -> None:
    """Corrects a sensor that stays askew in one way."""
    seen = history.askew.pop(sensor, [])
    if np.max(own.excess * own.is_candidate) <= (_LEVEL if seen else 1):
        return
    terms = own.terms * np.append([True] * DELAY, own.is_candidate[DELAY])
    seen = history.askew[sensor] = [*seen[1 - _UNSETTLED_EPOCHS :], (terms, own.limits)]
    found.is_askew[sensor] = True
    if len(seen) < (_UNSETTLED_EPOCHS if found.suspects.any() else 2):
        return
    # The first epoch may hold the onset. Someone at work mimics a fault, but not the same for long.
    before = seen[-2][0]
    mean = (before + terms) / 2
    excess = np.max(np.abs(mean) / own.limits)
    is_steady = (np.abs(terms - before) < own.limits * (0.5 + excess / 5)).all()
    if is_steady and excess > (1 if len(seen) > 2 else _DOUBTFUL):
        mean[DELAY] *= abs(mean[DELAY]) > own.limits[DELAY]
        moved = _moved(expected.responses[[sensor]], mean)
        response = least_change(sound_response(expected, history, sensor), moved, own.limits)
        note_correction(expected, found, history, sensor, response)


def _moved(response: Responses, terms: Real) -> Responses:
    matrix = response.matrix @ matrix_of(terms[:DELAY])
    return replace(response, matrix=matrix, delay_s=response.delay_s + terms[DELAY])
