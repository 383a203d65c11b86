"""Gathers before and after, side by side."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..wavefield.arrays import Real

_MOST_ROWS = 1500  # time samples drawn: more than the picture has pixels, and more would be slow


def draw_gathers(
    path: Path,
    panels: dict[str, Real],
    positions_m: Real,
    label: str,
    delay_s: float,
    interval_s: float,
) -> None:
    """All share one scale, so what was removed can be seen."""
    figure = Figure(figsize=(3.2 * len(panels), 5), layout="constrained")
    sizes = [np.percentile(np.abs(np.nan_to_num(samples)), 99) for samples in panels.values()]
    limit, order = float(np.sqrt(max(sizes) * np.median(sizes))) or 1.0, np.argsort(positions_m)
    all_axes = figure.subplots(1, len(panels), sharey=True)
    for axes, (title, samples) in zip(all_axes, panels.items(), strict=True):
        step = samples.shape[1] // _MOST_ROWS + 1
        times_s = delay_s + interval_s * np.arange(0, samples.shape[1], step)
        shown = samples[order, ::step].T
        axes.pcolormesh(positions_m[order], times_s, shown, cmap="RdBu_r", vmin=-limit, vmax=limit)
        axes.set(title=title, xlabel=label)
    all_axes[0].set_ylabel("Time (s)")
    all_axes[0].invert_yaxis()
    figure.savefig(path, dpi=90)
