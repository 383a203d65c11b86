"""From a group's cells to its velocities: which sensors to fit, and how to combine the fits."""

from collections.abc import Iterable, Sequence
from dataclasses import astuple

import numpy as np

from ..arrays import UP, Real
from ..calibration.responses import Responses
from ..ground import Ground
from ..spectra.cells import Cells
from ..spectra.plane_fit import Aperture, aperture_at
from .equations import Burial
from .fit import BurialFit, Velocities, fit_burial

RESOLVED_SHARE = 0.12
"""The largest sigma, as a share of the value, at which a velocity still helps the filters."""
_SAME_DEPTH = 0.9  # of the deepest: averages down to such sensors differ by 1 % at most
_LARGEST_UNEXPLAINED = 0.2  # of the buried sensor's energy: with more, the model does not hold
_MOST_SURFACE_SENSORS = 13  # a diamond: further ones see other ground, and slow the fit


def fit_buried_sensor(
    cells: Cells,
    offsets_m: Real,
    surface: Sequence[int],
    sensor: int,
    responses: Responses,
    gradient_sigma: float,
    start: Ground | None = None,
    depth_sigma_m: float = 0.0,
) -> BurialFit | None:
    """With one buried sensor and the surface sensors nearest to it. None if it cannot be done."""
    if not (found := sensors_above(offsets_m, surface, sensor)):
        return None
    above, aperture = found
    cells = cells.of_sensors([*above, sensor])
    motion = cells.motion(responses[[*above, sensor]])
    burial = Burial(
        aperture,
        -float(offsets_m[sensor, UP]),
        depth_sigma_m,
        motion[:-1],
        motion[-1].T,
        cells.omega,
        cells.time_s,
        responses.resonance(cells.omega, sensor),
        gradient_sigma,
    )
    fit = fit_burial(burial, start)
    return fit if fit and fit.unexplained < _LARGEST_UNEXPLAINED else None


def sensors_above(
    offsets_m: Real, surface: Sequence[int], sensor: int
) -> tuple[list[int], Aperture] | None:
    """The surface sensors that a buried one is compared with, if any can serve."""
    across_m = offsets_m[:, :UP] - offsets_m[sensor, :UP]
    distances_m = np.linalg.norm(across_m, axis=1)
    reach_m = np.sort(distances_m[list(surface)])[:_MOST_SURFACE_SENSORS][-1]
    above = [n for n in surface if distances_m[n] <= reach_m + 1e-6]
    if len(above) < 3:
        return None
    aperture = aperture_at(across_m[above])
    # A line cannot see how waves cross it, and nothing can be said of ground beside the group.
    if aperture.is_line or np.linalg.norm(across_m[above].mean(axis=0)) > aperture.radius_m:
        return None
    return above, aperture


def deepest_resolved(fits: Iterable[BurialFit]) -> list[BurialFit]:
    """Soil stiffens, so averages down to other depths are other numbers, and are not mixed."""
    resolved = [one for one in fits if one.velocities.vs_sigma < RESOLVED_SHARE * one.velocities.vs]
    deepest_m = max((one.depth_m for one in resolved), default=0.0)
    return [one for one in resolved if one.depth_m >= _SAME_DEPTH * deepest_m]


def combined(several: Sequence[Velocities]) -> Velocities:
    """Of sensors at one depth. They share the surface, so the mean is no surer than the best."""
    vp, vp_sigma, vs, vs_sigma = np.transpose([astuple(one) for one in several])
    return Velocities(*weighted_mean(vp, vp_sigma), *weighted_mean(vs, vs_sigma))


def weighted_mean(values: Real, sigmas: Real) -> tuple[float, float]:
    """With its sigma, which is that of the best value, widened by their scatter."""
    mean = np.average(values, weights=sigmas**-2)
    scatter = np.average((values - mean) ** 2, weights=sigmas**-2)
    return float(mean), float(np.sqrt(sigmas.min() ** 2 + scatter))
