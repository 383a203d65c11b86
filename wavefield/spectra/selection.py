"""A bounded stock of the cleanest recent cells, on which the slow fits run."""

import numpy as np

from ...node.align.epochs import Epoch
from ...node.model.layout import Sensors
from ..arrays import Places, Real
from .cells import Cells

_CAPACITY = 1500
_FADING_S = 20.0  # a cell yields to one that is e times rougher and this much newer
_STRONG_PER_BAND = 16
_FAIR_SAMPLE = 80


def strong_cells(epoch: Epoch, energy: Real) -> Places:
    """The strongest of each half octave, by an energy of the shape (bins, frames)."""
    frame_count = energy.shape[1]
    bands = epoch.bands.of_bin.repeat(frame_count)
    # By band, and within it by falling energy, whose logarithm cannot span 1,000.
    order = np.argsort(1000 * bands - np.log(energy.ravel() + 1e-37))
    ranks = np.arange(len(order)) - epoch.bands.starts[bands] * frame_count
    return np.asarray(order[ranks < _STRONG_PER_BAND])


def fair_cells(epoch: Epoch) -> Places:
    """Chosen without regard to strength, evenly over the octaves."""
    bin_count, frame_count = epoch.frames.spectra.shape[2:]
    if frame_count * bin_count <= _FAIR_SAMPLE:
        return np.arange(frame_count * bin_count)
    shares = (np.arange(_FAIR_SAMPLE) + epoch.end_ns * 0.618e-9 % 1) / _FAIR_SAMPLE
    bins = (2 * (1 + bin_count / 2) ** shares - 2).astype(np.intp).clip(0, bin_count - 1)
    return np.unique(bins * frame_count + 7 * np.arange(_FAIR_SAMPLE) % frame_count)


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
