"""A stretch of a group's products, and how it was made."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Self

import numpy as np
from msgspec import Struct

from ...protocol.base.blocks import Block
from ...wavefield.arrays import Real
from .grid import Grid


class Provenance(Struct, frozen=True, omit_defaults=True):
    """How a stretch of products was made, and what lies within the filter's reach of it."""

    start_ns: int
    end_ns: int
    filter: str | None
    left_out: tuple[str, ...]
    spoiled_by: tuple[str, ...]
    is_added: bool = False
    """Whether it only adds its `spoiled_by` to the other stretches that hold these times."""


@dataclass(frozen=True, eq=False)
class Contents:
    """What a stretch holds, and how it was made. Stretches that agree in this can be joined."""

    rows: dict[str, slice]
    """Where each product lies among the samples."""
    components: dict[str, str]
    """A letter for each row of each product."""
    not_given: dict[str, str]
    """For each other product, why."""
    filter: str | None
    left_out: tuple[str, ...]
    spoiled_by: tuple[str, ...]


@dataclass(eq=False)
class Products:
    """Of one step, or of several that were made alike."""

    contents: Contents
    grid: Grid
    first_index: int
    counts: list[int]
    """How many samples each step gave."""
    samples: Real
    """Of all products, in single precision. NaN marks a gap."""
    central_counts: Real
    """The central sensor as recorded."""

    @property
    def stop_index(self) -> int:
        """Of the sample after the last."""
        return self.first_index + int(self.samples.shape[1])

    @property
    def start_ns(self) -> int:
        """The time of the first sample."""
        return self.grid.time_ns(self.first_index)

    @property
    def provenance(self) -> Provenance:
        """Its line in provenance.jsonl, before that is joined to its neighbours."""
        made, end_ns = self.contents, self.grid.time_ns(self.stop_index)
        return Provenance(self.start_ns, end_ns, made.filter, made.left_out, made.spoiled_by)

    def block(self, name: str) -> Block:
        """One product. Its channels are component letters."""
        samples = self.samples[self.contents.rows[name]]
        letters = tuple(self.contents.components[name])
        return Block(letters, self.start_ns, self.grid.rate_hz, samples)

    def of_steps(self, first: int, stop: int) -> Self:
        """A view of what some of its steps gave."""
        start, counts = sum(self.counts[:first]), self.counts[first:stop]
        kept = np.s_[:, start : start + sum(counts)]
        samples, central = self.samples[kept], self.central_counts[kept]
        return type(self)(
            self.contents, self.grid, self.first_index + start, counts, samples, central
        )

    def by_step(self) -> Iterator[Self]:
        """The same, whether the steps came one by one or together."""
        if len(self.counts) == 1:
            return iter([self])
        return (self.of_steps(number, number + 1) for number in range(len(self.counts)))

    def step_stops(self) -> list[int]:
        """The index at which each step's samples end."""
        return list(accumulate(self.counts, initial=self.first_index))[1:]

    def step_starts(self) -> list[int]:
        """Where each step's samples begin among these."""
        return [0, *accumulate(self.counts[:-1])]

    def energy(self, name: str) -> Real:
        """The square of a vector product at each sample, and zero in a gap."""
        squares = np.square(self.samples[self.contents.rows[name]], dtype=np.float64)
        energy: Real = np.fmax(squares[0] + squares[1] + squares[2], 0)
        return energy

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """Stretches with the same contents, of which each follows the last."""
        if len(parts) == 1:
            return parts[0]
        return cls(
            parts[0].contents,
            parts[0].grid,
            parts[0].first_index,
            [count for part in parts for count in part.counts],
            np.concatenate([part.samples for part in parts], axis=1),
            np.concatenate([part.central_counts for part in parts], axis=1),
        )
