"""What a run of `ground` found, and in words why it found no more."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...protocol.formats.coverage import some_of
from ...protocol.messages.estimates import Estimates
from ...wavefield.arrays import UP
from ...wavefield.site.curves import WAVES, Curves
from ...wavefield.site.hv import FEWEST_WINDOWS, Ratio
from ...wavefield.site.inversion import Average, Mode, Profile, Wave
from ...wavefield.site.noise_image import FEWEST_SENSORS
from ...wavefield.site.phase_shift import FEWEST_DISTANCES
from ...wavefield.site.section import Column, is_line
from ...wavefield.site.shots import ShotSpectra
from .noise import Noise
from .stations import Stations


@dataclass(eq=False)
class Findings:
    """All that a run found."""

    stations: Stations
    curves: Curves
    modes: Sequence[Mode]
    """Those that were picked, or else given."""
    noise: Noise
    shot_count: int
    inputs: Sequence[Path]
    ratios: dict[int, Ratio] = field(default_factory=dict)
    """By the station's number."""
    buried: dict[str, Estimates] = field(default_factory=dict)
    averages: list[Average] = field(default_factory=list)
    profile: Profile | None = None
    section: list[Column] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)
    """Why, by a sensor's name."""
    not_given: dict[str, str] = field(default_factory=dict)
    """Why, by a result's key."""
    warnings: list[str] = field(default_factory=list)


def explain(found: Findings, shots: ShotSpectra | None) -> None:
    """Fill in H/V, the sensors that were left out, and the reasons for what is missing."""
    stations, noise, curves = found.stations, found.noise, found.curves
    heard = noise.heard.copy()
    if shots:
        heard |= np.isfinite(shots.spectra[:, :, [UP, 0], 0]).any(axis=0)
    silent = ~heard & np.transpose([np.ones(len(stations), np.bool_), stations.has_horizontals])
    silent &= heard.any(axis=0)  # what all lack is said once, below
    reasons = (
        (silent, "no data, or dead or clipped"),
        (curves.faulty, "out of step with the others"),
    )
    for marked, why in reasons:
        for number in np.flatnonzero(marked.any(axis=1)).tolist():
            parts = " and ".join(np.array(["Z", "the horizontals"])[marked[number]])
            found.left_out[stations.names([number])[0]] = f"{parts}: {why}"
    found.ratios = {number: one for number, one in enumerate(noise.ratios) if one}
    if doubtful := stations.names(n for n in found.ratios if curves.faulty[n].any()):
        found.warnings.append(f"H/V may be wrong at {some_of(doubtful)}, which seem faulty")
    if not found.ratios:
        found.not_given["hv"] = (
            f"it needs {FEWEST_WINDOWS} windows of {noise.window_s:g} s with three components, "
            "without shots or gaps, and with few knocks"
        )
    for kind, wave in enumerate(WAVES):
        if not any(mode.wave == wave for mode in found.modes):
            found.not_given[wave] = _why_no_curve(
                found, wave, int(heard[:, kind].sum()), bool(shots)
            )
    found.warnings += [
        f"shots and noise disagree on {wave.title()} waves, so only the shots are used"
        for wave in curves.contradicted
    ]
    if not shots and curves.modes and is_line(stations.places_m):
        found.warnings.append(
            "a line cannot tell where noise comes from. The velocities are too high unless it "
            "comes along the line, or from all sides. If these are shots, give --shots"
        )


def _why_no_curve(found: Findings, wave: Wave, sensors: int, has_shots: bool) -> str:
    source = "shots" if has_shots else "noise"
    image = found.curves.images.get((wave, source))
    if image:
        shortest_m, longest_m = image.wavelengths_m
        hint = (
            "Check the shot log's places,"
            if has_shots
            else "If these are shots, give --shots. Check"
        )
        return (
            f"no coherent {wave.title()} waves cross the sensors at the wavelengths that they can "
            f"measure, {shortest_m:.3g} to {longest_m:.3g} m"
        ) + f". {hint} the sensors' offsets and the band" * (wave == "rayleigh")
    has_enough = (sensors if found.noise.windows else len(found.stations)) >= FEWEST_SENSORS
    if has_enough and not (has_shots or found.noise.coherency):
        return "the record is too short for noise in this band. If it is shots, give --shots"
    if has_shots and sensors >= FEWEST_DISTANCES:
        if wave == "love":
            return "the shots sent too little transverse motion"
        return "too few sensors lie at different distances from the shots: shoot in line with them"
    channels = "horizontals" if wave == "love" else "verticals"
    return (
        f"too few sensors: {sensors} with sound {channels}. "
        f"Noise needs {FEWEST_SENSORS}, and a shot {FEWEST_DISTANCES} at different distances"
    )
