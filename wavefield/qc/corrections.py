"""A faulty sensor's new response: the least change from what it was when it was last sound."""

from dataclasses import replace

import numpy as np

from ..arrays import Mask, Real
from ..calibration.planting import Planting
from ..calibration.responses import Responses
from .comparison import Comparison, NeighbourHistory
from .expectation import Expectation
from .mismatch import DELAY, simplest

_ORDINARY = 0.12  # of a matrix element, and in radians at half the top of the band
_ENOUGH_SPARE = 3  # sensors beyond a plane's: among so many, one's small error hardly counts
_SURE_SIGMA, _SURE_DELAY_SIGMA = 0.02, 0.005  # of a matrix element; only plane waves pin a delay


def sound_response(expected: Expectation, history: NeighbourHistory, sensor: int) -> Responses:
    """The nominal one, if it has never passed."""
    return (history.sound or expected.nominal)[[sensor]]


def note_sound(expected: Expectation, history: NeighbourHistory, passed: Mask) -> None:
    """Remember the responses of the sensors that have passed with no fault corrected."""
    responses, nominal = expected.responses, expected.nominal
    errors = np.abs(responses.matrix @ nominal.undoing - np.eye(3)).max(axis=(1, 2))
    phases = np.pi * expected.band_hz[1] * np.abs(responses.delay_s - nominal.delay_s).max(axis=1)
    is_sound = passed & (np.maximum(errors, phases) < _ORDINARY)
    sound = np.flatnonzero(is_sound).tolist()
    history.sound = (
        responses
        if is_sound.all()
        else (history.sound or nominal).with_sensors(sound, responses[sound])
    )


def least_change(sound: Responses, response: Responses, limits: Real) -> Responses:
    """From the sound response towards the other, in just the terms that pass their limits."""
    fault = simplest(response.matrix[0] @ sound.undoing[0], limits[:DELAY])
    is_timely = np.abs(response.delay_s - sound.delay_s).max() < limits[DELAY] < np.inf
    delay_s = sound.delay_s if is_timely else response.delay_s
    return replace(response, matrix=fault @ sound.matrix, delay_s=delay_s)


def note_correction(
    expected: Expectation,
    found: Comparison,
    history: NeighbourHistory,
    sensor: int,
    response: Responses,
) -> None:
    """Crossed leads, and a return to the sound response, are exact. The rest are estimates."""
    history.evidence.pop(sensor, None)
    history.askew.pop(sensor, None)
    held = expected.responses[[sensor]]
    if np.allclose(response.matrix, held.matrix) and np.array_equal(response.delay_s, held.delay_s):
        return  # nothing in the fault was beyond its limits
    found.corrections[sensor], sound = response, sound_response(expected, history, sensor)
    trusted = expected.trusted
    is_small = len(trusted) < 2 or expected.aperture(trusted).spare_sensors < _ENOUGH_SPARE
    if not np.array_equal(response.delay_s, sound.delay_s):
        found.estimated[sensor] = _SURE_DELAY_SIGMA
    elif is_small and not is_wiring(response.matrix[0] @ sound.undoing[0]):
        found.estimated[sensor] = _SURE_SIGMA


def is_wiring(fault: Real) -> bool:
    """Whether it only crosses or reverses leads. A quarter turn is a turn, and seldom exact."""
    return np.allclose(fault, Planting.of(fault).wiring)
