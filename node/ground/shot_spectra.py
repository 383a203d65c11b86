"""From a shot log and the records to each shot's spectra."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...protocol.base.errors import InputError
from ...protocol.base.times import format_time
from ...protocol.base.units import SECOND_NS
from ...protocol.messages.shots import Shot
from ...protocol.site.schema import ShotRules
from ...wavefield.arrays import UP, Complex, Real
from ...wavefield.site.modes import SLOWEST_M_PER_S
from ...wavefield.site.shots import ShotSpectra
from .records import Records, Span, Traces
from .stations import Stations

MOST_SHOTS = 64  # spread over the log. More hardly sharpen a curve, and memory must not grow
_LEAD_S = 0.05  # before the time break, which may be a little late
_RINGING_PERIODS = 3.0  # of the band's foot, after the slowest wave has come
_FAST_ROLL_M_PER_S = 1000.0  # ground roll in soil is slower
_FADING_SHARE = 0.15  # of a trace, at its end


@dataclass(frozen=True)
class ShotWindow:
    """A shot with a place, and the span in which its waves pass."""

    source_m: tuple[float, float]
    span: Span


def shot_windows(
    shots: Sequence[Shot], rules: ShotRules, stretches: Sequence[Span]
) -> tuple[list[ShotWindow], list[str]]:
    """Those that the data hold, and warnings of the others. Raises `InputError` if none is held."""
    shots, lead_ns = sorted(shots, key=lambda shot: shot.time_ns), round(_LEAD_S * SECOND_NS)
    starts_ns, ends_ns = np.transpose(stretches)
    windows, held = [], 0
    for shot, following in zip(shots, [*shots[1:], None], strict=True):
        end_ns = shot.time_ns + round(rules.length * SECOND_NS)
        end_ns = min(end_ns, following.time_ns) if following else end_ns
        stretch = np.searchsorted(starts_ns, shot.time_ns + lead_ns, "right") - 1
        if stretch >= 0 and (end_ns := min(end_ns, int(ends_ns[stretch]))) > shot.time_ns + lead_ns:
            held += 1
            if shot.position:
                windows.append(ShotWindow(shot.position[:2], (shot.time_ns - lead_ns, end_ns)))
    if not held:
        raise InputError(
            f"the shot log matches no data: its shots run from {format_time(shots[0].time_ns)} to "
            f"{format_time(shots[-1].time_ns)}, and the data from {format_time(stretches[0][0])} "
            f"to {format_time(stretches[-1][1])}. Check its date and its time zone"
        )
    warnings = []
    if held < len(shots):
        warnings.append(f"{len(shots) - held} of the {len(shots)} shots lie outside the data")
    if len(windows) < held:
        warnings.append(
            f"{held - len(windows)} shots have no east and north in the log, so they count as noise"
        )
    return windows, warnings


def within_reach(
    windows: Sequence[ShotWindow], stations: Stations
) -> tuple[list[ShotWindow], list[str]]:
    """Those whose ground roll can reach a sensor in time. Raises `InputError` if none can."""
    near, nearest_m = [], math.inf
    for window in windows:
        source_m = stations.along_ground(np.array(window.source_m))
        distance_m = float(np.linalg.norm(stations.places_m - source_m, axis=1).min())
        nearest_m = min(nearest_m, distance_m)
        if distance_m < _FAST_ROLL_M_PER_S * (window.span[1] - window.span[0]) / SECOND_NS:
            near.append(window)
    if windows and not near:
        raise InputError(
            f"the shot log matches no sensor: its nearest shot is {nearest_m:.0f} m away. Give "
            "east and north as the site file does, or raise its `length` under [shots]"
        )
    far = len(windows) - len(near)
    return near, [f"{far} shots are too far from any sensor: check their places"] * bool(far)


def read_shots(
    records: Records,
    stations: Stations,
    windows: Sequence[ShotWindow],
    frequencies_hz: Real,
    advance: Callable[[], object],
) -> ShotSpectra:
    """A trace that is dead, clipped or has a gap is NaN."""
    sources_m = stations.along_ground(np.array([window.source_m for window in windows]))
    spectra = np.full((len(windows), len(stations), UP + 1, len(frequencies_hz)), np.nan, complex)
    for own, window, source_m in zip(spectra, windows, sources_m, strict=True):
        distances_m = np.linalg.norm(stations.places_m - source_m, axis=1).repeat(3)
        ends_s = _LEAD_S + distances_m / SLOWEST_M_PER_S + _RINGING_PERIODS / frequencies_hz[0]
        rows = own.reshape(-1, len(frequencies_hz))
        for traces in records.traces(stations.channels, window.span):
            rows[traces.channels] = _spectra(traces, ends_s[traces.channels], frequencies_hz)
        own[:] = stations.motion(rows, frequencies_hz)
        advance()
    return ShotSpectra(frequencies_hz, stations.places_m, sources_m, spectra)


def _spectra(traces: Traces, ends_s: Real, frequencies_hz: Real) -> Complex:
    times_s = np.arange(traces.samples.shape[1]) / traces.rate_hz
    ends_s = np.minimum(ends_s, times_s[-1])[:, None]
    edges = np.minimum(times_s / _LEAD_S * 1.5, (ends_s - times_s) / (_FADING_SHARE * ends_s))
    taper = np.sin(np.pi / 2 * edges.clip(0, 1)) ** 2
    known = np.isfinite(traces.samples)
    # A record that begins at the time break lacks only the lead.
    is_whole = np.all(known | (taper < 0.01) | (times_s < 1.2 * _LEAD_S), axis=1)
    samples, taper = np.nan_to_num(traces.samples), taper * known
    samples -= np.vecdot(samples, taper)[:, None] / (taper.sum(axis=1, keepdims=True) + 1e-9)
    turns = np.exp(-2j * np.pi * np.outer(times_s, frequencies_hz))
    spectra = ((samples * taper) @ turns.view(np.float64)).view(np.complex128) / traces.rate_hz
    spectra *= np.exp(-2j * np.pi * np.outer(traces.lateness_s, frequencies_hz))
    spectra[~is_whole | traces.is_dead_or_clipped()] = np.nan
    spectra[:, frequencies_hz > 0.45 * traces.rate_hz] = 0
    return np.asarray(spectra)
