"""Each epoch, every sensor is held against its neighbours, and a fault is sought if it differs."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import lru_cache
from types import MappingProxyType

import numpy as np

from ..arrays import UP, Real, as_index
from ..calibration.responses import Responses, largest_ordinary_delay_s
from ..spectra.epoch import Epoch, Motion
from ..spectra.plane_fit import aperture_at
from .agreement import Neighbours
from .askew import check_buried, check_surface, refined
from .comparison import GROSS, Comparison, NeighbourHistory
from .corrections import note_correction, note_sound
from .examination import examine, note_unexplained
from .expectation import Expectation, of_bins
from .pickup import without_pickup
from .relative_amplitude import RelativeAmplitude, compare_amplitudes
from .tears import Tear, Trial

_SLOW_GROUND_M_PER_S = 150.0  # soft soil: the cautious choice until Vs is known
_neighbours_of = lru_cache(maxsize=256)(Neighbours)


class NeighbourCheck:
    """For sensors at these offsets in the ground's frame, with these nominal responses."""

    def __init__(
        self,
        offsets_m: Real,
        buried: tuple[int, ...],
        nominal: Responses,
        band_hz: tuple[float, float],
    ) -> None:
        self._offsets_m, self._buried = offsets_m, buried
        self._nominal, self._band_hz = nominal, band_hz
        self._surface = tuple(n for n in range(len(offsets_m)) if n not in buried)
        self.history = NeighbourHistory()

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
        """None if fewer than two surface sensors are present. `disturbed` have spikes or hum."""
        surface, history = tuple(n for n in self._surface if epoch.present[n]), self.history
        if len(surface) < 2:
            return None
        history.epochs += 1
        history.trials = {n: one for n, one in history.trials.items() if n in tears}
        found = self._first_look(epoch, motion, surface)
        amplitude = compare_amplitudes(epoch, motion, responses, surface)
        unfit = {*tears, *disturbed, *np.flatnonzero(amplitude.noisy.any(axis=1)).tolist()}
        calm = tuple(n for n in surface if not found.suspects[n] and n not in unfit)
        group = self._offsets_m, self._buried, self._nominal, self._band_hz
        believed = responses, found.agreement, calm, vs or _SLOW_GROUND_M_PER_S
        expected = Expectation(*group, epoch, motion.spectra, *believed)
        is_level = check_surface(expected, found, history)
        if trusted := tuple(n for n in calm if found.apart[n] == 0 and n not in history.askew):
            expected = replace(expected, trusted=trusted)
            for sensor in self._buried if self._tells_depth(expected, found) else ():
                check_buried(expected, found, history, sensor, is_calm=sensor not in unfit)
            self._judge(expected, found, amplitude, tears, is_last)
        found.passed[list(surface)] &= is_level[list(surface)]
        found.passed[list(unfit)] = False
        note_sound(expected, history, found.passed)
        self._add_amplitudes(found, amplitude, disturbed)
        return found

    def _first_look(self, epoch: Epoch, motion: Motion, surface: tuple[int, ...]) -> Comparison:
        spectra, count = motion.spectra[as_index(surface)], len(epoch.present)
        moving = without_pickup(spectra, motion.power[as_index(surface)], epoch.bands)
        neighbours = _neighbours_of(aperture_at(self._offsets_m[list(surface), :UP]))
        agreement = neighbours.compare(spectra, epoch.bands.starts, moving.bands)
        masks = *np.zeros((4, count, 3), dtype=np.bool_), *np.zeros((3, count), dtype=np.bool_)
        found = Comparison(agreement, moving, np.full(count, np.nan), *masks)
        if agreement.coherent.any():
            found.apart[list(surface)] = agreement.apart
        return found

    def _tells_depth(self, expected: Expectation, found: Comparison) -> bool:
        """A surface that is in doubt, or has lost a direction, says little of the motion below."""
        trusted, whole = expected.trusted, expected.aperture(self._surface)
        if len(trusted) < 2 or len(expected.aperture(trusted).axes) < len(whole.axes):
            return False
        late_s = np.abs(expected.responses.delay_s[list(trusted)]).max()
        if not whole.spare_sensors and late_s > largest_ordinary_delay_s(self._band_hz):
            return False  # three sensors pin no delay, and what is left of it bends their slopes
        return bool(found.is_askew.any() or not found.is_doubtful[list(trusted)].any())

    def _judge(
        self,
        expected: Expectation,
        found: Comparison,
        amplitude: RelativeAmplitude,
        tears: Mapping[int, Tear],
        is_last: bool,
    ) -> None:
        history, apart = self.history, found.apart
        for sensor in np.flatnonzero(np.isfinite(apart)).tolist():
            tear = tears.get(sensor)
            if sensor in found.corrections or (tear and self._try(expected, found, sensor, tear)):
                continue
            is_off_level = amplitude.off_level[sensor] and sensor not in self._buried
            if apart[sensor] == 0 and not (is_off_level or found.is_askew[sensor]):
                history.evidence.pop(sensor, None)
                history.verified.add(sensor)
                found.passed[sensor] = True
            elif fault := examine(expected, history, sensor, apart[sensor], is_last):
                response = refined(expected, found, history, sensor, fault)
                note_correction(expected, found, history, sensor, response)
            elif apart[sensor] > GROSS and expected.may_be_travel(sensor):
                apart[sensor] = np.nan
            elif apart[sensor] > GROSS and not history.evidence[sensor].is_explained:
                note_unexplained(expected, found, history, sensor)

    def _try(self, expected: Expectation, found: Comparison, sensor: int, tear: Tear) -> bool:
        """Tries its tear. Returns whether nothing else can be said of the sensor now."""
        if not expected.nearest(sensor):
            return tear.is_sure
        epoch, trials = expected.epoch, self.history.trials
        if sensor not in trials or trials[sensor].since_s != tear.since_s:
            trials[sensor] = Trial(tear.since_s)
        own = expected.responses[[sensor]]
        by_old = replace(own, delay_s=own.delay_s + tear.shift_s)
        later = epoch.frames.time_s > tear.since_s + 1 + epoch.hop / epoch.rate_hz
        bins, wanted = expected.on_plane(sensor)
        motions = expected.motion[sensor], expected.motion_by(sensor, by_old)
        by_new_stamps, by_old_stamps = (of_bins(one, bins)[later] for one in motions)
        trials[sensor].add(by_new_stamps, by_old_stamps, wanted[later])
        is_undone = trials[sensor].are_old_stamps_right()
        # Waves from one side can make up for a jump. Even sampling is likelier, and needs no more.
        if is_undone is False and tear.is_sure and expected.may_hide(sensor, tear.shift_s):
            is_undone = None
        if is_undone is not None:
            found.judged_tears[sensor] = is_undone or tear.is_sure
        if is_undone:
            found.corrections[sensor] = by_old
        return is_undone or tear.is_sure

    def _add_amplitudes(
        self, found: Comparison, amplitude: RelativeAmplitude, disturbed: Collection[int]
    ) -> None:
        """Where no other fault accounts for them."""
        evidence, corrected = self.history.evidence, list(found.corrections)
        explained = corrected + [
            n for n, one in evidence.items() if one.is_explained and not one.is_known
        ]
        amplitude.noisy[explained] = found.noisy[explained] = False
        found.unproven[list(evidence)] = True
        found.unproven &= np.isnan(found.apart)[:, None] & ~amplitude.noisy
        found.weak |= amplitude.faint & ~(found.apart <= GROSS)[:, None]
        found.weak[corrected + [n for n, one in evidence.items() if one.explanation]] = False
        found.noisy = (found.noisy | amplitude.noisy) & ~found.weak.any(axis=1, keepdims=True)
        found.noisy[list(disturbed)] = False
