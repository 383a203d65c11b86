"""Gathers in frequency and wavenumber, with their ends continued so that they do not diffract."""

import math

import numpy as np
import scipy

from ..arrays import Complex, Mask, Real

FEWEST_TRACES = 6  # the points that a spline of `_SPLINE_DEGREE` needs
# Each end is predicted from this many of its traces: enough for a fit, but near enough to hold the
# same waves. They span at most this share of the way to the source.
_FEWEST_END_TRACES, _MOST_END_TRACES, _CLEAR_SHARE = 12, 60, 0.7
# Traces added at each end, for a slow fade; and the most waves that are predicted at one frequency.
_FEWEST_ADDED, _PREDICTION_ORDER = 128, 12
_ON_GRID_SHARE = 0.02  # of the spacing; positions so near an even grid need no interpolation
_SPLINE_DEGREE = 5  # above cubic, to follow waves that have few traces to a wavelength
_MOST_GRID_POINTS_PER_TRACE = 10  # grid points for each live trace; more suggests a wrong position


def live_traces(*gathers: Real) -> Mask:
    """A trace is dead if it is not finite, or is flat in every component."""
    stacked = np.array(gathers)
    is_finite = np.isfinite(stacked).all(axis=(0, 2))
    return np.asarray(is_finite & (stacked != stacked[..., :1]).any(axis=(0, 2)))


def usual_spacing_m(positions_m: Real) -> float:
    """The median step between distinct positions. Raises if there are too few of them."""
    if len(np.unique(positions_m)) < FEWEST_TRACES:
        raise ValueError(
            f"need live traces at {FEWEST_TRACES} or more positions, "
            f"got {len(np.unique(positions_m))}"
        )
    return float(np.median(np.diff(np.unique(positions_m))))


def line_direction(places_m: Real) -> Real:
    """A unit vector along points on a map: towards +X, or on a line that runs north, +Y."""
    around = places_m - places_m.mean(axis=0)
    if not around.any():
        raise ValueError("all positions are the same")
    along, across = np.linalg.svd(around, full_matrices=False)[2]
    if np.ptp(around @ across) > 0.1 * np.ptp(around @ along):
        raise ValueError("the positions do not lie on one line")
    return np.asarray(along * np.sign(along[0] if abs(along[0]) > 0.01 else along[1]))


class Plane:
    """A line's f-k plane. Uneven and dead traces are interpolated onto an even grid.

    With `fading`, traces fade by that factor over their length. The frequency is then complex,
    which steps round poles on the real axis. Traces near `source_m` say nothing of the ends.
    """

    def __init__(
        self,
        positions_m: Real,
        live: Mask,
        count: int,
        rate_hz: float,
        fading: float = 1.0,
        source_m: float = math.inf,
    ) -> None:
        self._positions_m = positions_m
        self._used = np.flatnonzero(live)[np.argsort(positions_m[live])]
        used_m = positions_m[self._used]
        spacing_m, span_m = usual_spacing_m(used_m), float(np.ptp(used_m))
        if len(twice := used_m[1:][np.diff(used_m) == 0]):
            raise ValueError(f"two traces are at {twice[0]:g} m: give one gather of one component")
        if span_m > _MOST_GRID_POINTS_PER_TRACE * spacing_m * len(used_m):
            raise ValueError("the traces lie far apart in places: correct their positions")
        self.grid_m = np.linspace(
            used_m[0], used_m[-1], max(FEWEST_TRACES, round(span_m / spacing_m) + 1)
        )
        self.spacing_m = float(self.grid_m[1] - self.grid_m[0])
        self._is_even = len(self.grid_m) == len(positions_m) == len(used_m) and bool(
            np.abs(self.grid_m - used_m).max() < _ON_GRID_SHARE * spacing_m
        )
        clear = np.abs(self.grid_m[[0, -1]] - source_m) * _CLEAR_SHARE / self.spacing_m
        self._end_traces = np.clip(clear, _FEWEST_END_TRACES, _MOST_END_TRACES).astype(int)
        self._added = max(_FEWEST_ADDED, len(self.grid_m) // 2)
        self._width = scipy.fft.next_fast_len(2 * len(self.grid_m) + 4 * self._added)
        self._count, self._length = count, scipy.fft.next_fast_len(2 * count, real=True)
        self._decay = fading ** -(np.arange(count) / count)
        damping = math.log(fading) * rate_hz / count
        self.omega: Complex = (
            2 * np.pi * scipy.fft.rfftfreq(self._length, 1 / rate_hz) - 1j * damping
        )
        self.wavenumbers: Real = 2 * np.pi * scipy.fft.fftfreq(self._width, self.spacing_m)[:, None]

    def spectrum(self, trace: Real) -> Complex:
        """From time to the frequencies `omega`, along the last axis, with fading and padding."""
        return np.asarray(scipy.fft.rfft(trace * self._decay, self._length))

    def trace(self, spectrum: Complex) -> Real:
        """The inverse of `spectrum`."""
        return np.asarray(scipy.fft.irfft(spectrum, self._length)[..., : self._count] / self._decay)

    def forward(self, gather: Real) -> Complex:
        """From (traces, time) to (wavenumbers, frequencies), with both ends continued."""
        gather = gather[self._used]
        if not self._is_even:
            gather = _interpolate(gather, self._positions_m[self._used], self.grid_m)
        spectra, added = self.spectrum(gather), self._added
        whole = np.zeros((self._width, spectra.shape[1]), dtype=np.complex128)
        whole[: len(spectra)] = spectra
        whole[len(spectra) :][:added] = _continued(spectra[-self._end_traces[1] :], added)
        whole[-added:] = _continued(spectra[: self._end_traces[0]][::-1], added)[::-1]
        return np.asarray(scipy.fft.fft(whole, axis=0, overwrite_x=True))

    def along_line(self, plane: Complex) -> Complex:
        """Back to the even grid, still by frequency."""
        return np.asarray(scipy.fft.ifft(plane, axis=0)[: len(self.grid_m)])

    def back(self, plane: Complex) -> Real:
        """To the traces as they were given."""
        even = self.trace(self.along_line(plane))
        if self._is_even:
            return even[np.argsort(self._used)]
        return _interpolate(even, self.grid_m, self._positions_m)

    def holds(self, position_m: float) -> bool:
        """Whether a position is on the line, or within half a spacing of an end."""
        return bool(
            self.grid_m[0] - self.spacing_m / 2
            <= position_m
            <= self.grid_m[-1] + self.spacing_m / 2
        )

    def point_at(self, position_m: float) -> Complex:
        """The transform of a unit point source."""
        return np.asarray(
            np.exp(-1j * self.wavenumbers * (position_m - self.grid_m[0])) / self.spacing_m
        )


def _interpolate(gather: Real, from_m: Real, to_m: Real) -> Real:
    return np.nan_to_num(
        scipy.interpolate.make_interp_spline(from_m, gather, _SPLINE_DEGREE)(
            to_m, extrapolate=False
        )
    )


def _continued(known: Complex, count: int) -> Complex:
    """Traces beyond the last, predicted at each frequency by Burg's method and faded out."""
    order = min(_PREDICTION_ORDER, len(known) // 3)
    weights = np.zeros((order + 1, known.shape[1]), dtype=np.complex128)
    weights[0] = 1
    ahead, behind = known, known
    floor = 1e-9 * np.sum(np.abs(known) ** 2, axis=0) + 1e-300
    for stage in range(1, order + 1):
        ahead, behind = ahead[1:], behind[:-1]
        energy = np.sum(np.abs(ahead) ** 2 + np.abs(behind) ** 2, axis=0) + floor
        reflection = -2 * np.sum(ahead * behind.conj(), axis=0) / energy
        weights[: stage + 1] += reflection * weights[stage::-1].conj()
        ahead, behind = ahead + reflection * behind, behind + reflection.conj() * ahead
    rows = np.concatenate([known[-order:], np.zeros((count, known.shape[1]))])
    for number in range(count):
        rows[order + number] = -np.sum(weights[:0:-1] * rows[number : number + order], axis=0)
    return np.asarray(rows[order:] * np.cos(np.linspace(0, np.pi / 2, count))[:, None] ** 2)


def aliasing_hz(gather: Real, positions_m: Real, rate_hz: float) -> float | None:
    """The lowest strong frequency whose energy gathers at the Nyquist wavenumber, if any."""
    live = live_traces(gather)
    if live.sum() < FEWEST_TRACES:
        return None
    rows = gather[live][np.argsort(positions_m[live])]
    rows = (rows - rows.mean(axis=1, keepdims=True)) * np.hanning(len(rows) + 2)[1:-1, None]
    power = np.abs(scipy.fft.fft(scipy.fft.rfft(rows), max(128, len(rows)), axis=0)) ** 2
    width = np.ones(max(3, power.shape[1] // 100))
    at_edge, whole = (
        np.convolve(part.sum(axis=0), width, "same")
        for part in (power[np.abs(scipy.fft.fftfreq(len(power))) > 0.45], power)
    )
    # White noise has a tenth of its energy there.
    found = np.flatnonzero((at_edge > 0.25 * whole) & (at_edge > 0.005 * whole.max()))
    return float(found[0] * rate_hz / gather.shape[1]) if len(found) else None
