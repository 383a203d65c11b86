"""The coherency of ambient noise between pairs of sensors, in memory that does not grow."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..arrays import EAST, NORTH, UP, Complex, Mask, Places, Real, known_median, power_of

_MOST_PAIRS = 600  # all those of 35 sensors. More hardly sharpen a curve, and slow its fit
_MOST_SPANS = 12  # of time, which are left out in turn for a spread. Half of them always hold data
_KNOCK = 6.0  # a sensor's rise in power over that of the others, beyond what crossing waves give
_FEWEST_FRAMES, _FRAMES_AT_ONCE = 4, 5
VERTICAL, LEVEL = np.s_[:1], np.s_[1:]
"""The kinds of product: Z Z*, and then E E* + N N*, E E* - N N* and E N* + N E*."""


def choose_pairs(places_m: Real) -> Places:
    """Shape (2, pairs). Of many sensors, each keeps its nearest, and all lengths count alike."""
    pairs = np.array(np.triu_indices(len(places_m), 1))
    lengths_m = np.linalg.norm(places_m[pairs[0]] - places_m[pairs[1]], axis=1)
    if len(lengths_m) <= _MOST_PAIRS:
        return pairs
    _, classes, sizes = np.unique(
        np.floor(2 * np.log2(lengths_m + 1e-3)), return_inverse=True, return_counts=True
    )
    turns = np.random.default_rng(0).random(len(lengths_m)) * sizes[classes]
    order = np.argsort(lengths_m, kind="stable")
    turns[order[np.unique(pairs[:, order].T, return_index=True)[1] // 2]] = 0
    return pairs[:, np.sort(np.argsort(turns)[: max(_MOST_PAIRS, np.sum(turns == 0))])]


def upright_and_level(power: Real) -> Real:
    """From (sensors, 3, ...) to (sensors, 2, ...): that of Z, and that of both horizontals."""
    return np.stack([power[:, UP], power[:, EAST] + power[:, NORTH]], axis=1)


def pair_sums(spectra: Complex, sound: Mask, pairs: Places, starts: Places) -> Complex:
    """Shape (8, pairs, runs): the four products, and each end's vertical and level power.

    `spectra` (sensors, 3, frames, bins) is summed over its frames and over runs of bins. `sound`
    (sensors, 2, frames, bins) says where Z and where the horizontals count.
    """
    spectra = spectra * sound[:, [1, 1, 0]]
    one, other = spectra[pairs[0]], spectra[pairs[1]].conj()
    east, north, up = np.moveaxis(np.sum(one * other, axis=2), 1, 0)
    mixed = np.sum(one[:, :UP] * other[:, [NORTH, EAST]], axis=(1, 2))
    power = upright_and_level(power_of(spectra))
    ends = [np.sum(power[a] * sound[b], axis=2).swapaxes(0, 1) for a, b in (pairs, pairs[::-1])]
    sums = np.concatenate([[up, east + north, east - north, mixed], *ends])
    return np.asarray(np.add.reduceat(sums, starts, axis=-1))


@dataclass(frozen=True, eq=False)
class Coherency:
    """Sums of products, kept apart for several spans of time."""

    frequencies_hz: Real
    places_m: Real
    """East and north of each sensor."""
    pairs: Places
    sums: Complex
    """Shape (spans, 8, pairs, frequencies), as `pair_sums` gives them."""

    @property
    def steps_m(self) -> Real:
        """From the second sensor of each pair to the first."""
        return np.asarray(self.places_m[self.pairs[0]] - self.places_m[self.pairs[1]])

    def values(self) -> Complex:
        """Shape (1 + spans, 4, pairs, frequencies): of all, and without each span. NaN for none."""
        whole = self.sums.sum(axis=0, dtype=np.complex128)
        sums = np.concatenate([[whole], whole - self.sums])
        norms = np.sqrt(np.maximum(sums[:, 4:6].real * sums[:, 6:].real, 0))[:, [0, 1, 1, 1]]
        nothing = np.full(norms.shape, np.nan, np.complex128)
        return np.asarray(np.divide(sums[:, :4], norms, out=nothing, where=norms > 1e-6))

    def without(self, faulty: Mask) -> Self:
        """`faulty` has the shape (sensors, 2): for Z, and for the horizontals."""
        kept = ~(faulty[self.pairs[0]] | faulty[self.pairs[1]]).T
        return replace(self, sums=self.sums * kept[[0, 1, 1, 1, 0, 1, 0, 1], :, None])

    def agreement(self) -> Real:
        """Shape (sensors, 2): how each follows its neighbours, where others as far apart agree.

        It is about 1 for a sound sensor, and NaN where no frequency can tell.
        """
        values, lengths_m = self.values()[0, :2].real, np.linalg.norm(self.steps_m, axis=1)
        found = np.full((len(self.places_m), 2), np.nan)
        for sensor, kind in np.ndindex(found.shape):
            known, is_own = (
                np.isfinite(values[kind]).sum(axis=1) > 0,
                np.any(self.pairs == sensor, 0),
            )
            own = np.flatnonzero(is_own & known)
            own = own[np.argsort(lengths_m[own])[:2]]
            length_m = lengths_m[own].max(initial=0)
            alike = known & ~is_own & (lengths_m > 0.7 * length_m) & (lengths_m < 2 * length_m)
            if len(own) == 2 and alike.sum() > 1:
                usual = np.quantile(np.nan_to_num(values[kind, alike]), 0.35, axis=0)
                if np.sum(usual > 0.5) >= 3:
                    ours = np.nan_to_num(values[kind, own])[:, usual > 0.5].mean(axis=1).max()
                    found[sensor, kind] = ours / usual[usual > 0.5].mean()
        return found


class CoherencySums:
    """Takes the spectra of one window after another. Every frame counts alike, however loud."""

    def __init__(self, frequencies_hz: Real, places_m: Real, bins_hz: Real) -> None:
        """Each step of frequency takes the bins that are nearest to it."""
        steps = np.abs(np.log(bins_hz[:, None] / frequencies_hz)).argmin(axis=1)
        _, self._starts, self._counts = np.unique(steps, return_index=True, return_counts=True)
        self._frequencies_hz = np.add.reduceat(bins_hz, self._starts) / self._counts
        apart = np.log2(self._frequencies_hz[:, None] / self._frequencies_hz)
        self._smoothing = (np.abs(apart) < 0.4).astype(np.float32)
        self._places_m, self._pairs = places_m, choose_pairs(places_m)
        self._spans: list[Complex] = []
        self._frames, self._span_frames, self._room = 0, 1, 0

    def add(self, spectra: Complex) -> None:
        """Shape (sensors, 3, frames, bins), with NaN in a frame that a channel lacks."""
        sound, spectra = self._balanced(spectra)
        frames = np.flatnonzero(np.sum(sound.any(axis=(1, 3)), axis=0) > 1)
        self._frames += len(frames)
        while len(frames):
            if not self._room:
                self._begin_span()
            now, frames = np.split(frames, [min(self._room, _FRAMES_AT_ONCE)])
            self._room -= len(now)
            self._spans[-1] += pair_sums(
                spectra[:, :, now], sound[:, :, now], self._pairs, self._starts
            )

    def result(self) -> Coherency | None:
        """None if the frames were too few."""
        if self._frames < _FEWEST_FRAMES:
            return None
        return Coherency(self._frequencies_hz, self._places_m, self._pairs, np.array(self._spans))

    def _begin_span(self) -> None:
        if len(self._spans) == _MOST_SPANS:
            self._spans = [a + b for a, b in zip(self._spans[::2], self._spans[1::2], strict=True)]
            self._span_frames *= 2
        self._spans.append(np.zeros((8, self._pairs.shape[1], len(self._starts)), np.complex64))
        self._room = self._span_frames

    def _balanced(self, spectra: Complex) -> tuple[Mask, Complex]:
        """Where each sensor has no gap and no knock, and the spectra over their usual level."""
        power = np.add.reduceat(power_of(spectra), self._starts, axis=-1) @ self._smoothing
        power = upright_and_level(power)
        power[~(power > 0)] = np.nan
        usual = known_median(np.moveaxis(power, 2, 0))[:, :, None]
        common = np.maximum(known_median(power / usual), 1)
        sound = power / usual < _KNOCK * common
        scales = np.where(sound, usual * common, np.inf) ** -0.5
        scales = np.repeat(scales[:, [1, 1, 0]], self._counts, axis=-1)
        return np.repeat(sound, self._counts, axis=-1), np.nan_to_num(spectra) * scales
