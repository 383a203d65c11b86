"""What plane waves a cell holds, as far as the surface sensors can tell.

A real arrival spreads, curves and overlaps others. So a cell is taken to hold its own plane wave,
six more close around that for a slow envelope, and two rings of surface waves from all sides.
Of all the sums of these that fit the sensors up to second order, the likeliest is taken: that is
kriging, with a spectrum of wavenumbers that is derived here.
"""

import numpy as np

from ..arrays import Complex, Real, complex_of
from ..spectra.plane_fit import Aperture, PlaneFit

_ENVELOPE_WIDTH, _ENVELOPE_POWER = 0.2, 0.3  # of the band's wavenumber, and of the own wave's power
_RING_SIZES = 0.7, 1.4  # of the band's wavenumber: higher modes and body waves, and the fundamental
_CROSSING_POWER = 0.8  # of the rings, over what the own wave leaves
# How many of their variances the sensors' errors count for in the curvature: where waves cross, and
# for one wave, whose curvature is known without them. In between lies this share of crossing waves.
_DOUBT_IF_CROSSING, _DOUBT_IF_ALONE, _HALF_CROSSING = 0.5, 15.0, 0.1
_BAND_CELLS = 100  # whose median gives a band's wavenumber
_LEAST_PHASE = 0.05  # radians over the radius, under which the waves could not be told apart


def _circle(count: int, turn: float = 0.0) -> Real:
    angles = 2 * np.pi * (np.arange(count) + turn) / count
    return np.array([np.cos(angles), np.sin(angles)])[:, None]


_ENVELOPE = _ENVELOPE_WIDTH * np.pad(_circle(6), [(0, 0), (0, 0), (1, 0)])
_RINGS = np.dstack([size * _circle(7, n / 2) for n, size in enumerate(_RING_SIZES)])


def band_wavenumbers(aperture: Aperture, plane: PlaneFit, omega: Real) -> Real:
    """For each cell, the size of the wavenumbers that are usual at its frequency."""
    slowness = np.sqrt(np.sum(plane.wavenumber**2, axis=1) + _scattered(aperture, plane)) / omega
    sizes = np.zeros(len(omega))
    for band in np.array_split(np.argsort(omega), max(1, len(omega) // _BAND_CELLS)):
        sizes[band] = np.median(slowness[band]) * omega[band]
    return np.maximum(sizes, _LEAST_PHASE / aperture.radius_m)


def plane_waves(
    aperture: Aperture, plane: PlaneFit, sizes: Real, errors: Real
) -> tuple[Real, Complex]:
    """Wavenumbers (2, cells, waves), and their shares (cells, waves, patterns) in each pattern.

    `errors` say for each cell how far a sensor's gain may be off, as a share.
    """
    own, size = plane.wavenumber.T[..., None], sizes[:, None]
    wavenumber = np.dstack([own + size * _ENVELOPE, size * _RINGS])
    power = np.full(wavenumber.shape[1:], _ENVELOPE_POWER)
    crossing = _scattered(aperture, plane) / sizes**2 + 1e-6
    power[:, 0], power[:, -_RINGS.shape[2] :] = (
        1,
        _CROSSING_POWER * crossing[:, None] / _RINGS.shape[2],
    )
    patterns = aperture.patterns[aperture.orders < 3]
    phases = aperture.offsets_m @ (own - wavenumber).swapaxes(0, 1)
    # Of the cosine, only what it lacks of 1: single precision then keeps the envelope's curvature.
    half_sines, sines = (np.sin(one.astype(np.float32)) for one in (phases / 2, phases))
    seen = complex_of(patterns @ (-2 * half_sines**2), patterns @ sines)
    seen += patterns.sum(axis=1, keepdims=True)
    weighted = seen * power[:, None]
    doubt = _DOUBT_IF_CROSSING + _DOUBT_IF_ALONE / (1 + (crossing / _HALF_CROSSING) ** 2)
    own_errors = np.outer(doubt * errors**2, aperture.orders[: len(patterns)] == 2) + 1e-12
    covariance = weighted @ seen.conj().mT + own_errors[..., None] * np.eye(len(patterns))
    return wavenumber, np.linalg.solve(covariance, weighted).conj().mT


def _scattered(aperture: Aperture, plane: PlaneFit) -> Real:
    """The mean squared distance in wavenumber from each cell's own wave, less what noise adds."""
    orders = aperture.orders[(aperture.orders > 0) & (aperture.orders < 3)]
    left = (plane.power[:, orders] - np.nan_to_num(plane.power[:, 3:])).sum(axis=1)
    return np.asarray(2 * np.maximum(left / plane.power[:, 0], 0) / aperture.radius_m**2)
