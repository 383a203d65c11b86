"""Thinning traces for the dashboard without losing their peaks."""

import numpy as np

from ...protocol.base.units import SECOND_NS
from ...protocol.messages.reports import Preview
from ..model.layout import Layout
from ..model.products import Products

_BINS_PER_SPAN = 1500
_SHOWN = ("up", "p", "s")


def make_preview(layout: Layout, products: Products, span_s: float) -> Preview:
    raw = products.raw
    duration_s = (raw.end_ns - raw.start_ns) / SECOND_NS
    bins = min(raw.count, max(1, round(_BINS_PER_SPAN * duration_s / span_s)))
    starts = np.arange(bins) * raw.count // bins
    shown = {"raw": raw} | {n: products.block(n) for n in _SHOWN if n in products.rows}
    traces = {}
    for name, block in shown.items():
        extremes = [
            extreme.reduceat(block.samples, starts, axis=1) for extreme in (np.fmin, np.fmax)
        ]
        for component, pairs in zip(block.channels, np.stack(extremes, axis=-1), strict=True):
            traces[f"{name}.{component}"] = pairs.astype("<f4").tobytes()
    raw_sensor = layout.group.sensor[layout.central_sensor].id
    return Preview(layout.group.id, raw.start_ns, raw.end_ns, raw_sensor, traces)
