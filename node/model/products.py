"""A stretch of a group's products, and how it was made."""

from dataclasses import dataclass

from msgspec import Struct

from ...protocol.base.blocks import Block
from ...protocol.messages.reports import Waves
from ...wavefield.arrays import Real
from ..products.weights import PRODUCT_COMPONENTS


class Provenance(Struct, frozen=True):
    """How a stretch of products was made, and what lies within the filter's reach of it."""

    start_ns: int
    end_ns: int
    filter: str | None
    left_out: tuple[str, ...]
    spoiled_by: tuple[str, ...]


@dataclass(eq=False)
class Products:
    samples: Real
    """Of all products, in single precision. NaN marks a gap."""
    rows: dict[str, slice]
    """Where each product lies in `samples`."""
    raw: Block
    """The central sensor as recorded, in m/s."""
    provenance: Provenance
    not_given: dict[str, str]
    waves: tuple[Waves, ...] = ()
    """The seconds that have been surveyed since the last stretch."""

    def block(self, name: str) -> Block:
        """One product. Its channels are component letters."""
        samples = self.samples[self.rows[name]]
        components = tuple(PRODUCT_COMPONENTS[name][: len(samples)])
        return Block(components, self.raw.start_ns, self.raw.rate_hz, samples)

    def follows(self, earlier: "Products") -> bool:
        """Whether it has the same products, and goes on without a break."""
        return (
            self.provenance.start_ns == earlier.provenance.end_ns
            and self.raw.rate_hz == earlier.raw.rate_hz
            and self.rows == earlier.rows
        )
