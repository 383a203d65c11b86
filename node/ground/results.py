"""ground.json, and the tables beside it."""

import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ...protocol.base.spreadsheet import write_csv
from ...protocol.storage.folder import replace_file
from ...wavefield.arrays import Real
from ...wavefield.site.hv import Ratio
from ...wavefield.site.inversion import Mode, Profile
from ...wavefield.site.modes import columns
from .findings import Findings
from .picks import write_picks

_VERSION = 1
VS30_DEPTH_M = 30.0
TABLES = "dispersion.csv", "fit.csv", "profile.csv", "section.csv", "hv.csv", "hv-peaks.csv"
_LAYER_HEADINGS = "top_m", "vs_m_per_s", "vs_low_m_per_s", "vs_high_m_per_s"


def write_json(path: Path, found: Findings, site_name: str, run: dict[str, Any]) -> None:
    """The path holds the whole file or the old one, whenever the power fails."""
    stations, hv = found.stations, dict[str, dict[str, Any]]()
    for number, ratio in found.ratios.items():
        group, sensor = stations.ids[number]
        hv.setdefault(group, {})[sensor] = _ratio(ratio)
    content = {"version": _VERSION, "site": site_name} | _curves(found.modes)
    content |= {
        "profile": found.profile and _profile(found.profile),
        "section": [
            {
                "along_m": round(column.part.along_m, 2),
                "position": stations.on_map(column.part.place_m).round(2).tolist(),
                "length_m": round(column.part.length_m, 2),
                "profile": column.profile and _profile(column.profile),
            }
            | _curves(column.modes)
            for column in found.section
        ],
        "hv": hv,
        "hv_window_s": found.noise.window_s,
        "buried": {
            group: {
                "depth_m": one.measured_depth_m,
                "vs": one.measured_vs.value,
                "sigma": one.measured_vs.sigma,
            }
            for group, one in found.buried.items()
        },
        "wavelengths_m": {
            f"{wave}_{source}": _rounded(image.wavelengths_m)
            for (wave, source), image in found.curves.images.items()
        },
        "shots": found.shot_count,
        "left_out": found.left_out,
        "not_given": found.not_given,
        "warnings": found.warnings,
        "run": run,
    }
    replace_file(path, json.dumps(content, allow_nan=False).encode() + b"\n")


def write_tables(out: Path, found: Findings, keeps_picks: bool) -> None:
    """Only those that have rows. `keeps_picks` leaves a dispersion.csv that the user gave."""
    if found.modes and not keeps_picks:
        write_picks(out / "dispersion.csv", found.modes)
    if profile := found.profile:
        write_csv(out / "profile.csv", _LAYER_HEADINGS, _layers(profile))
        headings = "wave", "mode", "frequency_hz", "picked_m_per_s", "profile_m_per_s"
        write_csv(out / "fit.csv", headings, _fit_rows(profile, found.modes))
    if found.section:
        rows = (
            [round(column.part.along_m, 2), *layer]
            for column in found.section
            for layer in (_layers(column.profile) if column.profile else ())
        )
        write_csv(out / "section.csv", ("along_m", *_LAYER_HEADINGS), rows)
    if found.ratios:
        _write_ratios(out, [(*found.stations.ids[n], one) for n, one in found.ratios.items()])


def _write_ratios(out: Path, ratios: list[tuple[str, str, Ratio]]) -> None:
    rows = (
        [group, sensor, *_cells(row)]
        for group, sensor, one in ratios
        for quiet in [one.values * np.nan if one.quiet_values is None else one.quiet_values]
        for row in np.transpose([one.frequencies_hz, one.values, one.factors, quiet])
    )
    names = "group", "sensor", "frequency_hz", "hv", "spread_factor", "hv_of_quiet_windows"
    write_csv(out / "hv.csv", names, rows)
    peaks = (
        [group, sensor, one.windows]
        + (
            [
                *_rounded([peak.frequency_hz, peak.frequency_sigma_hz, peak.amplitude]),
                peak.is_reliable,
                peak.is_clear,
            ]
            if (peak := one.peak)
            else [""] * 5
        )
        for group, sensor, one in ratios
    )
    headings = "frequency_hz", "frequency_sigma_hz", "amplitude", "is_reliable", "is_clear"
    write_csv(out / "hv-peaks.csv", ("group", "sensor", "windows", *headings), peaks)


def _fit_rows(profile: Profile, modes: Sequence[Mode]) -> Iterable[list[object]]:
    for mode in modes:
        hz, picked, _ = columns(mode.curve)
        fitted = profile.layers.velocities(mode.wave, mode.number, hz)
        for row in np.transpose([hz, picked, fitted]):
            yield [mode.wave, mode.number, *_cells(row)]


def _cells(row: Real) -> list[object]:
    return ["" if math.isnan(value) else float(f"{value:.4g}") for value in row.tolist()]


def _curves(modes: Sequence[Mode]) -> dict[str, Any]:
    content = {}
    for wave in ("rayleigh", "love"):
        own = {mode.number: columns(mode.curve) for mode in modes if mode.wave == wave}
        first, *higher = (own.get(n, np.zeros((3, 0))) for n in range(max(own, default=0) + 1))
        content[wave], content[f"{wave}_sigma"] = _rounded(first[:2].T), _rounded(first[2])
        content[f"{wave}_higher"] = [_rounded(one[:2].T) for one in higher]
        content[f"{wave}_higher_sigma"] = [_rounded(one[2]) for one in higher]
    return content


def _layers(profile: Profile) -> Any:
    layers = profile.layers
    return _rounded(np.transpose([layers.tops_m, layers.vs, profile.lowest, profile.highest]))


def _profile(profile: Profile) -> dict[str, Any]:
    vs30 = dict(
        zip(("value", "low", "high"), _rounded(profile.average_to(VS30_DEPTH_M)), strict=True)
    )
    return dict(
        zip(("top_m", "vs", "vs_low", "vs_high"), zip(*_layers(profile), strict=True), strict=True)
    ) | {
        "reach_m": round(profile.reach_m, 1),
        "thinnest_m": round(profile.thinnest_m, 2),
        "vs30": vs30 | {"is_extrapolated": profile.reach_m < VS30_DEPTH_M},
        "misfit": round(profile.misfit, 2),
        "fitting_profiles": len(profile.fitting),
    }


def _ratio(ratio: Ratio) -> dict[str, Any]:
    peak = ratio.peak and {
        key: _rounded(value) if isinstance(value, float) else value
        for key, value in asdict(ratio.peak).items()
    } | {"is_reliable": ratio.peak.is_reliable, "is_clear": ratio.peak.is_clear}
    return {
        "curve": _rounded(np.transpose([ratio.frequencies_hz, ratio.values])),
        "spread_factor": _rounded(ratio.factors),
        "windows": ratio.windows,
        "quiet": None if ratio.quiet_values is None else _rounded(ratio.quiet_values),
        "quiet_windows": ratio.quiet_windows,
        "peak": peak,
    }


def _rounded(values: Any) -> Any:
    """To four digits, as plain numbers."""
    return np.vectorize(lambda value: float(f"{value:.4g}"), [float])(values).tolist()
