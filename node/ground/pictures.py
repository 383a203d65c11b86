"""The pictures of `ground`. Names from the site file are drawn as plain text."""

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from ...wavefield.arrays import Real, spread_evenly
from ...wavefield.site.hv import Ratio
from ...wavefield.site.inversion import Average, Mode, Profile
from ...wavefield.site.modes import Image, columns
from ...wavefield.site.section import Column
from .findings import Findings
from .results import VS30_DEPTH_M

PICTURES = "dispersion.png", "profile.png", "section.png", "hv.png"
_MOST_RATIOS = 24  # panels; with more sensors, they are spread over the site
_FEWEST_PEAKS = 4
_MOST_PROFILES = 30
_COLOURS = {"rayleigh": "#c2410c", "love": "#1d4ed8"}
_MARKERS = "osD^v<"  # by mode


def draw_pictures(out: Path, found: Findings) -> None:
    """Only those that have something to show."""
    with rc_context({"text.parse_math": False, "font.size": 9}):
        figures = (
            found.curves.images and _dispersion(found),
            found.profile and _profile(found.profile, found.modes, found.averages),
            found.section and _section(found.section),
            found.ratios and _ratios(found),
        )
        for name, figure in zip(PICTURES, figures, strict=True):
            if isinstance(figure, Figure):
                figure.savefig(out / name, dpi=100, pil_kwargs={"compress_level": 1})


def _panels(rows: int, across: int, width: float, height: float) -> tuple[Figure, list[Axes]]:
    """Sizes are in inches. The margins are fixed, as working them out doubles the time."""
    size = across * width + 0.2, rows * height + 0.1
    figure = Figure(figsize=size)
    margins = {"left": 0.75 / size[0], "right": 1 - 0.2 / size[0], "wspace": 0.75 / (width - 0.75)}
    margins |= {"bottom": 0.5 / size[1], "top": 1 - 0.45 / size[1], "hspace": 0.9 / (height - 0.9)}
    return figure, list(figure.subplots(rows, across, squeeze=False, gridspec_kw=margins).flat)


def _by_frequency(axes: Axes, label: str) -> None:
    axes.set(xscale="log", xlabel="Frequency (Hz)", ylabel=label)
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5)))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())


def _picks(axes: Axes, modes: Sequence[Mode]) -> None:
    for mode in modes:
        name = f"higher mode {mode.number}" if mode.number else "fundamental"
        hz, value, sigma = columns(mode.curve)
        axes.errorbar(
            hz,
            value,
            2 * sigma,
            fmt=_MARKERS[mode.number],
            color=_COLOURS[mode.wave],
            markerfacecolor="white" if mode.number else None,
            markersize=3.5,
            linewidth=0.8,
            label=f"{mode.wave.title()}, {name} (± 2 sigma)",
        )


def _dispersion(found: Findings) -> Figure:
    images = found.curves.images
    # Panels in which nothing was found are shown only if all are such.
    images = {key: one for key, one in images.items() if len(one.peaks) > _FEWEST_PEAKS} or images
    figure, panels = _panels(math.ceil(len(images) / 2), min(len(images), 2), 6.2, 4.6)
    speeds = [point.value for mode in found.modes for point in mode.curve] or [100, 700]
    for axes, ((wave, source), image) in zip(panels, images.items(), strict=False):
        _image(axes, image, np.linspace(0.5 * min(speeds), 1.4 * max(speeds), 250))
        _picks(axes, [mode for mode in found.modes if mode.wave == wave])
        axes.set_title(f"{wave.title()} waves, from the {source}")
        axes.legend(loc="upper right", fontsize=8)
    for axes in panels[len(images) :]:
        axes.remove()
    return figure


def _image(axes: Axes, image: Image, speeds: Real) -> None:
    hz = image.frequencies_hz
    power = [
        np.interp(2 * np.pi * one / speeds, image.wavenumbers, row, np.nan, np.nan)
        for one, row in zip(hz, image.power, strict=True)
    ]
    axes.pcolormesh(hz, speeds, np.transpose(power), cmap="Greys", vmin=0, vmax=1.3)
    fine_hz = np.geomspace(hz[0], hz[-1], 60)
    for wavelength_m, label in zip(image.wavelengths_m, ("The array's limits", None), strict=True):
        axes.plot(fine_hz, fine_hz * wavelength_m, "--", color="#15803d", linewidth=1, label=label)
    _by_frequency(axes, "Phase velocity (m/s)")
    axes.set(xlim=(hz[0], hz[-1]), ylim=speeds[[0, -1]])


def _profile(profile: Profile, modes: Sequence[Mode], averages: Sequence[Average]) -> Figure:
    figure, (fit, ground) = _panels(1, 2, 5.6, 5.2)
    for mode in modes:
        hz = columns(mode.curve)[0]
        for layers in profile.fitting[:_MOST_PROFILES]:
            fit.plot(hz, layers.velocities(mode.wave, mode.number, hz), color="0.8", linewidth=0.6)
        fit.plot(hz, profile.layers.velocities(mode.wave, mode.number, hz), "k", linewidth=1.2)
    _picks(fit, modes)
    _by_frequency(fit, "Phase velocity (m/s)")
    fit.set_title(
        f"The profile's curves (black): the fundamental is {profile.misfit:.1f} sigmas off"
    )
    fit.legend(loc="best", fontsize=8)
    bottom_m = 1.2 * profile.reach_m
    edges_m = np.append(profile.layers.tops_m, max(bottom_m, 1.1 * profile.layers.tops_m[-1]))
    stairs = partial(ground.stairs, edges=edges_m, orientation="horizontal")
    label = f"The range of {len(profile.fitting)} that fit"
    stairs(profile.highest, baseline=profile.lowest, fill=True, color="0.85", label=label)
    stairs(profile.layers.vs, baseline=None, color="k", linewidth=1.5, label="The profile")
    label = f"The data reach {profile.reach_m:.3g} m"
    ground.axhline(profile.reach_m, linestyle="--", color="#15803d", linewidth=1, label=label)
    if averages:
        depths_m, speeds, sigmas = np.transpose(averages)
        label = "Average down to buried sensors"
        ground.errorbar(
            speeds, depths_m / 2, depths_m / 2, 2 * sigmas, "o", color="#7e22ce", label=label
        )
    vs30, low, high = profile.average_to(VS30_DEPTH_M)
    doubt = ", extrapolated" if profile.reach_m < VS30_DEPTH_M else ""
    ground.set_title(f"Vs30 {vs30:.0f} m/s ({low:.0f} to {high:.0f}){doubt}")
    ground.set(xlabel="Vs (m/s)", ylabel="Depth (m)", ylim=(bottom_m, 0), xlim=(0, None))
    ground.legend(loc="lower left", fontsize=8)
    return figure


def _section(section: Sequence[Column]) -> Figure:
    figure, (axes,) = _panels(1, 1, 10, 4.2)
    deepest_m = max(one.profile.reach_m for one in section if one.profile)
    depths_m, speeds = np.linspace(0, deepest_m, 200), np.full((len(section), 200), np.nan)
    for row, column in zip(speeds, section, strict=True):
        if profile := column.profile:
            row[:] = np.where(depths_m <= profile.reach_m, profile.layers.at(depths_m), np.nan)
    along_m = [column.part.along_m for column in section]
    mesh = axes.pcolormesh(along_m, depths_m, speeds.T, cmap="viridis")
    figure.colorbar(mesh, label="Vs (m/s)", fraction=0.06, pad=0.02)
    axes.set(xlabel="Along the line (m)", ylabel="Depth (m)", ylim=(deepest_m, 0))
    length_m = section[0].part.length_m
    axes.set_title(
        f"Each column is a mean over {length_m:.0f} m of line, as deep as its data reach"
    )
    return figure


def _ratios(found: Findings) -> Figure:
    numbers = spread_evenly(list(found.ratios), _MOST_RATIOS)
    count = len(numbers)
    figure, panels = _panels(math.ceil(count / 4), min(count, 4), 3.3, 2.7)
    top = max((found.ratios[n].values * found.ratios[n].factors).max() for n in numbers)
    for axes, number, name in zip(panels, numbers, found.stations.names(numbers), strict=False):
        _ratio(axes, found.ratios[number], name)
        axes.set_ylim(0, 1.05 * top)
    for axes in panels[count:]:
        axes.remove()
    return figure


def _ratio(axes: Axes, ratio: Ratio, name: str) -> None:
    hz, title = ratio.frequencies_hz, "no peak in the band"
    axes.fill_between(hz, ratio.values / ratio.factors, ratio.values * ratio.factors, color="0.85")
    axes.plot(hz, ratio.values, "k", linewidth=1.2)
    if ratio.quiet_values is not None and ratio.quiet_windows < ratio.windows:
        label = f"The {ratio.quiet_windows} with no knock"
        axes.plot(hz, ratio.quiet_values, "--", color="#1d4ed8", linewidth=0.9, label=label)
        axes.legend(loc="upper right", fontsize=7, frameon=False)
    if peak := ratio.peak:
        axes.axvline(peak.frequency_hz, color="#c2410c", linestyle="-" if peak.is_clear else ":")
        title = f"{peak.frequency_hz:.3g} Hz, {peak.verdict}"
    _by_frequency(axes, "H/V (± 1 sigma)")
    axes.set_xlim(hz[0], hz[-1])
    axes.set_title(f"{name[:32]}, {ratio.windows} windows\n{title}", fontsize=9, y=1)
