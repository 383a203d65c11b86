"""A learned filter, and the ground roll that it predicts in frames of a group's signals."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Complex, Real
from .signals import REFERENCES, SIGNALS, Turned

# A steep wave leaks into the prediction by its own slowness and by the sensors' errors. So a
# prediction counts not at all under the first share of the frame's RMS, and fully over the second.
_LEAK_SHARE, _ROLL_SHARE = 0.25, 0.5
# The share of a prediction that the mean really holds: noise has none, and ground roll all of it.
# Between these two a growing part is taken, which is always too little to add energy.
_CHANCE_MATCH, _GOOD_MATCH = 0.2, 0.6
_LARGEST_WEIGHT = 1e8  # no fit gives more, and squares of more would leave single precision
_TINY = 1e-12  # of a frame's peak energy: far below what single precision resolves
_TO_COMPONENTS = np.equal.outer(range(3), [one.component for one in REFERENCES]).astype(np.float32)


@dataclass(frozen=True, eq=False)
class RollFilter:
    """For each reference and frequency, how much of it the group's mean holds."""

    sensors: tuple[int, ...]
    """Whose mean and derivatives it was learned for."""
    frequencies_hz: Real
    weights: Complex
    """Shape (references, frequencies). It is zero outside those frequencies."""
    since_ns: int
    """The time of the oldest shot that it was learned from in full."""

    def __post_init__(self) -> None:
        hz, weights = self.frequencies_hz, self.weights
        if not (
            (hz.dtype.kind, weights.dtype.kind) == ("f", "c")
            and weights.shape == (len(REFERENCES), *hz.shape) == (len(REFERENCES), max(hz.size, 2))
            and np.all(np.diff(hz) > 0)
            and np.abs(weights).max() < _LARGEST_WEIGHT
        ):
            raise ValueError("its ground roll filter needs bounded weights at rising frequencies")
        hz.flags.writeable = weights.flags.writeable = False

    def at(self, frequencies_hz: Real) -> Complex:
        """The weights at other frequencies."""
        last = len(self.frequencies_hz) - 1
        places = np.interp(frequencies_hz, self.frequencies_hz, np.arange(last + 1), -1, -1)
        lower = np.minimum(places.astype(np.intp), last - 1)
        steps = np.diff(self.weights)[:, lower] * (places - lower)
        return np.asarray((self.weights[:, lower] + steps) * (places >= 0), np.complex64, "C")


def predicted(turned: Turned, weights: Complex) -> Complex:
    """The ground roll in `turned.mean`. `weights` are at its bins."""
    return (_TO_COMPONENTS @ (turned.references * weights).view(np.float32)).view(np.complex64)


def misfit(signals: Complex, weights: Complex) -> float:
    """The share of the mean's energy that a filter leaves in one window."""
    turned = Turned(signals[None])
    left = turned.mean - predicted(turned, weights)
    return float(np.vdot(left, left).real / (np.vdot(turned.mean, turned.mean).real + _TINY))


def ground_roll(signals: Complex, weights: Complex, from_map_axes: Real) -> Complex:
    """What to take from the plain mean, in the shape (frames, east north up, bins).

    `signals` are those of `roll_signal_weights`, in the ground's frame.
    A frame with no ground roll gives zero, and no frame gains energy.
    """
    parts = signals.view(np.float32)
    unit = np.maximum(np.abs(parts).max(axis=(1, 2), keepdims=True), np.float32(1e-30))
    signals = (parts / unit).view(np.complex64)  # so that squares stay in range
    turned = Turned(signals)
    excess = turned.axes @ signals[:, SIGNALS:].view(np.float32)
    mean = turned.mean.view(np.float32) + excess
    roll = predicted(turned, weights).view(np.float32) + excess
    energy, shared = np.vecdot(roll, roll), np.vecdot(roll, mean)
    share = np.sqrt(energy.sum(axis=1) / (np.vecdot(mean, mean).sum(axis=1) + _TINY))
    taken = _ramp(shared / (energy + _TINY), _CHANCE_MATCH, _GOOD_MATCH)
    taken *= _ramp(share, _LEAK_SHARE, _ROLL_SHARE)[:, None]
    to_map_axes = (turned.axes @ from_map_axes).mT * (taken[:, None] * unit)
    return np.asarray(to_map_axes @ roll).view(np.complex64)


def _ramp(values: Real, low: float, high: float) -> Real:
    return np.minimum(np.maximum((values - low) / (high - low), 0), 1)
