"""The newest samples of a group, from which the filter's frames are made."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...wavefield.arrays import Mask, Places, Real
from ..model.grid import Step
from ..model.layout import Sensors

_SPARE_STEPS = 4  # room for so many, so that a step need not copy all that is held
_NO_HOLES = np.zeros(0, dtype=np.intp)


class Frame(NamedTuple):
    """The samples within the filter's reach of one stretch."""

    counts: Real
    """Shape (channels, time)."""
    first_index: int
    kept: slice
    """The stretch."""
    means: Real
    has_sample: Mask | None
    """Shape (sensors, time); None where no sample is missing."""

    def holes(self, sensors: Sensors) -> Places:
        """Where any of these sensors lacks a sample."""
        if self.has_sample is None:
            return _NO_HOLES
        return np.flatnonzero(~self.has_sample[list(sensors)].all(axis=0))

    def filled(self) -> "Frame":
        """With each channel's mean in its holes."""
        if self.has_sample is None:
            return self
        known = np.isfinite(self.counts)
        sums = np.where(known, self.counts, 0).astype(np.float32).sum(axis=-1)
        filling = sums / np.maximum(known.sum(axis=-1), 1).astype(np.float32)
        means = np.where(np.isnan(self.means), filling, self.means)
        return self._replace(counts=np.where(known, self.counts, means[:, None]), means=means)


class History:
    """Holds a filter's length of samples, at first all NaN. Arrays are (channels, time)."""

    def __init__(self, sensor_count: int, half_length: int) -> None:
        self._half, self._length = half_length, 2 * half_length
        self._buffer: Real = np.full((3 * sensor_count, self._length), np.nan, dtype=np.float32)
        self._stop = self._length
        self._ones = np.ones(0, dtype=np.float32)

    def advance(self, new: Real, index: int) -> Frame | None:
        """Take samples from that index on. None while all the products lie before the segment."""
        frame = self._frame(self._extend(new), index)
        return frame if frame.kept.start < frame.kept.stop else None

    def whole_frame(self, new: Sequence[Real], index: int) -> Frame | None:
        """The frame that these samples would give, if no sensor has only some of them."""
        frame = self._frame(np.concatenate([self._held, *new], axis=1), index)
        if frame.has_sample is None:
            return frame
        is_whole = frame.has_sample.all(axis=1)
        if index < self._length or not np.array_equal(is_whole, frame.has_sample.any(axis=1)):
            return None
        return frame

    def keep(self, frame: Frame) -> None:
        """Take the samples of a frame from `whole_frame`."""
        self._extend(frame.counts[:, -self._length :])

    def mended(self, step: Step) -> Real:
        """The step's counts, with these and the held ones moved so that its slips leave no seam."""
        joined = np.concatenate([self._held, step.counts], axis=-1, dtype=np.float64)
        for slip in step.slips:
            if (position := self._length + slip.index - step.first_index) < joined.shape[-1]:
                slip.mend(joined[slip.channel], position)
        self._extend(joined[:, : self._length])
        return joined[:, self._length :]

    @property
    def _held(self) -> Real:
        return self._buffer[:, self._stop - self._length : self._stop]

    def _extend(self, new: Real) -> Real:
        """Returns what was held, followed by the new samples."""
        count, room = new.shape[-1], self._buffer.shape[-1] - self._stop
        if count > room or new.itemsize > self._buffer.itemsize:
            held, shape = self._held, (len(new), self._length + _SPARE_STEPS * count)
            self._buffer = np.empty(shape, np.promote_types(held.dtype, new.dtype))
            self._buffer[:, : self._length], self._stop = held, self._length
        self._buffer[:, self._stop : self._stop + count] = new
        self._stop += count
        return self._buffer[:, self._stop - count - self._length : self._stop]

    def _frame(self, counts: Real, index: int) -> Frame:
        first_index, length = index - self._length, counts.shape[-1]
        if len(self._ones) < length:
            self._ones = np.ones(length, dtype=np.float32)
        means = np.vecdot(counts.astype(np.float32, copy=False), self._ones[:length]) / length
        has_sample = None
        if not math.isfinite(means.sum()):
            has_sample = np.all(np.isfinite(counts).reshape(-1, 3, length), axis=1)
        kept = slice(max(self._half, -first_index), length - self._half)
        return Frame(counts, first_index, kept, means, has_sample)
