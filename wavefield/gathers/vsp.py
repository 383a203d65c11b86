"""Up-going and down-going waves of a VSP.

A reflection ends at its reflector, and no sum of plane waves gives that end to one side alone.
So the Radon transform's answer is refined from trace to trace, as far as one wave each way
explains the neighbours. Where more waves cross, it stands as it is.

The split by the sign of slowness is equations 10 to 13 of Liu et al. The refinement is derived
here.
"""

import numpy as np
import scipy
from numpy.typing import NDArray

from ..arrays import Complex, Real
from .fk import live_traces
from .radon import Domain, Radon

_ROUNDS = 4  # each takes its delays from the down-going wave that the last one left
_RADON_ERROR = 0.2  # of the up-going RMS; where two waves fit worse, the Radon answer prevails
_WEAKEST_FREQUENCY = 1e-3  # of the strongest's amplitude; weaker ones keep the Radon answer


def separate_vsp(gather: Real, depths_m: Real, rate_hz: float, domain: Domain = "fxi") -> Real:
    """Up and down, of shape (2, traces, time). On live traces they add up to the gather."""
    radon = Radon(gather, depths_m, rate_hz, domain)
    up, live = radon.gather(radon.slowness < 0), live_traces(gather)
    rows = np.flatnonzero(live)[np.argsort(depths_m[live])]
    up[rows] = _refined(up[rows], gather[rows])
    down = gather - up
    if not live.all():
        down[~live] = radon.gather(radon.slowness > 0)[~live]
    return np.array([up, down])


def _refined(up: Real, gather: Real) -> Real:
    length = scipy.fft.next_fast_len(gather.shape[1] * 5 // 4, real=True)
    spectra, whole = scipy.fft.rfft(up, length), scipy.fft.rfft(gather, length)
    strength = np.linalg.norm(whole, axis=0) * (np.arange(whole.shape[1]) > 0)
    bins = np.flatnonzero(strength > _WEAKEST_FREQUENCY * strength.max())
    first, total = spectra[:, bins], whole[:, bins]
    doubt = _RADON_ERROR**2 * np.mean(np.sum(np.abs(first) ** 2, axis=1)) + 1e-300
    rising: Complex = first
    for _ in range(_ROUNDS):
        of_up, of_down = _steps(total - rising, bins)
        surplus = total[1:] - of_down * total[:-1]
        misfits = (rising[1:] - of_up * rising[:-1], surplus - rising[1:] + of_down * rising[:-1])
        weights = 1 / (np.sum(np.abs(misfits) ** 2, axis=(0, 2))[:, None] / doubt + 1e-4)
        rising = _least_squares(first, surplus, of_up, of_down, weights)
    spectra[:, bins] = rising
    return np.asarray(scipy.fft.irfft(spectra, length)[:, : gather.shape[1]])


def _steps(down: Complex, bins: NDArray[np.intp]) -> tuple[Complex, Complex]:
    """From each trace to the next, for both waves, by the delay of the strong down-going one."""
    cross = down[1:] * down[:-1].conj()
    energy = np.abs(cross) + 1e-300
    centre = np.sum(energy * bins, axis=1, keepdims=True) / energy.sum(axis=1, keepdims=True)
    slope = np.angle(np.sum(cross * (bins <= centre), axis=1, keepdims=True)) / centre
    for _ in range(2):
        rest = np.angle(cross * np.exp(-1j * slope * bins))
        slope += ((energy * rest) @ bins / (energy @ bins**2))[:, None]
    turn = np.exp(1j * slope * bins)
    fading = np.sum(cross * turn.conj(), axis=1).real / (
        np.sum(np.abs(down[:-1]) ** 2, axis=1) + 1e-300
    )
    return turn.conj(), fading[:, None] * turn


def _least_squares(
    first: Complex, surplus: Complex, of_up: Complex, of_down: Complex, weights: Real
) -> Complex:
    """The up-going wave that stays near `first` while both waves follow their steps."""
    diagonal, right = np.ones(first.shape), first.copy()
    diagonal[1:] += 2 * weights
    diagonal[:-1] += weights * (1 + np.abs(of_down) ** 2)
    lower = -weights * (of_up + of_down)
    right[1:] += weights * surplus
    right[:-1] -= weights * of_down.conj() * surplus
    for n in range(1, len(first)):  # tridiagonal, at all frequencies at once
        diagonal[n] -= np.abs(lower[n - 1]) ** 2 / diagonal[n - 1]
        right[n] -= lower[n - 1] * right[n - 1] / diagonal[n - 1]
    right /= diagonal
    for n in reversed(range(len(first) - 1)):
        right[n] -= lower[n].conj() * right[n + 1] / diagonal[n]
    return right
