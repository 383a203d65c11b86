"""`gradnode check`: what each group's layout can resolve, and over which band."""

import math
from collections.abc import Iterator
from pathlib import Path

from rich.table import Table

from ..drivers.service import check_source
from ..node.model.layout import Layout
from ..node.products.filter_names import group_bandpass
from ..node.products.product import Basis
from ..node.products.weights import FilterWeights
from ..protocol.site.keys import http_token, link_keys
from ..protocol.site.schema import BURIED_BELOW_M, Site
from ..protocol.site.site_file import read_site
from ..wavefield.arrays import UP
from ..wavefield.filters.bandpass import reach_s
from ..wavefield.ground import Ground
from .check_ground import velocity_remarks
from .terminal import make_console, make_table

_EXAMPLE_GROUND = Ground(vp=1000.0, vs=300.0)  # firm soil, for a site file that gives none
_NOISE_RISE = 10.0  # as a factor: a shot that is 40 dB over the noise still keeps 20 dB
_ORDER_NAMES = ("motion", "first derivatives", "second derivatives", "third derivatives")


def run_check(site_path: Path) -> None:
    """Print what each group resolves. Raises `InputError` if the site file is not valid."""
    site = read_site(site_path)
    layouts = [Layout(group) for group in site.group]
    require_live_settings(site)
    console = make_console()
    for layout in layouts:
        group = layout.group
        given = Ground(group.vp, group.vs) if group.vp and group.vs else None
        low_hz, high_hz = site.band_of(group)
        shape = "" if layout.stencil.line_direction is None else " on a line"
        console.print(
            f"Group {group.id}: {len(layout.surface)} surface sensors{shape}, "
            f"{len(layout.buried)} buried; band {low_hz:g} to {high_hz:g} Hz, "
            f"latency about {reach_s(low_hz) + 0.5 + math.ceil(3 / low_hz) / 2:.1f} s",
            style="bold",
        )
        console.print(_orders_table(layout, given or _EXAMPLE_GROUND))
        for remark in _remarks(layout, given, (low_hz, high_hz)):
            console.print(f"  {remark}")
        console.print()
    console.print(
        "Wavelength: the shortest that is read within 10 %. P waves: from where the filter's term "
        f"raises sensor noise {_NOISE_RISE:g}-fold, up to that wavelength at grazing incidence."
    )
    console.print(f"{site_path} is valid.")


def require_live_settings(site: Site) -> None:
    """Raise `InputError` for keys, sources or rates that would stop a live run."""
    link_keys(site)
    http_token(site)
    for source in site.source:
        check_source(site, source)
        if source.kind == "simulator" or source.kind == "shake":  # no others state their rate
            for group in site.groups_of(source):
                group_bandpass(site, group, source.rate)


def _orders_table(layout: Layout, ground: Ground) -> Table:
    table = make_table("Resolves", "Filter", "Noise gain", "Wavelength", "P waves", "Ground roll")
    stencil = layout.stencil
    for order in range(stencil.order + 1):
        gain, wavelength_m = stencil.noise_gain(order), stencil.shortest_wavelength_m(order)
        unit = ("", " /m", " /m²", " /m³")[order]
        cells = ["any", "any", "any"]
        if wavelength_m:
            # Term n of a filter scales the n-th derivative by about (vp / omega)^n / 2.
            low_hz = (
                ground.vp / (2 * math.pi) * (gain / 2 / _NOISE_RISE) ** (1 / order) if order else 0
            )
            high_hz = ground.vp / wavelength_m
            cells = [
                f"{wavelength_m:.3g} m",
                f"{_rounded(low_hz)} to {_rounded(high_hz)} Hz" if low_hz < high_hz else "none",
                f"to {_rounded(ground.rayleigh_velocity / wavelength_m)} Hz",
            ]
        table.add_row(_ORDER_NAMES[order], f"taylor{order}", f"{gain:.2g}{unit}", *cells)
    return table


def _remarks(layout: Layout, ground: Ground | None, band_hz: tuple[float, float]) -> Iterator[str]:
    sensors = layout.surface
    weights = FilterWeights(Basis(layout, sensors, layout.stencil, "auto", ground, sensors))
    yield f"Products: {', '.join(weights.rows)}."
    for reason in dict.fromkeys(weights.not_given.values()):
        names = [name for name, why in weights.not_given.items() if why == reason]
        yield f"No {', '.join(names)}: {reason}."
    yield from velocity_remarks(layout, ground or _EXAMPLE_GROUND, band_hz)
    if ground is None:
        yield (
            f"vp and vs are not both given, so the frequencies above are for "
            f"vp {_EXAMPLE_GROUND.vp:g} and vs {_EXAMPLE_GROUND.vs:g} m/s."
        )
    elif layout.stencil.order and ground.vp / layout.stencil.shortest_wavelength_m(1) < band_hz[1]:
        yield "The top of the band is too high for oblique P waves at this spacing."
    if high := tuple(n for n in layout.surface if layout.offsets_m[n, UP] > BURIED_BELOW_M):
        yield (
            f"Warning: {', '.join(layout.names(high))} stand above the ground plane, and are "
            "taken to lie on it. Give the group's `slope`, or correct the offsets."
        )


def _rounded(frequency_hz: float) -> str:
    return f"{float(f'{frequency_hz:.2g}'):g}"
