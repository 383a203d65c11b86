"""Numerics for dense three-component groups: arrays in, arrays out.

Axes are east, north, up, and units are SI. The names below are gradnode's public library.
"""

from .bandpass import Bandpass, design_bandpass
from .gradients import horizontal_strain, surface_curl, surface_divergence, surface_strain
from .ground import Ground
from .record import Steered, separate, separate_steered
from .separation import Separated, exact_operator
from .stencil import LayoutError, Stencil, design_stencil
from .synthetics import PlaneWave, ricker

__all__ = [
    "Bandpass",
    "Ground",
    "LayoutError",
    "PlaneWave",
    "Separated",
    "Steered",
    "Stencil",
    "design_bandpass",
    "design_stencil",
    "exact_operator",
    "horizontal_strain",
    "ricker",
    "separate",
    "separate_steered",
    "surface_curl",
    "surface_divergence",
    "surface_strain",
]
