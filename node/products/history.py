"""The newest samples of a group, kept so that a step need not copy them all."""

import numpy as np

from ...wavefield.arrays import Real

_SPARE_EXTENSIONS = 4


class History:
    """Holds `length` samples, at first all NaN. Arrays have the shape (sensors, 3, time)."""

    def __init__(self, sensor_count: int, length: int) -> None:
        self._buffer: Real = np.full((sensor_count, 3, length), np.nan, dtype=np.float32)
        self._length = self._stop = length

    @property
    def held(self) -> Real:
        return self._buffer[..., self._stop - self._length : self._stop]

    def extend(self, new: Real) -> Real:
        """Returns what was held, followed by the new samples."""
        count, room = new.shape[-1], self._buffer.shape[-1] - self._stop
        if count > room or new.itemsize > self._buffer.itemsize:
            held, shape = self.held, (*new.shape[:2], self._length + _SPARE_EXTENSIONS * count)
            self._buffer = np.empty(shape, np.promote_types(held.dtype, new.dtype))
            self._buffer[..., : self._length], self._stop = held, self._length
        self._buffer[..., self._stop : self._stop + count] = new
        self._stop += count
        return self._buffer[..., self._stop - count - self._length : self._stop]
