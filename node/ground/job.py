"""A run of `ground`: each step in turn, and why any of them gave nothing."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from ...protocol.base.errors import InputError
from ...protocol.formats.coverage import some_of
from ...protocol.messages.estimates import Estimates
from ...protocol.messages.shots import Shot
from ...protocol.site.schema import Site
from ...wavefield.arrays import UP, Mask
from ...wavefield.site import noise_image, phase_shift
from ...wavefield.site.curves import Curves, measure_curves
from ...wavefield.site.hv import FEWEST_WINDOWS, Ratio
from ...wavefield.site.inversion import TRIALS, Average, Mode, Profile, has_enough_points, invert
from ...wavefield.site.modes import frequency_steps
from ...wavefield.site.section import Column, is_line, measure_section, parts_of
from ...wavefield.site.shots import ShotSpectra
from .buried import averages_of, busiest_span, groups_to_measure, measure_groups
from .noise import Noise, NoisePass
from .records import Records, without
from .shot_spectra import ShotWindow, read_shots, shot_windows, spread_over
from .stations import Stations

Progress = Callable[[str, int], Callable[[], object]]
"""Begins a step with so many parts, and gives what is to be called after each."""
_BAND_LIMITS_HZ = 0.02, 5000.0  # from windows of a quarter of an hour to any geophone's top
_WIDEST_BAND = 1000.0  # as a factor; a window's spectrum grows with it


@dataclass(frozen=True)
class Request:
    """What `ground` is given."""

    site: Site
    paths: Sequence[Path]
    band_hz: tuple[float, float]
    shots: Sequence[Shot] = ()
    picks: Sequence[Mode] = ()

    def __post_init__(self) -> None:
        (low_hz, high_hz), (lowest_hz, highest_hz) = self.band_hz, _BAND_LIMITS_HZ
        if not lowest_hz <= low_hz < high_hz <= min(highest_hz, _WIDEST_BAND * low_hz):
            raise InputError(
                f"the band {low_hz:g} to {high_hz:g} Hz must rise, within {lowest_hz:g} to "
                f"{highest_hz:g} Hz and by at most {_WIDEST_BAND:g} times: give another --band"
            )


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


def survey_ground(request: Request, progress: Progress) -> Findings:
    """Raises `InputError` if the data give neither a curve nor H/V."""
    stations = Stations(request.site)
    if not len(stations):
        raise InputError("too few sensors: the site has none on the surface")
    with Records(request.site, request.paths) as records:
        windows, warnings, shots = list[ShotWindow](), list[str](), None
        if request.shots:
            windows, warnings = shot_windows(request.shots, request.site.shots, records.stretches)
        if used := spread_over(windows):
            advance = progress("Reading shots", len(used))
            shots = read_shots(records, stations, used, frequency_steps(request.band_hz), advance)
        quiet = NoisePass(without(records.stretches, (w.span for w in windows)), request.band_hz)
        noise = quiet.run(records, stations, progress("Reading noise", quiet.window_count))
        advance = progress("Picking modes", 1)
        curves = measure_curves(len(stations), shots, noise.coherency)
        advance()
        modes = request.picks or curves.modes
        found = Findings(
            stations, curves, modes, noise, len(used), records.paths, warnings=warnings
        )
        _explain(found, shots)
        if modes and (groups := groups_to_measure(request.site)):
            span = busiest_span(records.stretches, [window.span for window in windows])
            advance = progress("Buried sensors", len(groups))
            found.buried, warnings = measure_groups(request.site, groups, records, span, advance)
            found.warnings += warnings
        found.warnings += records.warnings()
    _invert(found, shots, progress)
    if not (modes or found.ratios or any(column.profile for column in found.section)):
        reasons = found.not_given["rayleigh"], f"No H/V: {found.not_given['hv']}", *found.warnings
        raise InputError(". ".join(reasons))
    return found


def _invert(found: Findings, shots: ShotSpectra | None, progress: Progress) -> None:
    if not find_spec("disba"):
        found.not_given["profile"] = "it needs disba: pip install 'gradnode[profiles]'"
        return
    if has_enough_points(found.modes):
        found.averages = averages_of(list(found.buried.values()))
        profile = invert(found.modes, found.averages, TRIALS, progress("Fitting profiles", TRIALS))
        if profile and profile.fits:
            found.profile = profile
        else:
            off = f" (the best is {profile.misfit:.1f} sigmas off)" if profile else ""
            found.not_given["profile"] = (
                f"no flat layers fit the picks{off}. Look at dispersion.png, correct "
                "dispersion.csv, and give it as --picks"
            )
    else:
        found.not_given["profile"] = "there is no dispersion curve"
    if parts := parts_of(found.stations.places_m):
        faulty, coherency = found.curves.faulty, found.noise.coherency
        section = measure_section(
            parts,
            shots and shots.without(faulty),
            coherency and coherency.without(faulty),
            progress("Along the line", len(parts)),
        )
        found.section = section if any(column.profile for column in section) else []


def _explain(found: Findings, shots: ShotSpectra | None) -> None:
    """Fill in H/V, the sensors that were left out, and the reasons for what is missing."""
    stations, noise, curves = found.stations, found.noise, found.curves
    heard = noise.heard.copy()
    if shots:
        heard |= np.isfinite(shots.spectra[:, :, [UP, 0], 0]).any(axis=0)
    silent = ~heard & np.transpose([np.ones(len(stations), np.bool_), stations.has_horizontals])
    reasons = (
        (silent, "no data, or dead or clipped"),
        (curves.faulty, "out of step with the others"),
    )
    for marked, why in reasons if heard.any() else ():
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
    for kind, wave in enumerate(("rayleigh", "love")):
        if not any(mode.wave == wave for mode in found.modes):
            found.not_given[wave] = _why_no_curve(found, wave, heard[:, kind], shots)
    found.warnings += [
        f"shots and noise disagree on {wave.title()} waves, so only the shots are used"
        for wave in curves.contradicted
    ]
    if not shots and curves.modes and is_line(stations.places_m):
        found.warnings.append(
            "a line cannot tell where noise comes from. The velocities are too high unless it "
            "comes along the line, or from all sides. If these are shots, give --shots"
        )


def _why_no_curve(found: Findings, wave: str, heard: Mask, shots: ShotSpectra | None) -> str:
    images = [image for (name, _), image in found.curves.images.items() if name == wave]
    if images:
        lengths_m = np.array([image.wavelengths_m for image in images])
        hint = "Check the places in the shot log" if shots else "If these are shots, give --shots"
        return (
            f"no coherent {wave.title()} waves cross the sensors at the wavelengths that they can "
            f"measure, {lengths_m.min():.3g} to {lengths_m.max():.3g} m"
            + (
                f". {hint}, and check the site file's offsets and band"
                if wave == "rayleigh"
                else ""
            )
        )
    if not (shots or found.noise.coherency) and len(found.stations) >= noise_image.FEWEST_SENSORS:
        if not found.noise.windows or heard.sum() >= noise_image.FEWEST_SENSORS:
            return "the record is too short for ambient noise in this band; if it is shots, give --shots"
    if wave == "love" and heard.sum() >= phase_shift.FEWEST_DISTANCES:
        return "the shots sent no transverse motion"
    return (
        f"too few sensors: {heard.sum()} have sound {'vertical' if wave == 'rayleigh' else 'horizontal'} "
        f"data. Noise needs {noise_image.FEWEST_SENSORS}, and a shot {phase_shift.FEWEST_DISTANCES} at "
        "different distances"
    )
