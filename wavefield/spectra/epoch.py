"""An epoch: the few seconds, cut into overlapping frames, over which sensors are compared."""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Mask, Places, Real, power_of
from ..calibration.responses import Responses
from ..fourier import fast_length, overlapping_frames
from .cells import FIRST_BIN, Bands, Frames

SHORTEST_EPOCH_S = 4  # long enough for an arrival and its coda, short enough to flag within 15 s
_FEWEST_FRAMES = 3  # fewer cannot tell a level between shots from that of a shot
_PRESENT_SHARE = 0.7  # of the frames: for a sensor with fewer, the others would lose too many


@dataclass(frozen=True, eq=False)
class Epoch:
    """A group's samples over one epoch, and their spectra."""

    counts: Real
    """Shape (sensors, 3, time), less an offset."""
    signed_gains: Real
    rate_hz: float
    frames: Frames
    bands: Bands
    present: Mask
    """The sensors that have every sample of every frame, unclipped."""
    start_ns: int
    end_ns: int
    lateness_s: Real
    """By how much each channel was sampled after the others."""
    hop: int
    frame_numbers: Places
    """Each frame begins at so many hops. Those with a gap are missing."""


class Motion:
    """An epoch's spectra as the responses correct them: shape (sensors, 3, bins, frames)."""

    def __init__(self, epoch: Epoch, responses: Responses) -> None:
        self.spectra = responses.motion(epoch.frames.spectra, epoch.frames.omega[:, None])
        self.power = power_of(self.spectra)


class Framing:
    """The frames for a band and a rate. Each holds two periods of the band's lower edge."""

    def __init__(self, band_hz: tuple[float, float], rate_hz: float) -> None:
        self._rate_hz = rate_hz
        least = max(4, round(FIRST_BIN / 2 * rate_hz / band_hz[0]))
        self.hop = fast_length(least, primes=(2, 3, 5, 7, 11))
        frame_s = 2 * self.hop / rate_hz
        self._stop_bin = min(max(round(band_hz[1] * frame_s), 2 * FIRST_BIN) + 1, self.hop)
        self._bands = Bands(np.arange(FIRST_BIN, self._stop_bin))
        self.epoch_s = max(SHORTEST_EPOCH_S, math.ceil(2 * frame_s - 0.1))

    def used_samples(self, count: int) -> int:
        """How many of so many samples the next epoch does not need again; 0 if they are too few."""
        frame_count = count // self.hop - 1
        return frame_count * self.hop if frame_count >= _FEWEST_FRAMES else 0

    def epoch(
        self, counts: Real, signed_gains: Real, lateness_s: Real, span_ns: tuple[int, int]
    ) -> Epoch | None:
        """From counts of the shape (sensors, 3, time). None if too many are NaN."""
        hop, frame_count = self.hop, counts.shape[-1] // self.hop - 1
        counts = counts[..., : (frame_count + 1) * hop]
        halves = counts.reshape(len(counts), 3, -1, hop)
        known = np.all(np.isfinite(halves @ np.ones(hop, np.float32)), axis=1)
        whole = known[:, 1:] & known[:, :-1]
        held = whole.sum(axis=1)
        present = held > _PRESENT_SHARE * held.max()
        kept = np.flatnonzero(whole[present].all(axis=0))
        if present.sum() < 2 or len(kept) < _FEWEST_FRAMES:
            return None
        # Without its offset, a channel fits single precision.
        offsets = halves[np.arange(len(known)), :, known.argmax(axis=1), :1]
        samples = np.subtract(counts, offsets, np.empty(counts.shape, np.float32))
        if not known.all():
            np.nan_to_num(samples, copy=False)
        views = overlapping_frames(samples, hop)
        views = views if len(kept) == frame_count else views[:, :, kept]
        times_s = span_ns[0] / 1e9 + (kept + 1) * hop / self._rate_hz
        frames = Frames(views, signed_gains, self._rate_hz, self._stop_bin, times_s, lateness_s)
        held_in = samples, signed_gains, self._rate_hz, frames, self._bands, present
        return Epoch(*held_in, *span_ns, lateness_s, hop, kept)
