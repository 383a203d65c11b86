"""What `gradnode check` says of a group's velocities and curves, by the estimators' own limits."""

import math
from collections.abc import Iterator

from ..node.model.layout import Layout
from ..wavefield.arrays import UP
from ..wavefield.ground import Ground
from ..wavefield.site.noise_image import wavelength_limits_m
from ..wavefield.velocities.dispersion import resolved_wavelengths_m
from ..wavefield.velocities.fit import LARGEST_PHASE
from ..wavefield.velocities.group import Surface
from ..wavefield.velocities.measure import sensors_above

_LEAST_SPAN = 3.0  # of frequency, as a factor: the lowest octave of the band holds few clean cells
_LEAST_PHASE = 0.3  # radians of S wave over the depth, at the top of the band
_LEAST_TIME_S = 0.0013  # of S down to the sensor: in less, a spike's ringing hides the soil


def velocity_remarks(layout: Layout, ground: Ground, band_hz: tuple[float, float]) -> Iterator[str]:
    """Frequencies are for this ground."""
    problems = [_burial_problem(layout, sensor, ground, band_hz) for sensor in layout.buried]
    able = [sensor for sensor, problem in zip(layout.buried, problems, strict=True) if not problem]
    if able:
        yield from _measuring(layout, min(able, key=lambda n: layout.offsets_m[n, UP]), ground)
    else:
        why = problems[0] if problems else "that takes a buried sensor under three on the surface"
        yield f"Vp and Vs cannot be measured: {why}."
    yield _dispersion(layout, ground, band_hz)


def _burial_problem(
    layout: Layout, sensor: int, ground: Ground, band_hz: tuple[float, float]
) -> str | None:
    (name,), depth_m = layout.names([sensor]), -layout.offsets_m[sensor, UP]
    if not (above := sensors_above(layout.offsets_m, layout.surface, sensor)):
        return f"{name} must lie under three on the surface that are not on a line"
    length_m = max(depth_m, above[1].spacing_m)
    if LARGEST_PHASE * ground.vs / length_m < 2 * math.pi * _LEAST_SPAN * band_hz[0]:
        what = f"{name} is too deep" if length_m == depth_m else "the sensors are too far apart"
        return f"{what} for this band"
    time_s = depth_m / ground.vs
    if 2 * math.pi * band_hz[1] * time_s < _LEAST_PHASE:
        return f"{name} is too shallow for this band"
    if time_s < _LEAST_TIME_S:
        return (
            f"unless no sensor rings on its spike, {name} is too shallow for so stiff a ground. "
            f"Bury it {math.ceil(20 * _LEAST_TIME_S * ground.vs) / 10:g} m deep"
        )
    return None


def _measuring(layout: Layout, sensor: int, ground: Ground) -> Iterator[str]:
    above, depth_m = (
        sensors_above(layout.offsets_m, layout.surface, sensor),
        -layout.offsets_m[sensor, UP],
    )
    assert above
    top_hz = LARGEST_PHASE * ground.vs / max(depth_m, above[1].spacing_m) / (2 * math.pi)
    yield (
        f"Vp and Vs can be measured down to {depth_m:.3g} m, from waves under {top_hz:.0f} Hz, "
        "and then give every product."
    )
    if not above[1].has_curvature:
        yield "That takes shots or other single arrivals: these sensors are too few for noise."
    elif above[1].spacing_m > 1.5 * depth_m:
        yield "That takes shots or other single arrivals: the spacing is too wide for noise."


def _dispersion(layout: Layout, ground: Ground, band_hz: tuple[float, float]) -> str:
    if len(layout.surface) < 2:
        return "No dispersion curve: that takes two sensors on the surface."
    if Surface(layout.offsets_m[:, :UP], layout.surface, band_hz).is_array:
        shortest_m, longest_m = wavelength_limits_m(layout.offsets_m[list(layout.surface), :UP])
        when = "from some minutes of ambient noise"
    else:
        shortest_m, longest_m = resolved_wavelengths_m(layout.aperture_of(layout.surface))
        when = "only where one mode arrives alone, as it seldom does near a shot"
    low_hz = max(ground.rayleigh_velocity / longest_m, band_hz[0])
    high_hz = min(ground.rayleigh_velocity / shortest_m, band_hz[1])
    lengths = f"wavelengths of {shortest_m:.3g} to {longest_m:.3g} m"
    if high_hz < 1.4 * low_hz:
        return f"No dispersion curve: the layout resolves {lengths}, which the band hardly holds."
    return f"Dispersion at {lengths} ({low_hz:.3g} to {high_hz:.3g} Hz), {when}."
