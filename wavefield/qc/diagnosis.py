"""The simplest wiring or planting fault that makes a sensor agree with its neighbours."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Complex, Mask, Real
from ..calibration.planting import SIGNED_PERMUTATIONS
from ..fourier import fast_length
from .agreement import disagreement

# A less likely fault has to lower the mean disagreement by this much more.
_PRICE_OF_WIRING, _PRICE_OF_DELAY, _PRICE_OF_GAIN, _PRICE_OF_TURN = 0.004, 0.01, 0.015, 0.015
_LARGEST_GAIN_ERROR = 1e3  # as a factor: beyond it, a channel is dead and not to be corrected


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """The fault that best explains a sensor's record."""

    matrix: Real
    """From what the channels should record to what they do."""
    delay_s: float
    disagreement: Real
    """Of each component, once corrected."""
    is_unique: bool
    """Whether the ground moved in enough directions to rule other faults out."""
    is_wiring: bool
    """Whether only leads are reversed or swapped, or nothing is wrong."""

    def is_like(self, matrix: Real, delay_s: float) -> bool:
        """Whether another fault is the same, within what one epoch can tell."""
        change = np.abs(np.linalg.solve(self.matrix, matrix) - np.eye(3)).max()
        return bool(change < 0.18 and abs(self.delay_s - delay_s) <= 0.3 * abs(self.delay_s) + 1e-4)


def diagnose(
    recorded: Complex, expected: Complex, omega: Real, judged: Mask, longest_delay_s: float
) -> Diagnosis:
    """All are by cell. `judged` says, for each channel, where `expected` can be trusted."""
    own = np.einsum("nc,ni,nj->cij", judged, recorded, recorded.conj()).real
    wanted, cross = (
        np.sum(judged * np.abs(expected) ** 2, axis=0),
        ((judged * expected).T.conj() @ recorded).real,
    )
    delays_s = np.linspace(-longest_delay_s, longest_delay_s, 401)
    omegas, bins = np.unique(omega, return_inverse=True)
    overlap = np.vecdot(judged * expected, recorded)
    by_bin = np.bincount(bins, overlap.real) + 1j * np.bincount(bins, overlap.imag)
    delay_s = float(delays_s[(np.exp(1j * np.outer(delays_s, omegas)) @ by_bin).real.argmax()])
    shifted = (
        (judged * expected).T.conj() @ (recorded * np.exp(1j * omega * delay_s)[:, None])
    ).real

    wirings = SIGNED_PERMUTATIONS
    gains = np.sqrt((np.einsum("hci,cii->hc", np.abs(wirings), own) + 1e-300) / (wanted + 1e-300))
    gains = np.where(np.abs(np.log(gains)) > 0.15, gains, 1).clip(
        1 / _LARGEST_GAIN_ERROR, _LARGEST_GAIN_ERROR
    )
    left, _, right = np.linalg.svd(cross)
    undoings = np.concatenate([wirings, wirings / gains[..., None], [left @ right, np.eye(3)]])
    crosses = np.array([cross] * (len(undoings) - 1) + [shifted])
    changed = np.sum(np.diagonal(wirings, axis1=1, axis2=2) != 1, axis=1)
    wiring_prices = _PRICE_OF_WIRING * changed
    prices = np.r_[
        wiring_prices, 3 * wiring_prices + _PRICE_OF_GAIN, _PRICE_OF_TURN, _PRICE_OF_DELAY
    ]
    both = np.einsum("hci,cij,hcj->hc", undoings, own, undoings) + wanted
    scores = disagreement(both - 2 * np.sum(undoings * crosses, axis=2), both)
    best = int(np.argmin(scores.mean(axis=1) + prices))
    spread = (expected.T @ expected.conj()).real
    sizes = np.sqrt(np.diag(spread)) + 1e-150
    variety = np.linalg.eigvalsh(spread / np.outer(sizes, sizes))[0]
    return Diagnosis(
        np.linalg.inv(undoings[best]),
        delay_s if best == len(undoings) - 1 else 0.0,
        scores[best],
        bool(variety > 0.1 and sizes.min() > 0.1 * sizes.max()),
        best < len(wirings),
    )


def long_lag_s(
    samples: Real, reference: Real, rate_hz: float, band_hz: tuple[float, float]
) -> float | None:
    """How late `samples` (3, time) repeat `reference`, if they plainly do."""
    length = fast_length(2 * samples.shape[1])
    frequencies_hz = np.fft.rfftfreq(length, 1 / rate_hz)
    inside = (frequencies_hz >= band_hz[0]) & (frequencies_hz <= band_hz[1])
    one, other = (np.fft.rfft(x, length) * inside for x in (samples, reference))
    lag = int(np.fft.irfft(np.sum(one * other.conj(), axis=0), length).argmax())
    lag = lag if lag < length / 2 else lag - length
    shared = np.arange(max(0, lag), samples.shape[1] + min(0, lag))
    late, early = np.fft.irfft(one, length)[:, shared], np.fft.irfft(other, length)[:, shared - lag]
    is_alike = np.vdot(late, early) > 0.75 * np.linalg.norm(late) * np.linalg.norm(early)
    return lag / rate_hz if is_alike and len(shared) > samples.shape[1] / 3 else None
