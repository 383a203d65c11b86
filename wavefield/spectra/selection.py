"""Which cells of an epoch are worth keeping, and a bounded buffer of the best."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..arrays import Mask, Places, Real, power_of
from ..calibration.responses import Responses
from .cells import Cells
from .epoch import Epoch
from .plane_fit import Aperture, PlaneFit

_BUFFER_CELLS = 1500  # more hardly lowers a fit's sigma, and its time grows with them
_FADING_S = 20.0  # a cell yields to one that is e times rougher and this much newer
_STRONG_CELLS_PER_BAND = 16  # about one arrival's worth, so that no band crowds out the others
_FAIR_CELLS = 80  # enough for a median in each sixth of an octave within a few minutes
_LARGEST_MISFIT = 0.25  # of a cell's energy: with more, it holds no single plane wave
_FEWEST_TO_SINGLE_OUT = 6  # sensors: with fewer, one sensor's error bends the plane itself
_FEWEST_CLEAN_CELLS = 8  # with fewer, one sensor holds half the misfit by chance


@dataclass(frozen=True, eq=False)
class Selection:
    """The cells that are kept of one epoch."""

    cells: Cells
    is_strong: Mask
    """Whether it was chosen for its strength. The others are a fair sample."""
    merits: Real
    """Higher for a cleaner and newer plane wave; NaN for a cell that is none, or is not strong."""

    @property
    def has_fair_sample(self) -> bool:
        """Whether any cell was chosen without regard to its strength."""
        return not self.is_strong.all()


def select_cells(
    epoch: Epoch, energy: Real, sound: Mask, with_fair: bool, usable: Mask | None = None
) -> tuple[Cells, Mask]:
    """The strongest cells of each half octave, perhaps with a fair sample, and which is which.

    `energy` has the shape (bins, frames), as has the mask of the `usable` cells.
    """
    strong = _strong_places(epoch, energy)
    places = np.append(strong, _fair_places(epoch)) if with_fair else strong
    cells, is_own = epoch.frames.cells(places, sound)
    is_own &= True if usable is None else usable.flat[places]
    return cells[is_own], np.flatnonzero(is_own) < len(strong)


def rate_cells(
    cells: Cells,
    is_strong: Mask,
    sensors: Sequence[int],
    aperture: Aperture,
    responses: Responses,
    fading_s: float = _FADING_S,
) -> tuple[Selection, PlaneFit]:
    """Fit a plane wave to each strong cell. The fit is given for those that hold one."""
    count = np.count_nonzero(is_strong)
    plane = aperture.fit(cells[:count].motion(responses)[list(sensors)])
    is_plane = plane.misfit < _LARGEST_MISFIT
    plane, merits = plane[is_plane], np.full(len(cells), np.nan)
    ages = cells.time_s[:count][is_plane] / fading_s
    merits[:count][is_plane] = ages - np.log(plane.roughness + 1e-7)
    return Selection(cells, is_strong, merits), plane


def dominant_arrival(selection: Selection, plane: PlaneFit) -> tuple[float, float] | None:
    """Back azimuth in degrees and slowness in s/m, of the frame with most energy in plane waves."""
    is_plane = np.isfinite(selection.merits)
    if not is_plane.any():
        return None
    energy, time_s = plane.power[:, 0], selection.cells.time_s[is_plane]
    weights = energy * (time_s == time_s[energy.argmax()])
    slowness = (weights / selection.cells.omega.real[is_plane]) @ plane.wavenumber / weights.sum()
    return math.degrees(math.atan2(*-slowness)) % 360, math.hypot(*slowness)


def misfit_shares(plane: PlaneFit, aperture: Aperture) -> Real | None:
    """Each sensor's share of what the cleanest plane waves leave, if that can be told."""
    cleanest = np.argsort(plane.misfit)[: len(plane.misfit) // 3]
    if len(aperture.offsets_m) < _FEWEST_TO_SINGLE_OUT or len(cleanest) < _FEWEST_CLEAN_CELLS:
        return None
    energy = power_of(aperture.patterns[1:].T @ plane.parts[cleanest, 1:]).sum(axis=-1)
    return np.asarray(np.mean(energy / (energy.sum(axis=1, keepdims=True) + 1e-300), axis=0))


@dataclass(frozen=True, eq=False)
class CellBuffer:
    """The cleanest recent plane-wave cells, on which calibration and velocities are fitted."""

    cells: Cells
    merits: Real

    @classmethod
    def empty(cls, sensor_count: int) -> Self:
        """A buffer with no cell yet."""
        spectra = np.zeros((0, sensor_count, 3), np.complex64)
        sound = np.zeros((0, sensor_count), np.bool_)
        return cls(Cells(spectra, np.zeros(0, np.complex128), np.zeros(0), sound), np.zeros(0))

    def with_cells(self, selections: Sequence[Selection], sensors: Sequence[int]) -> Self:
        """Cells in which any of these sensors was unsound are the first to go."""
        cells = Cells.join([self.cells, *(one.cells for one in selections)])
        merits = np.concatenate([self.merits, *(one.merits for one in selections)])
        order = np.lexsort((-merits, ~cells.sound[:, sensors].all(axis=1)))
        kept = np.sort(order[np.isfinite(merits[order])][:_BUFFER_CELLS])
        return type(self)(cells[kept], merits[kept])

    def without_sensor(self, sensor: int, before_s: float) -> Self:
        """With that sensor's part of the earlier cells marked as unsound."""
        sound = self.cells.sound.copy()
        sound[self.cells.time_s < before_s, sensor] = False
        return replace(self, cells=replace(self.cells, sound=sound))

    def since(self, time_s: float) -> Self:
        """Only the cells from that time on."""
        kept = self.cells.time_s >= time_s
        return type(self)(self.cells[kept], self.merits[kept])


def _strong_places(epoch: Epoch, energy: Real) -> Places:
    frame_count = energy.shape[1]
    bands = epoch.bands.of_bin.repeat(frame_count)
    # By band, and within it by falling energy, whose logarithm cannot span 1,000.
    order = np.argsort(1000 * bands - np.log(energy.ravel() + 1e-37))
    ranks = np.arange(len(order)) - epoch.bands.starts[bands] * frame_count
    return np.asarray(order[ranks < _STRONG_CELLS_PER_BAND])


def _fair_places(epoch: Epoch) -> Places:
    """Chosen without regard to strength, evenly over the octaves."""
    bin_count, frame_count = epoch.frames.spectra.shape[2:]
    if frame_count * bin_count <= _FAIR_CELLS:
        return np.arange(frame_count * bin_count)
    # The golden ratio moves the choice from epoch to epoch, and never repeats it.
    shares = (np.arange(_FAIR_CELLS) + epoch.end_ns * 0.618e-9 % 1) / _FAIR_CELLS
    bins = (2 * (1 + bin_count / 2) ** shares - 2).astype(np.intp).clip(0, bin_count - 1)
    return np.unique(bins * frame_count + 7 * np.arange(_FAIR_CELLS) % frame_count)
