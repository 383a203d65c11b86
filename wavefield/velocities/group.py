"""All that one group's surface sensors say of the ground, from the cells that were kept of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ..arrays import Complex, Places, Real, power_of
from ..calibration.responses import Responses
from ..site.coherency import Coherency, choose_pairs, pair_sums, upright_and_level
from ..site.modes import Image, frequency_steps, joined, pick_modes
from ..site.noise_image import noise_images
from ..spectra.cells import Cells
from ..spectra.plane_fit import Aperture, aperture_at
from ..spectra.selection import Selection
from .dispersion import (
    Dispersion,
    PhaseVelocity,
    Point,
    Rows,
    resolved_points,
    vs_from_rayleigh,
    without_body_waves,
)
from .measure import weighted_mean
from .polarization import vs_from_p_waves

ARRAY_WIDTH_M = 6.0
"""A group that is this wide, and no line, can part the modes of ambient noise."""
_COMPACT = 1.5  # the radius over the shortest spacing, up to which one plane fits all sensors
_LIKELY = 0.07  # the sigma, as a share, beyond which a point may be no Rayleigh wave at all
_BLUR_ERROR = 0.025  # share of the velocity, from the width in frequency of a cell of noise
_SPANS = 6  # of time, which take the epochs in turn
_FEWEST_CELLS = 1500  # some twenty epochs
_GROWTH = 1.3  # of the cells, before the slow fit of rings is made again
_LOUDEST_CELL, _KNOCK = 3.0, 8.0  # over the usual power; and a sensor's over that of the others


@dataclass(frozen=True, eq=False)
class Surface:
    """A group's layout and band."""

    places_m: Real
    """East and north of every sensor."""
    sensors: tuple[int, ...]
    """Those on the surface."""
    band_hz: tuple[float, float]

    @cached_property
    def is_array(self) -> bool:
        """Whether its noise is also fitted as `ground` fits it."""
        own_m = self.places_m[list(self.sensors)]
        width_m = np.linalg.norm(own_m[:, None] - own_m, axis=-1).max()
        return bool(width_m >= ARRAY_WIDTH_M and not aperture_at(own_m).is_line)

    @cached_property
    def pairs(self) -> Places:
        """Among `sensors`."""
        return choose_pairs(self.places_m[list(self.sensors)])

    @cached_property
    def steps_hz(self) -> Real:
        """A frame is short, so its lowest octave is too blurred."""
        return frequency_steps((min(2 * self.band_hz[0], self.band_hz[1] / 2), self.band_hz[1]))


class GroupCurves(NamedTuple):
    """The apparent curves also hold the points that the group cannot resolve."""

    rayleigh: list[PhaseVelocity]
    love: list[PhaseVelocity]
    apparent_rayleigh: list[PhaseVelocity]
    apparent_love: list[PhaseVelocity]
    vs: tuple[float, float] | None
    """With its sigma."""


@dataclass(frozen=True, eq=False)
class GroupDispersion:
    """Each method gives a new one."""

    rayleigh_cells: Rows = field(default_factory=dict)
    love_cells: Rows = field(default_factory=dict)
    sums: Complex | None = None
    """Of an array, as `Coherency` holds them."""
    epochs: int = 0
    summed_cells: int = 0
    fitted_cells: int = 0
    from_noise: tuple[list[PhaseVelocity], list[PhaseVelocity]] = field(
        default_factory=lambda: ([], [])
    )

    def with_cells(
        self,
        group: Surface,
        epochs: Sequence[Selection],
        sound: Sequence[int],
        responses: Responses,
    ) -> Self:
        """With those of some epochs. `sound` are the surface sensors that can be used."""
        cells = Cells.join([one.cells for one in epochs])
        is_strong = np.concatenate([one.is_strong for one in epochs])
        is_strong, cells = is_strong[cells.sound[:, sound].all(axis=1)], cells.of_sensors(sound)
        motion, aperture = (
            cells.motion(responses[list(sound)]),
            aperture_at(group.places_m[list(sound)]),
        )
        rayleigh, love = self._opened()
        for one in (rayleigh, love):
            one.add(motion, cells.omega.real, cells.time_s, is_strong, aperture)
        new = replace(self, rayleigh_cells=rayleigh.rows, love_cells=love.rows)
        for epoch in epochs if group.is_array else ():
            new = new._with_noise(group, epoch.cells[~epoch.is_strong], sound, responses)
        return new

    def since(self, time_s: float) -> Self:
        """Without what came before a change of the ground."""
        rayleigh, love = self._opened()
        for one in (rayleigh, love):
            one.forget_before(time_s)
        return type(self)(rayleigh.rows, love.rows)

    def refitted(self, group: Surface) -> Self:
        """With an array's curves from noise, if it has taken in enough that is new."""
        if self.sums is None or self.summed_cells < max(_FEWEST_CELLS, _GROWTH * self.fitted_cells):
            return self
        padded = np.pad(self.sums, [(0, 0), (0, 0), (0, 0), (1, 1)])
        smooth = (padded[..., :-2] + 2 * self.sums + padded[..., 2:])[..., 1:-1]
        places_m = group.places_m[list(group.sensors)]
        images = noise_images(Coherency(group.steps_hz[1:-1], places_m, group.pairs, smooth))
        rayleigh, love = map(_fundamental, images)
        return replace(self, fitted_cells=self.summed_cells, from_noise=(rayleigh, love))

    def curves(self, aperture: Aperture) -> GroupCurves:
        """`aperture` is that of the sound sensors."""
        rayleigh, love = (one.curve(aperture) for one in self._opened())
        apparent = [point.velocity for point in rayleigh]
        love = without_body_waves(love, apparent)
        resolved = [
            _preferring(*both, aperture)
            for both in zip(self.from_noise, (rayleigh, love), strict=True)
        ]
        likely = [
            p.velocity
            for p in rayleigh
            if p.is_resolved or p.velocity.sigma < _LIKELY * p.velocity.value
        ]
        found = (
            vs_from_rayleigh(joined(self.from_noise[0], likely)),
            vs_from_p_waves(self.rayleigh_cells, likely),
        )
        known = [one for one in found if one]
        vs = weighted_mean(*np.transpose(known)) if known else None
        return GroupCurves(resolved[0], resolved[1], apparent, [p.velocity for p in love], vs)

    def _opened(self) -> tuple[Dispersion, Dispersion]:
        return Dispersion("Rayleigh", self.rayleigh_cells), Dispersion("Love", self.love_cells)

    def _with_noise(
        self, group: Surface, cells: Cells, sound: Sequence[int], responses: Responses
    ) -> Self:
        if not len(cells):
            return self
        cells, own = cells[np.argsort(cells.omega.real)], list(group.sensors)
        motion, steps_hz = cells.motion(responses)[own], group.steps_hz
        power = upright_and_level(power_of(motion)) + 1e-300
        common = np.median(power[np.isin(own, sound)], axis=0)
        # The usual level is the median of the cells of like frequency.
        around = np.clip(np.arange(len(cells))[:, None] + np.arange(-7, 8), 0, len(cells) - 1)
        level = np.maximum(np.median(common[:, around], axis=-1), common / _LOUDEST_CELL)
        usable = (cells.sound[:, own] & np.isin(own, sound)).T[:, None]
        usable = usable & (power < _KNOCK * _LOUDEST_CELL * level)
        steps = np.abs(np.log(cells.omega.real[:, None] / (2 * np.pi * steps_hz))).argmin(axis=1)
        steps, starts = np.unique(steps, return_index=True)
        motion = (motion / np.sqrt(level[[1, 1, 0]]))[:, :, None]
        new = pair_sums(motion, usable[:, :, None], group.pairs, starts)
        shape = _SPANS, *new.shape[:2], len(steps_hz)
        sums = np.zeros(shape, np.complex64) if self.sums is None else self.sums.copy()
        # The first step holds all that lies below it.
        sums[self.epochs % _SPANS][..., steps] += new * (steps > 0)
        summed = self.summed_cells + len(cells)
        return replace(self, sums=sums, epochs=self.epochs + 1, summed_cells=summed)


def _fundamental(image: Image | None) -> list[PhaseVelocity]:
    modes = pick_modes(image.peaks) if image else []
    curve = modes[0] if modes else []
    return [replace(one, sigma=math.hypot(one.sigma, _BLUR_ERROR * one.value)) for one in curve]


def _preferring(
    from_noise: list[PhaseVelocity], curve: list[Point], aperture: Aperture
) -> list[PhaseVelocity]:
    """An array's curve where it has one. On a compact array, gradients reach longer waves."""
    points = resolved_points(curve)
    if not from_noise:
        return points
    steps_m = np.subtract(*aperture.offsets_m[np.array(aperture.pairs)])
    if aperture.radius_m > _COMPACT * np.linalg.norm(steps_m, axis=1).min():
        return from_noise
    first = from_noise[0]
    longer = [p for p in points if p.frequency_hz < first.frequency_hz and p.value > first.value]
    return [*longer, *from_noise]
