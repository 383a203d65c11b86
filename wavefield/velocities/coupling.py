"""A geophone rings on its spike. Below that resonance its gain rises with the square of frequency,
just as the motion changes with depth, so the velocity fit must allow for it."""

import numpy as np

from ..arrays import Complex
from ..spectra.jackknife import stacked
from ..spectra.plane_fit import Aperture, PlaneFit

_USUAL_HZ = np.array([[170.0], [170.0], [300.0]])  # east, north and up, in loose soil
_USUAL_DAMPING = 0.3
_DOUBT = 4.0  # variances of noise that are taken off: neighbouring cells are not independent
_CLEAR_SCATTER = 0.075  # a quarter of what planting gives, as few patterns measure it poorly


def usual_coupling(omega: Complex) -> Complex:
    """The logarithm of a damped mass's response (Krohn 1984), of the shape (3, cells)."""
    x = omega / (2 * np.pi * _USUAL_HZ)
    return np.asarray(-np.log(1 - x * x / (1 + 2j * _USUAL_DAMPING * x)))


def coupling_evidence(aperture: Aperture, plane: PlaneFit, omega: Complex) -> float:
    """From 0 for sensors that move alike at all frequencies, to 1 for those that clearly ring.

    Only their differences can be seen, in the finest patterns, which waves hardly make.
    """
    finest, squares = aperture.orders == aperture.orders[-1], []
    weights = (plane.power[:, 0] * (plane.roughness + np.median(plane.roughness) + 1e-12)) ** -0.5
    wave, delay = plane.motion * weights[:, None], 1j * omega / np.abs(omega).max()
    for axis, ringing in enumerate(usual_coupling(omega)):
        design = stacked(np.column_stack([wave, wave[:, axis] * delay, wave[:, axis] * ringing]))
        target = stacked(plane.parts[:, finest, axis] * weights[:, None])
        solving = np.linalg.pinv(design)
        fitted = solving @ target
        noise = np.mean((target - design @ fitted) ** 2) * np.sum(solving[-1] ** 2)
        squares.append(np.mean(fitted[-1] ** 2) - _DOUBT * noise)
    return float(np.clip(np.mean(squares) / _CLEAR_SCATTER**2, 0, 1))
