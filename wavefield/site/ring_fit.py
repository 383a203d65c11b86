"""The rings of wavenumber that fit the coherencies at one frequency.

A quick search takes the power round each ring as Gaussian, and judges the ring by its likelihood,
so that none wins by fitting noise. The best are then fitted as beams, whose power cannot be
negative, beside beams of faster waves: higher modes and body waves would make a mode read high.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from ..arrays import Complex, Real, power_of
from .rings import BEAMS, RING_COLUMNS

RING_STEP = 0.04
"""From one ring to the next, in the logarithm of the wavenumber."""
_DISTINCT_STEPS = 5  # two rings that are nearer are one
_FASTER_STEPS = 10, 22  # to the rings of faster waves: 1.5 and 2.4 times as fast
_TOTAL_POWER, _TOTAL_SIGMA = 0.9, 0.15  # of all rings: the rest is each sensor's own noise
_HARMONIC_SIGMA, _BEAM_HARMONIC_SIGMA = 0.3, 2.0  # for the search, and beside the beams' own bound
_FASTER_POWER = 0.25  # their usual share, where there are any
_FASTER_GAIN = 6.0  # in the cost, without which they count only towards sigma: they bias low
_SCATTER_SHARE = 0.2  # of the scatter in time. The rest only moves the power round the ring
_FAINTEST_SHARE, _LEAST_EXPLAINED, _LEAST_GAIN = 0.08, 0.4, 4.0


class Wave(NamedTuple):
    """A ring that stands out. Its place and that place's sigma count in rings."""

    place: float
    sigma: float
    share: float


@dataclass(frozen=True, eq=False)
class _Search:
    """One ring, tried at each wavenumber beside rings that stay where they are."""

    best: int
    explained: Real
    """At each wavenumber, the share that it explains of what the others leave."""
    is_clear: bool
    noise: float
    """The variance of a weighted coherency about the best fit."""


class RingFit:
    """`values` has the shape (1 + spans, products, pairs), as `Coherency.values` gives it.

    `rings` are tried, `radial` are those of faster waves, and `others` are known to be there.
    """

    def __init__(self, values: Complex, rings: Real, radial: Real, others: list[Real]) -> None:
        # A coherency near 1 is known far better than one near 0.
        weights = np.nan_to_num((1.05 - np.minimum(power_of(values[0, 0]), 1)) ** -0.5)
        rows = np.nan_to_num(np.where(np.isnan(values), values[0], values)) * weights
        self._data = np.hstack([part.reshape(len(rows), -1) for part in (rows.real, rows.imag)]).T
        self._weights = np.tile(weights, 2 * values.shape[1]).astype(np.float32)[:, None]
        self._count = max(int(np.count_nonzero(self._weights)), 1)
        scatter = np.sum((self._data - self._data[:, :1]) ** 2) / self._count
        self._least_noise = max(_SCATTER_SHARE**2 * scatter, 1e-5)
        self._rings, self._radial = rings * self._weights, radial
        self._others = [one * self._weights for one in others]
        self._normals = self._rings.mT @ self._rings
        self._sides = self._rings.mT @ self._data[:, :1].astype(np.float32)
        self._first = self._search(self._others)
        self.explained = self._first.explained

    def waves(self) -> list[Wave]:
        """The best ring, and a second if that clearly helps. Each is found beside the other."""
        first, rings, others = self._first, self._rings, self._others
        if not first.is_clear:
            return []
        if self._count > RING_COLUMNS * (len(others) + 2):
            second = self._search([*others, rings[first.best]])
            if _are_two(first, second):
                again = self._search([*others, rings[second.best]])
                second = self._search([*others, rings[again.best]])
                if _are_two(again, second):
                    return [
                        self._as_beams(one, [*others, rings[other.best]], one.best > other.best)
                        for one, other in ((again, second), (second, again))
                    ]
        return [self._as_beams(first, others, is_slowest=True)]

    def _search(self, others: list[Real]) -> _Search:
        data, own, rest = self._data[:, :1], np.s_[:RING_COLUMNS], np.s_[RING_COLUMNS:]
        fixed = np.hstack([np.zeros((len(data), 0), np.float32), *others])
        count, size = len(self._rings), RING_COLUMNS + fixed.shape[1]
        normal, sides = np.empty((count, size, size)), np.empty((count, size, 1))
        normal[:, own, own], sides[:, own] = self._normals, self._sides
        normal[:, rest, rest], sides[:, rest] = fixed.T @ fixed, fixed.T @ data
        normal[:, own, rest] = mixed = self._rings.mT @ fixed
        normal[:, rest, own] = mixed.mT
        prior, pull = _prior(size, _HARMONIC_SIGMA / math.sqrt(1 + len(others)))
        damped = normal[0, rest, rest] + self._least_noise * prior[rest, rest]
        energy, side = np.sum(data**2), sides[0, rest, 0]
        before = max(energy - side @ np.linalg.solve(damped, side), 1e-12)
        noise = max(self._least_noise, before / self._count / 4)
        for _ in range(2):
            matrix, pulled = normal / noise + prior, sides / noise + pull
            fitted = np.linalg.solve(matrix, pulled)
            costs = np.linalg.slogdet(matrix)[1] - np.sum(fitted * pulled, axis=(1, 2))
            left = energy - np.sum(fitted * (2 * sides - normal @ fitted), axis=(1, 2))
            best = int(costs.argmin())
            used = np.diag(np.linalg.solve(matrix[best], normal[best])) / noise
            noise = max(self._least_noise, left[best] / max(self._count - used.sum(), 2))
        gain = (before - left[best]) / noise / 2 - used[own].sum()
        explained = np.clip(1 - left / before, 0, 1) * (fitted[:, 0, 0] > 0)
        is_clear = fitted[best, 0, 0] > _FAINTEST_SHARE and explained[best] > _LEAST_EXPLAINED
        return _Search(best, explained, bool(is_clear and gain > _LEAST_GAIN), float(noise))

    def _as_beams(self, search: _Search, others: list[Real], is_slowest: bool) -> Wave:
        def beams_with(faster_steps: tuple[int, ...]) -> _Beams:
            def columns_at(place: int) -> Real:
                faster = [self._radial[max(place - n, 0)] * self._weights for n in faster_steps]
                return np.hstack([self._rings[place], *others, *faster])

            return _Beams(columns_at, 1 + len(others), self._data, search, len(self._rings))

        alone = beams_with(())
        if not is_slowest:
            return alone.wave()
        mixed = beams_with(_FASTER_STEPS)
        if mixed.cost < alone.cost - _FASTER_GAIN:
            return mixed.wave()
        wave, doubt = alone.wave(), abs(mixed.place - alone.place) / 2
        return wave._replace(sigma=math.hypot(wave.sigma, doubt if doubt < math.inf else 0))


def _are_two(one: _Search, other: _Search) -> bool:
    return one.is_clear and other.is_clear and abs(one.best - other.best) >= _DISTINCT_STEPS


def _prior(size: int, harmonic_sigma: float) -> tuple[Real, Real]:
    """Its matrix and its right side, for the columns of several rings."""
    is_mean = np.arange(size) % RING_COLUMNS == 0
    matrix = np.diag(np.where(is_mean, 1.0, harmonic_sigma**-2))
    matrix += np.outer(is_mean, is_mean) / _TOTAL_SIGMA**2
    return matrix, (is_mean * _TOTAL_POWER / _TOTAL_SIGMA**2)[:, None]


class _Beams:
    """Non-negative least squares, for all the data and without each span of time."""

    def __init__(
        self,
        columns_at: Callable[[int], Real],
        mode_count: int,
        data: Real,
        search: _Search,
        count: int,
    ) -> None:
        """It moves from the search's ring to the nearest minimum, among `count` rings."""
        self._columns_at, self._data, self._noise = columns_at, data, search.noise
        # With few pairs, the cost is too smooth for a finer step to help.
        self._count, self._step = count, 2 if len(data) < 100 else 1
        size = columns_at(0).shape[1]
        faster = [BEAMS[:, ::2]] * (size // RING_COLUMNS - mode_count)
        self._beams = scipy.linalg.block_diag(*[BEAMS] * mode_count, *faster)
        self._prior, self._pull = _prior(size, _BEAM_HARMONIC_SIGMA)
        self._pull[RING_COLUMNS * mode_count :: RING_COLUMNS] -= 1 / _FASTER_POWER
        self._problems: dict[int, tuple[Real, Real, Real]] = {}
        self._fits: dict[tuple[int, int], tuple[float, float]] = {}
        self._ring, self.place = self._descend(search.best, 0)
        self.cost, self._share = self._fit(self._ring, 0)

    def wave(self) -> Wave:
        """Its sigma is from the minimum's width, and from its spread over time."""
        if not math.isfinite(self.place):
            return Wave(self._ring, math.inf, 0.0)
        widths = []
        for move in (-self._step, self._step):
            for far in range(self._ring + move, self._ring + 6 * move, move):
                rise = self._fit(far, 0)[0] - self.cost
                if rise > 4 or not 0 <= far + move < self._count:
                    break
            widths.append(abs(far - self.place) / math.sqrt(max(rise, 1e-3)))
        spans = range(1, self._data.shape[1])
        moves = [self._descend(self._ring, span)[1] - self.place for span in spans]
        return Wave(self.place, math.hypot(sum(widths) / 2, *moves), self._share)

    def _descend(self, ring: int, span: int) -> tuple[int, float]:
        """The lowest ring, and the foot of a parabola through it: infinite at an end."""
        step = self._step
        while step <= ring < self._count - step:
            before, at, after = (self._fit(ring + n * step, span)[0] for n in (-1, 0, 1))
            if at <= min(before, after):
                bend = max(before + after - 2 * at, 1e-9)
                return ring, ring + step * (before - after) / (2 * bend)
            ring += step if after < before else -step
        return ring, math.inf

    def _make_problem(self, place: int) -> tuple[Real, Real, Real]:
        columns = self._columns_at(place).astype(np.float64)
        lower = np.linalg.cholesky(columns.T @ columns / self._noise + self._prior)
        sides = columns.T @ self._data / self._noise + self._pull
        targets = scipy.linalg.solve_triangular(lower, sides, lower=True, check_finite=False)
        return lower.T @ self._beams, targets, np.sum(targets**2, axis=0)

    def _fit(self, ring: int, span: int) -> tuple[float, float]:
        """Minus twice the logarithm of the likelihood, and the tried ring's power."""
        if ring not in self._problems:
            self._problems[ring] = self._make_problem(ring)
        if (ring, span) not in self._fits:
            design, targets, sizes = self._problems[ring]
            powers, misfit = scipy.optimize.nnls(design, targets[:, span], maxiter=5000)
            self._fits[ring, span] = misfit**2 - sizes[span], float(powers[: BEAMS.shape[1]].sum())
        return self._fits[ring, span]
