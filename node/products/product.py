"""What a product is. Each lives in a module of `kinds/`, and is named in its list."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from ...wavefield.arrays import Real
from ...wavefield.filters.separation import Separated, taylor_weights
from ...wavefield.filters.stencil import Stencil
from ...wavefield.ground import Ground
from ..model.layout import Layout, Sensors
from .filter_names import STEERED_FILTERS, TAYLOR_ORDERS


class NotGivenError(Exception):
    """The layout or the data cannot give a product. The summary quotes the reason."""


@dataclass(frozen=True, eq=False)
class Basis:
    """What a product's weights are made from: the surface sensors in use, and the ground."""

    layout: Layout
    sensors: Sensors
    stencil: Stencil
    asked_filter: str
    known_ground: Ground | None
    roll_sensors: Sensors
    """Those that the filter for ground roll was learned for."""

    def ground(self) -> Ground:
        """The velocities, for a product that needs them."""
        if self.known_ground is None:
            raise NotGivenError(
                "it needs the velocities: give the group's vp and vs, "
                "or measure them with a buried sensor"
            )
        return self.known_ground

    def gradient(self) -> Real:
        """Weights for the east and north derivatives: shape (2, 3, sensors, 3)."""
        if self.stencil.order == 0 or self.stencil.line_direction is not None:
            raise NotGivenError(
                "it needs derivatives in two directions: three surface sensors not on one line"
            )
        count = len(self.sensors)
        return self.stencil.gradient(np.eye(3 * count).reshape(count, 3, count, 3))

    @cached_property
    def taylor_order(self) -> int:
        """A named filter falls to a lower order where these sensors support no more."""
        has_ground = self.known_ground is not None
        if self.layout.buried and not has_ground:
            return 0  # until the velocities have been measured
        usual = int(has_ground or self.asked_filter == "steered")
        return min(TAYLOR_ORDERS.get(self.asked_filter, usual), self.stencil.order)

    @property
    def filter(self) -> str | None:
        """The one that runs, if any can."""
        if self.taylor_order and self.known_ground is None:
            return None
        is_steered = self.taylor_order and self.asked_filter in STEERED_FILTERS
        return self.asked_filter if is_steered else f"taylor{self.taylor_order}"

    @cached_property
    def separated(self) -> Separated[Real]:
        """The Taylor filter's weights: shape (rows, time integrals, sensors, 3)."""
        # taylor0 halves the motion whatever the ground, so any will do.
        ground = self.ground() if self.taylor_order else self.known_ground or Ground(2.0, 1.0)
        return Separated(taylor_weights(self.taylor_order, self.stencil, ground).swapaxes(0, 1))

    def weighted_motion(self, weights: Real) -> Real:
        """The design of a vector product that gives each sensor one weight."""
        value: Real = np.einsum("ij,s->isj", self.layout.frame.T, weights)
        return value[None]

    def on_map_axes(self, vector: Real) -> Real:
        """From the ground's frame, along the first axis, to east, north and up."""
        return np.tensordot(self.layout.frame.T, vector, axes=1)


class Product(ABC):
    """A weighted sum of the motion. Files, summary, previews and gathers follow from it."""

    name: ClassVar[str]
    """Of its file: lower-case letters, digits and underscores."""
    location: ClassVar[str]
    """Its SEED location code, of up to two characters."""
    components: ClassVar[str] = "ENZ"
    """The last letter of each channel's code. `design` may leave some off the end."""
    is_previewed: ClassVar[bool] = False
    """Whether the dashboard draws it. Like `is_gathered`, this is only for products in m/s."""
    is_gathered: ClassVar[bool] = False
    """Whether it is cut around each shot."""
    steered_rows: ClassVar[slice | None] = None
    """The rows of the steered filters' correction that are added to it."""
    loses_ground_roll: ClassVar[bool] = False
    """Whether the ground roll that is predicted for the group's mean is taken from it."""

    @abstractmethod
    def design(self, basis: Basis) -> Real:
        """Weights of the shape (time integrals, components, sensors, 3), on motion in the ground's
        frame. Raises `NotGivenError` if there are none."""
