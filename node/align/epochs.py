"""Steps gathered into the few seconds over which sensors and ground are judged."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ...protocol.base.units import SECOND_NS
from ...wavefield.arrays import Mask, Real, power_of
from ...wavefield.calibration.responses import Responses
from ...wavefield.fourier import fast_length, overlapping_frames
from ...wavefield.spectra.cells import FIRST_BIN, Bands, Frames
from ..model.grid import STEPS_PER_SECOND, Grid, Step

SHORTEST_EPOCH_STEPS = 4 * STEPS_PER_SECOND
_FEWEST_FRAMES = 3


@dataclass(frozen=True, eq=False)
class Epoch:
    counts: Real
    """Shape (sensors, 3, time), less an offset."""
    signed_gains: Real
    rate_hz: float
    frames: Frames
    bands: Bands
    present: Mask
    """The sensors that have every sample of every frame, unclipped."""
    end_ns: int


class Motion:
    """An epoch's spectra as the responses correct them: shape (sensors, 3, bins, frames)."""

    def __init__(self, epoch: Epoch, responses: Responses) -> None:
        self.spectra = responses.motion(epoch.frames.spectra, epoch.frames.omega[:, None])
        self.power = power_of(self.spectra)


class Epochs:
    """Serves one segment. Epochs end at fixed places in UTC, as steps do."""

    def __init__(
        self, grid: Grid, band_hz: tuple[float, float], signed_gains: Real, stagger: int
    ) -> None:
        """`stagger` shifts the places, so that a node's groups do not all work at one moment."""
        self._stagger = stagger
        self._grid, self._signed_gains = grid, signed_gains
        least = max(4, round(FIRST_BIN / 2 * grid.rate_hz / band_hz[0]))
        self._half = fast_length(least, primes=(2, 3, 5, 7, 11))
        frame_s = 2 * self._half / grid.rate_hz
        self._stop_bin = min(max(round(band_hz[1] * frame_s), 2 * FIRST_BIN) + 1, self._half)
        self._steps = max(SHORTEST_EPOCH_STEPS, STEPS_PER_SECOND * math.ceil(2 * frame_s - 0.1))
        self._bands = Bands(np.arange(FIRST_BIN, self._stop_bin))
        self._parts: list[Real] = []

    def push(self, step: Step, faults: Iterable[Mask]) -> Epoch | None:
        """Each of `faults` names sensors whose samples in this step must not be used."""
        counts = step.counts.reshape(*self._signed_gains.shape, -1)
        for sensors in faults:
            counts = np.where(sensors[:, None, None], np.nan, counts)
        self._parts.append(counts)
        # A step before the whole second, so that its QC record can hold what was found.
        if (step.number + 2 + self._stagger) % self._steps and not step.is_last:
            return None
        counts = np.concatenate(self._parts, axis=-1)
        frame_count = counts.shape[-1] // self._half - 1
        if frame_count < _FEWEST_FRAMES:
            return None
        self._parts = [counts[..., frame_count * self._half :].copy()]
        end_index = step.stop_index
        start_s = self._grid.time_ns(end_index - counts.shape[-1]) / SECOND_NS
        halves = counts[..., : (frame_count + 1) * self._half].reshape(
            len(counts), 3, -1, self._half
        )
        known = np.all(np.isfinite(halves @ np.ones(self._half, np.float32)), axis=1)
        whole = known[:, 1:] & known[:, :-1]
        # Frames are given up for a sensor's sake only as long as most of them remain.
        held = whole.sum(axis=1)
        present = held > 0.7 * held.max()
        kept = np.flatnonzero(whole[present].all(axis=0))
        if present.sum() < 2 or len(kept) < _FEWEST_FRAMES:
            return None
        # Without its offset, a channel fits single precision.
        offsets = halves[np.arange(len(known)), :, known.argmax(axis=1), :1]
        counts_used = halves.reshape(len(known), 3, -1)
        samples = np.subtract(counts_used, offsets, np.empty(counts_used.shape, np.float32))
        if not known.all():
            np.nan_to_num(samples, copy=False)
        rate_hz = self._grid.rate_hz
        views = overlapping_frames(samples, self._half)
        views = views if len(kept) == frame_count else views[:, :, kept]
        times_s = start_s + (kept + 1) * self._half / rate_hz
        frames = Frames(
            views,
            self._signed_gains,
            rate_hz,
            self._stop_bin,
            times_s,
            step.lateness_s.reshape(-1, 3),
        )
        return Epoch(
            samples,
            self._signed_gains,
            rate_hz,
            frames,
            self._bands,
            present,
            self._grid.time_ns(end_index),
        )
