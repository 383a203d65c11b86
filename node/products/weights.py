"""Which products a set of sensors gives, and the weights that make them."""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from ...protocol.base.errors import InputError
from ...wavefield.arrays import Real
from ...wavefield.filters.gradients import (
    horizontal_strain,
    surface_curl,
    surface_divergence,
    surface_strain,
)
from ...wavefield.filters.separation import Separated, taylor_weights
from ...wavefield.filters.steering import steering_weights
from ...wavefield.filters.stencil import Stencil
from ...wavefield.ground import Ground
from ..model.layout import Layout, Sensors

# The last letter of each channel's code. For strain, A is east-north, B east-up and C north-up.
PRODUCT_COMPONENTS = {
    "total": "ENZ",
    "div": "D",
    "curl": "ENZ",
    "strain": "ENAZBC",
    "up": "ENZ",
    "p": "P",
    "s": "ENZ",
}
_STRAIN_AXES = ((0, 1, 0, 2, 0, 1), (0, 1, 1, 2, 2, 2))

TAYLOR_ORDERS = {f"taylor{order}": order for order in range(4)}
STEERED_FILTERS = ("auto", "steered")
"""Both are `taylor1` and a correction."""
FILTERS = (*STEERED_FILTERS, *TAYLOR_ORDERS)
_SIGNALS = "steering"
"""Stands last among the weights, but is no product."""
_NEEDS = {
    1: "two surface sensors on a line, or three in a triangle",
    2: "three surface sensors on a line, or a 3 x 3 grid",
    3: "four surface sensors on a line, a 4 x 4 grid or a 13-point diamond",
}
_NO_VELOCITIES = (
    "it needs the velocities: give the group's vp and vs, or measure them with a buried sensor"
)


@dataclass(frozen=True, eq=False)
class Recipe:
    sensors: Sensors
    stencil: Stencil
    ground: Ground | None
    filter: str | None
    weights: dict[str, Real]
    """For each product, shape (time integrals, components, sensors, 3), in the ground's frame."""
    not_given: dict[str, str]
    """For each other product, why."""

    @cached_property
    def rows(self) -> dict[str, slice]:
        """Where each product lies, when all the weights' components are stacked."""
        return {name: rows for name, rows in self._all_rows.items() if name != _SIGNALS}

    @cached_property
    def product_count(self) -> int:
        return int(max(rows.stop for rows in self.rows.values()))

    def split(self, stacked: Real) -> dict[str, Real]:
        return {name: stacked[rows] for name, rows in self._all_rows.items()}

    def matrix(self) -> Real:
        """All the weights, with the shape (time integrals, stacked components, sensors, 3)."""
        terms = max(map(len, self.weights.values()))
        padded = [np.pad(w, [(0, terms - len(w))] + [(0, 0)] * 3) for w in self.weights.values()]
        return np.concatenate(padded, axis=1)

    @cached_property
    def _all_rows(self) -> dict[str, slice]:
        stops = accumulate((weights.shape[1] for weights in self.weights.values()), initial=0)
        return dict(zip(self.weights, (slice(*span) for span in pairwise(stops)), strict=True))


def require_filter(layout: Layout, filter_name: str) -> None:
    if filter_name not in FILTERS:
        raise InputError(f"there is no filter {filter_name!r:.40}: use one of {', '.join(FILTERS)}")
    order = TAYLOR_ORDERS.get(filter_name, int(filter_name == "steered"))
    if order > layout.stencil.order:
        raise InputError(
            f"group {layout.group.id}: {filter_name} needs derivatives of order {order} "
            f"({_NEEDS[order]}), but the layout resolves only order {layout.stencil.order}. "
            f"Use --filter taylor{layout.stencil.order} or auto"
        )


def make_recipe(
    layout: Layout, sensors: Sensors, stencil: Stencil, ground: Ground | None, filter_name: str
) -> Recipe:
    """A named filter falls to a lower order where these sensors support no more."""
    value = np.einsum("ij,s->isj", layout.frame.T, stencil.weights[0, 0])
    weights = {"total": value[None]}
    not_given = {}
    for name, result in _derivative_products(layout, stencil, ground).items():
        if isinstance(result, str):
            not_given[name] = result
        else:
            weights[name] = result[None]
    order = min(
        TAYLOR_ORDERS.get(filter_name, int(bool(ground) or filter_name == "steered")), stencil.order
    )
    if ground is None and layout.buried:
        order = 0  # until the velocities have been measured
    if order and ground is None:
        not_given |= dict.fromkeys(("up", "p", "s"), _NO_VELOCITIES)
        return Recipe(sensors, stencil, ground, None, weights, not_given)
    # taylor0 halves the motion whatever the ground, so any will do.
    terms = Separated(taylor_weights(order, stencil, ground or Ground(2.0, 1.0)).swapaxes(0, 1))
    weights["up"] = _to_map_axes(layout, terms.up).swapaxes(0, 1)
    weights["p"] = terms.p[:, None]
    weights["s"] = _to_map_axes(layout, terms.s).swapaxes(0, 1)
    if ground and stencil.order:
        signals = np.einsum("ws,ij->wisj", steering_weights(stencil), np.eye(3)).reshape(9, -1, 3)
        is_integrated = np.arange(len(signals))[:, None, None] >= 3
        weights[_SIGNALS] = np.array([signals * ~is_integrated, signals * is_integrated])
    name = filter_name if order and filter_name in STEERED_FILTERS else f"taylor{order}"
    return Recipe(sensors, stencil, ground, name, weights, not_given)


def _derivative_products(
    layout: Layout, stencil: Stencil, ground: Ground | None
) -> dict[str, Real | str]:
    if stencil.order == 0 or stencil.line_direction is not None:
        reason = "it needs derivatives in two directions: three surface sensors not on one line"
        return dict.fromkeys(("div", "curl", "strain"), reason)
    count = len(stencil.offsets_m)
    gradient = stencil.gradient(np.eye(3 * count).reshape(count, 3, count, 3))
    products: dict[str, Real | str] = {"curl": _to_map_axes(layout, surface_curl(gradient))}
    is_level = layout.group.slope.dip == 0
    if ground:
        products["div"] = surface_divergence(gradient, ground)[None]
        strain = np.einsum(
            "ai,bj,ab...->ij...", layout.frame, layout.frame, surface_strain(gradient, ground)
        )
        products["strain"] = strain[_STRAIN_AXES][: 4 if is_level else 6]
    else:
        products["div"] = _NO_VELOCITIES
        horizontal = horizontal_strain(gradient)[tuple(axes[:3] for axes in _STRAIN_AXES)]
        products["strain"] = horizontal if is_level else _NO_VELOCITIES
    return products


def _to_map_axes(layout: Layout, vector: Real) -> Real:
    return np.tensordot(layout.frame.T, vector, axes=1)
