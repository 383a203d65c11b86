"""A group's products around a shot, read back from its folder."""

from pathlib import Path

import numpy as np

from ...protocol.base.blocks import duration_ns, first_index_at, same_rate
from ...protocol.base.units import MIN_RATE_HZ, SECOND_NS
from ...protocol.formats.miniseed_window import read_window
from ...protocol.messages.shots import MAX_GATHER_SAMPLES, ShotWindow
from ..products.kinds import PRODUCTS
from ..products.product import Product
from .product_files import PRODUCT_FILES

_GATHERED = [product for product in PRODUCTS if product.is_gathered]


def _trace_name(product: Product, component: str) -> str:
    return product.name if len(product.components) == 1 else f"{product.name}-{component.lower()}"


GATHER_TRACES = [_trace_name(one, letter) for one in _GATHERED for letter in one.components]


def cut_window(folder: Path, group_id: str, shot_id: int, span_ns: tuple[int, int]) -> ShotWindow:
    """It ends early if it would not fit a SEG-Y trace."""
    from_ns, until_ns = span_ns
    pieces = [
        (_trace_name(product, block.channels[0][-1]), block)
        for product in _GATHERED
        for block in read_window(folder / PRODUCT_FILES[product.name], from_ns, until_ns)
    ]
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
