"""The weights of all the products that a set of sensors gives, stacked to share one FFT."""

import numpy as np

from ...wavefield.arrays import UP, Real
from ...wavefield.filters.steering import Steering, design_steering, signal_weights
from ...wavefield.ground_roll.signals import roll_signal_weights
from ..model.products import Contents
from .filter_names import STEERED_FILTERS
from .kinds import PRODUCTS
from .product import Basis, NotGivenError

RowPairs = list[tuple[slice, slice]]
"""Rows of the products, each with the rows of a correction that they take."""


class FilterWeights:
    """After the products' rows come the signals that predict the ground roll, and then those that
    steering needs, if it can run."""

    def __init__(self, basis: Basis) -> None:
        self.basis = basis
        self.rows: dict[str, slice] = {}
        self.not_given: dict[str, str] = {}
        self.steered_rows: RowPairs = []
        self.roll_rows: RowPairs = []
        self.product_rows = 0
        self._components: dict[str, str] = {}
        self._contents: dict[tuple[str, ...], Contents] = {}
        parts = []
        for product in PRODUCTS:
            try:
                parts.append(product.design(basis))
            except NotGivenError as reason:
                self.not_given[product.name] = str(reason)
                continue
            first, self.product_rows = self.product_rows, self.product_rows + parts[-1].shape[1]
            self.rows[product.name] = slice(first, self.product_rows)
            self._components[product.name] = product.components[: parts[-1].shape[1]]
            if product.steered_rows and basis.filter in STEERED_FILTERS:
                self.steered_rows.append((self.rows[product.name], product.steered_rows))
            if product.loses_ground_roll:
                self.roll_rows.append((self.rows[product.name], slice(3)))
        offsets_m = basis.layout.offsets_m[:, :UP]
        parts.append(roll_signal_weights(offsets_m, basis.roll_sensors, basis.sensors)[None])
        self.steering: Steering | None = None
        if basis.known_ground and basis.stencil.order:
            is_careful = basis.filter != "steered"
            self.steering = design_steering(basis.stencil, basis.known_ground, is_careful)
            parts.append(signal_weights(basis.stencil))
        terms = max(map(len, parts))
        padded = [np.pad(part, [(0, terms - len(part))] + [(0, 0)] * 3) for part in parts]
        self.matrix: Real = np.concatenate(padded, axis=1)
        """Shape (time integrals, rows, sensors, 3)."""

    def contents(self, spoiled_by: tuple[str, ...]) -> Contents:
        """The same object for all the stretches that these weights make with the same flaws."""
        if spoiled_by not in self._contents:
            layout = self.basis.layout
            left_out = layout.names(set(layout.surface) - set(self.basis.sensors))
            self._contents[spoiled_by] = Contents(
                self.rows, self._components, self.not_given, self.basis.filter, left_out, spoiled_by
            )
        return self._contents[spoiled_by]

    def split(self, stacked: Real) -> dict[str | None, Real]:
        """Each product's rows by its name, and the signals' under None."""
        parts: dict[str | None, Real] = {name: stacked[rows] for name, rows in self.rows.items()}
        return parts | {None: stacked[self.product_rows :]}
