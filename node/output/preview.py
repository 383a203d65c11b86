"""Thinning traces for the dashboard without losing their peaks."""

import numpy as np

from ...protocol.base.units import SECOND_NS
from ...protocol.messages.reports import Preview
from ...protocol.site.schema import COMPONENTS
from ..model.layout import Layout
from ..model.products import Products
from ..products.kinds import PRODUCTS

_BINS_PER_SPAN = 1500  # about the pixels across a laptop's screen


def make_preview(layout: Layout, products: Products, span_s: float) -> Preview:
    """Of the central sensor and the previewed products, for a view that is `span_s` wide."""
    made, contents, count = products.provenance, products.contents, products.samples.shape[1]
    duration_s = (made.end_ns - made.start_ns) / SECOND_NS
    bins = min(count, max(1, round(_BINS_PER_SPAN * duration_s / span_s)))
    names = [one.name for one in PRODUCTS if one.is_previewed and one.name in contents.rows]
    keys = [f"raw.{letter}" for letter in COMPONENTS]
    keys += [f"{name}.{letter}" for name in names for letter in contents.components[name]]
    raw = products.central_counts / layout.gains.reshape(-1, 3, 1)[layout.central_sensor]
    rows = np.concatenate([raw, *(products.samples[contents.rows[n]] for n in names)], dtype="<f4")
    starts = np.arange(bins) * count // bins
    pairs = np.stack([extreme.reduceat(rows, starts, axis=1) for extreme in (np.fmin, np.fmax)], -1)
    traces = {key: row.tobytes() for key, row in zip(keys, pairs, strict=True)}
    raw_sensor = layout.group.sensor[layout.central_sensor].id
    return Preview(layout.group.id, made.start_ns, made.end_ns, raw_sensor, traces)
