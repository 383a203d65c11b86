"""A bounded stock of the cleanest recent cells, on which the slow fits run."""

import numpy as np
from numpy.typing import NDArray

from ..wavefield.arrays import Complex, Real
from ..wavefield.cells import Cells
from .epochs import Epoch
from .layout import Sensors

_CAPACITY = 1500
_FADING_S = 20.0  # a cell yields to one that is e times rougher and this much newer
_STRONG_PER_BAND = 16
_FAIR_SAMPLE = 80


def strong_cells(epoch: Epoch, motion: Complex) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Frames and bins of the strongest cells of each half octave."""
    flat = motion.reshape(*motion.shape[:2], -1)
    energy = np.vecdot(flat, flat).real.T.ravel()
    bands = np.repeat(np.arange(len(epoch.band_starts)), epoch.band_widths * len(motion))
    order = np.lexsort((-energy, bands))
    ranks = np.arange(len(order)) - epoch.band_starts[bands] * len(motion)
    bins, frames = np.divmod(order[ranks < _STRONG_PER_BAND], len(motion))
    return frames, bins


def fair_cells(epoch: Epoch) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Frames and bins chosen without regard to strength, evenly over the octaves."""
    frame_count, bin_count = epoch.frames.spectra.shape[:2]
    numbers = np.arange(frame_count * bin_count)
    if len(numbers) > _FAIR_SAMPLE:
        places = (np.arange(_FAIR_SAMPLE) + epoch.end_ns * 0.618e-9 % 1) / _FAIR_SAMPLE
        bins = (2 * (1 + bin_count / 2) ** places - 2).astype(np.intp).clip(0, bin_count - 1)
        numbers = np.unique(bins * frame_count + 7 * np.arange(_FAIR_SAMPLE) % frame_count)
    bins, frames = np.divmod(numbers, frame_count)
    return frames, bins


class Reservoir:
    def __init__(self) -> None:
        self._parts: list[tuple[Cells, Real]] = []

    def add(self, cells: Cells, roughness: Real) -> None:
        self._parts.append((cells, cells.time_s / _FADING_S - np.log(roughness + 1e-7)))

    def take(self, sensors: Sensors) -> Cells | None:
        """The stock. Cells in which any of these sensors was unsound are the first to go."""
        if not self._parts:
            return None
        cells = Cells.join([cells for cells, _ in self._parts])
        merits = np.concatenate([merits for _, merits in self._parts])
        kept = np.sort(np.lexsort((-merits, ~cells.sound[:, sensors].all(axis=1)))[:_CAPACITY])
        self._parts = [(cells[kept], merits[kept])]
        return self._parts[0][0]

    def distrust(self, sensor: int, before_s: float = np.inf) -> None:
        for cells, _ in self._parts:
            cells.sound[cells.time_s < before_s, sensor] = False

    def forget_before(self, time_s: float) -> None:
        self._parts = [(c[c.time_s >= time_s], m[c.time_s >= time_s]) for c, m in self._parts]
