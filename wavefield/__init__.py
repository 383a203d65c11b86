"""Numerics for dense three-component groups: arrays in, arrays out.

Axes are east, north, up, and units are SI. The names below are gradnode's public library.
"""

from .filters.bandpass import Bandpass, design_bandpass
from .filters.gradients import horizontal_strain, surface_curl, surface_divergence, surface_strain
from .filters.record import Steered, separate, separate_steered
from .filters.separation import Separated, exact_operator
from .filters.stencil import LayoutError, Stencil, design_stencil
from .gathers.greens import (
    BuriedGeophone,
    FittedForce,
    ForceRecord,
    GreensFit,
    Tractions,
    fit_greens,
    separate_greens,
)
from .gathers.greens_integral import integrate_greens
from .gathers.layered import Layer, LineShot, simulate_line
from .gathers.modes import separate_modes
from .gathers.radon import Radon
from .gathers.vsp import separate_vsp
from .ground import Ground
from .record_fits import (
    Calibration,
    DispersionCurves,
    calibrate,
    measure_dispersion,
    measure_velocities,
)
from .synthetics import PlaneWave, ricker
from .velocities.dispersion import PhaseVelocity
from .velocities.fit import Velocities

__all__ = [
    "Bandpass",
    "BuriedGeophone",
    "Calibration",
    "DispersionCurves",
    "FittedForce",
    "ForceRecord",
    "GreensFit",
    "Ground",
    "Layer",
    "LayoutError",
    "LineShot",
    "PhaseVelocity",
    "PlaneWave",
    "Radon",
    "Separated",
    "Steered",
    "Stencil",
    "Tractions",
    "Velocities",
    "calibrate",
    "design_bandpass",
    "design_stencil",
    "exact_operator",
    "fit_greens",
    "horizontal_strain",
    "integrate_greens",
    "measure_dispersion",
    "measure_velocities",
    "ricker",
    "separate",
    "separate_greens",
    "separate_modes",
    "separate_steered",
    "separate_vsp",
    "simulate_line",
    "surface_curl",
    "surface_divergence",
    "surface_strain",
]
