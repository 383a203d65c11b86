"""A group's products around a shot, read back from its folder."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import msgspec
import numpy as np

from ...protocol.base.blocks import Block, duration_ns, first_index_at, same_rate
from ...protocol.base.units import MIN_RATE_HZ, SECOND_NS
from ...protocol.formats.miniseed_window import read_window
from ...protocol.messages.shots import MAX_GATHER_SAMPLES, ShotWindow
from ..model.products import Products, Provenance
from ..products.kinds import PRODUCTS
from ..products.product import Product
from .product_files import PRODUCT_FILES

_GATHERED = [product for product in PRODUCTS if product.is_gathered]


def _trace_name(product: Product, component: str) -> str:
    return product.name if len(product.components) == 1 else f"{product.name}-{component.lower()}"


GATHER_TRACES = [_trace_name(one, letter) for one in _GATHERED for letter in one.components]


def cut_window(
    folder: Path, made: Iterable[Provenance], group_id: str, shot_id: int, span_ns: tuple[int, int]
) -> ShotWindow:
    """From a group's files and provenance. It ends early if it would not fit a SEG-Y trace."""
    pieces = [
        (_trace_name(product, block.channels[0][-1]), block)
        for product in _GATHERED
        for block in read_window(folder / PRODUCT_FILES[product.name], *span_ns)
    ]
    return _marked(_window(pieces, group_id, shot_id, span_ns), made, span_ns)


def window_of(
    recent: Iterable[Products], group_id: str, shot_id: int, span_ns: tuple[int, int]
) -> ShotWindow:
    """The same from products that are still in memory, which is ten times as fast."""
    near = [one for one in recent if _overlaps(one.provenance, span_ns)]
    pieces = []
    for _, same in groupby(near, lambda one: (one.grid, one.contents)):
        products = Products.join(list(same))
        for product in (one for one in _GATHERED if one.name in products.contents.rows):
            block = products.block(product.name).between(*span_ns)
            pieces += [
                (_trace_name(product, letter), replace(block, samples=row[None]))
                for letter, row in zip(block.channels, block.samples, strict=True)
                if np.isfinite(row).any()
            ]
    made = (one.provenance for one in near)
    return _marked(_window(pieces, group_id, shot_id, span_ns), made, span_ns)


def _overlaps(stretch: Provenance, span_ns: tuple[int, int]) -> bool:
    return span_ns[0] < stretch.end_ns and stretch.start_ns < span_ns[1]


def _marked(window: ShotWindow, made: Iterable[Provenance], span_ns: tuple[int, int]) -> ShotWindow:
    codes = {code for one in made if _overlaps(one, span_ns) for code in one.spoiled_by}
    return msgspec.structs.replace(window, spoiled_by=tuple(sorted(codes)))


def _window(
    pieces: list[tuple[str, Block]], group_id: str, shot_id: int, span_ns: tuple[int, int]
) -> ShotWindow:
    from_ns, until_ns = span_ns
    if not pieces:
        return ShotWindow(shot_id, group_id, from_ns, from_ns, MIN_RATE_HZ, {})
    first = min((block for _, block in pieces), key=lambda block: block.start_ns)
    rate_hz = first.rate_hz
    start_ns = first.start_ns + duration_ns(
        first_index_at(from_ns, first.start_ns, rate_hz), rate_hz
    )
    count = min(MAX_GATHER_SAMPLES, first_index_at(until_ns, start_ns, rate_hz))
    rows = {name: np.full(count, np.nan, dtype="<f4") for name, _ in pieces}
    for name, block in pieces:
        if same_rate(block.rate_hz, rate_hz):
            slots = rows[name][round((block.start_ns - start_ns) * rate_hz / SECOND_NS) :]
            slots[: block.count] = block.samples[0, : len(slots)]
    traces = {name: row.tobytes() for name, row in rows.items()}
    return ShotWindow(shot_id, group_id, from_ns, start_ns, rate_hz, traces)
