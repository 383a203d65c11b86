"""A run of `ground`: each step in turn, and why any of them gave nothing."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from ...protocol.base.errors import InputError
from ...protocol.messages.shots import Shot
from ...protocol.site.schema import Site
from ...wavefield.arrays import spread_evenly
from ...wavefield.site.curves import measure_curves
from ...wavefield.site.inversion import TRIALS, Mode, has_enough_points, invert
from ...wavefield.site.modes import frequency_steps
from ...wavefield.site.section import measure_section, parts_of
from ...wavefield.site.shots import ShotSpectra
from .buried import averages_of, busiest_span, groups_to_measure, measure_groups
from .findings import Findings, explain
from .noise import NoisePass
from .records import Records, without
from .shot_spectra import MOST_SHOTS, ShotWindow, read_shots, shot_windows, within_reach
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


def survey_ground(request: Request, progress: Progress) -> Findings:
    """Raises `InputError` if the data give neither a curve nor H/V."""
    stations = Stations(request.site)
    if not len(stations):
        raise InputError("too few sensors: the site has none on the surface")
    with Records(request.site, request.paths, request.band_hz[0]) as records:
        windows, warnings, shots = list[ShotWindow](), list[str](), None
        if request.shots:
            windows, warnings = shot_windows(request.shots, request.site.shots, records.stretches)
        near, far = within_reach(windows, stations)
        warnings += far
        if used := spread_evenly(near, MOST_SHOTS):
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
        explain(found, shots)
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
        rayleigh = [mode for mode in found.modes if mode.wave == "rayleigh"]
        if (
            not (profile and profile.fits)
            and rayleigh != found.modes
            and has_enough_points(rayleigh)
        ):
            profile = invert(rayleigh, found.averages, TRIALS, progress("Without Love", TRIALS))
            found.warnings.append("no layers fit both waves, so the Love curve was not inverted")
        if profile and profile.fits:
            found.profile = profile
            found.warnings += [
                f"the profile does not explain the {mode.wave.title()} waves' higher mode "
                f"{mode.number}: it may be a higher one still, or a guided P wave"
                for mode in found.modes
                if mode.number and not profile.explains(mode)
            ]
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
