"""The equations of the velocity fit, linearized about a set of parameters.

Each cell's surface motion is carried down and compared with the buried sensor. What is not known
of the sensors is fitted too: the buried one's matrix, delay, resonance, coupling and place, and
what calibration has left in the surface sensors. Both sides hold noise, so the fit is total least
squares (Gauss-Helmert), which noise does not bias. The model and its error terms are derived here.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import UP, Complex, Mask, Real, power_of
from ..calibration.responses import PLANTING_ERROR
from ..spectra.plane_fit import Aperture, PlaneFit
from .coupling import coupling_evidence, usual_coupling
from .kriging import band_wavenumbers, plane_waves
from .propagator import DEPTH, LOSS, RATIO, RATIO_RISE, SLOWNESS, STIFFENING, Waves, series_of

# The parameters, in this order. Those of the soil are named in `propagator`.
SOIL, BURIED, SHARED = slice(0, 6), slice(6, 15), slice(15, 24)
DELAY, _PLACE, _RESONANCE, _GRADIENT = 24, slice(25, 27), slice(27, 36), slice(36, 54)
_SURFACE_COUPLING, _PACKING = 54, 55
_THIRD_ORDER = slice(56, 58)  # of the gradients' effect on level and on upright motion
COUNT = 58
TARGET = COUNT  # the column after the derivatives

# In units of the usual coupling. A packing of 1 is a buried sensor that does not ring at all.
_COUPLING_SIGMA, _USUAL_PACKING, _PACKING_SIGMA = 0.35, 0.15, 0.5
_USUAL_STIFFENING = 0.5  # Vs rises by a quarter or so down to the sensor, where spikes ring


@dataclass(frozen=True, eq=False)
class Burial:
    """Cells of the surface sensors and a buried one, in the ground's frame."""

    aperture: Aperture
    """With its origin straight above the buried sensor."""
    depth_m: float
    depth_sigma_m: float
    surface: Complex
    """Shape (sensors, 3, cells)."""
    buried: Complex
    """Shape (cells, 3)."""
    omega: Complex
    time_s: Real
    resonance: Complex
    """Shape (2, cells): how the buried geophone's response moves with its two constants."""
    gradient_sigma: float = PLANTING_ERROR
    """How far the surface sensors' errors may still rise across the layout."""


class Equations:
    """For the chosen cells. Arrays have the cells on their last axis."""

    def __init__(self, burial: Burial, plane: PlaneFit, chosen: Mask) -> None:
        aperture, plane, omega = burial.aperture, plane[chosen], burial.omega[chosen]
        sizes = band_wavenumbers(aperture, plane, omega.real)
        self._coupling = usual_coupling(omega)
        self.coupling = coupling_evidence(aperture, plane, omega)
        errors = _COUPLING_SIGMA * self.coupling * np.abs(self._coupling[0])
        wavenumbers, shares = plane_waves(aperture, plane, sizes, errors)
        self._waves = Waves(wavenumbers, shares, omega, burial.depth_m)
        self._depth_m, self._omega, self._wavenumber = burial.depth_m, omega, plane.wavenumber
        self._third_order = (sizes * burial.depth_m) ** 2
        scale = _variance(plane.power) ** -0.5
        self._parts = plane.parts[:, : shares.shape[-1]].T * scale
        self._buried = burial.buried[chosen].T * scale
        geophone = np.broadcast_to(burial.resonance[:, chosen], (3, 2, len(omega)))
        self._resonance = np.hstack([geophone, self._coupling[:, None]])
        self._linear = np.flatnonzero(aperture.orders == 1)
        self._mean_share = len(aperture.offsets_m) ** -0.5
        self.gradient_sigma = float(np.clip(burial.gradient_sigma, 1e-4, PLANTING_ERROR))
        self.expected: Real = np.zeros(COUNT)
        self.expected[STIFFENING] = _USUAL_STIFFENING * self.coupling
        self.expected[_PACKING] = _USUAL_PACKING * self.coupling
        self.sigmas = self._prior_sigmas(burial)
        """What is believed of the parameters before any cell, around `expected`."""
        self.unexplained = math.nan
        """The typical share of the buried sensor's energy that the last parameters left."""

    def rows(self, parameters: Real) -> Real:
        """The weighted derivatives and residual, with the shape (cells, 6, columns)."""
        undoing = parameters[BURIED].reshape(3, 3)
        shared = np.eye(3) + parameters[SHARED].reshape(3, 3)
        steps = np.full(SOIL.stop, 1e-5)
        steps[SLOWNESS] *= parameters[SLOWNESS]
        series = series_of(parameters[SOIL] + np.vstack([0 * steps, np.diag(steps)]), self._depth_m)
        # What the surface sensors' spikes add is undone on both sides.
        uncoupling = np.exp(-parameters[_SURFACE_COUPLING] * self._coupling)
        down = self._waves.propagator(series[0]) * uncoupling[:, None]
        third_order = np.outer(parameters[_THIRD_ORDER][[0, 0, 1]], self._third_order)
        down[:, :, self._linear] *= 1 + third_order[:, None, None]
        whole = np.einsum("ijpn,jk->ikpn", down, shared, optimize=True)
        gradient = parameters[_GRADIENT].reshape(2, 3, 3) * self._mean_share
        whole[:, :, 0] += np.einsum("ijpn,pjk->ikn", down[:, :, self._linear], gradient)
        lag = parameters[DELAY] * self._omega + self._wavenumber @ parameters[_PLACE]
        ringing = (parameters[_RESONANCE].reshape(3, 1, 3) @ self._resonance)[:, 0]
        factor = np.exp(1j * lag + ringing + parameters[_PACKING] * self._coupling) * uncoupling
        buried = self._buried * factor
        residual = undoing @ buried - _carry(whole, self._parts)
        mixing = np.concatenate(
            [undoing * factor.T[:, None], whole.reshape(3, -1, len(lag)).transpose(2, 0, 1)], axis=2
        )
        whitening = _whitening(np.vecdot(mixing[:, None], mixing[:, :, None]) + 1e-12 * np.eye(3))
        white = np.einsum("nij,jn->in", whitening, residual)
        energy = power_of(undoing @ buried).sum(axis=0) + 1e-300
        self.unexplained = float(np.median(power_of(residual).sum(axis=0) / energy))
        # Derivatives are taken at the data less their share of the residual: that removes the bias.
        pull = np.einsum("nij,in->jn", whitening.conj(), white)
        buried = buried - power_of(factor) * (undoing.T @ pull)
        parts = self._parts + np.einsum("ijpn,in->jpn", whole.conj(), pull)
        moved = (shared @ parts.reshape(3, -1)).reshape(parts.shape)
        design = self._sensor_derivatives(undoing, buried, down, parts, moved)
        slopes = (series[1:] - series[0]) / steps[:, None, None, None]
        design[SOIL] = self._waves.carried(slopes, moved * uncoupling[:, None])
        design[TARGET] = residual
        size = power_of(white).sum(axis=0)
        typical = max(float(np.median(size)), 1e-300)
        weight = np.sqrt(6 / typical / (1 + size / (4 * typical)))
        # In real numbers, a row of the whitening gives two: for the real and the imaginary part.
        whitening = (whitening * weight[:, None, None]).conj()
        both = np.concatenate([whitening, 1j * whitening], axis=1).view(np.float64)
        return both @ np.ascontiguousarray(design.transpose(2, 0, 1)).view(np.float64).mT

    def _sensor_derivatives(
        self, undoing: Real, buried: Complex, down: Complex, parts: Complex, moved: Complex
    ) -> Complex:
        design = np.zeros((COUNT + 1, *buried.shape), dtype=np.complex128)
        for row in range(UP + 1):
            design[BURIED][3 * row : 3 * row + 3, row] = -buried
        design[SHARED] = np.einsum("ijpn,kpn->jkin", down, parts).reshape(9, 3, -1)
        of_gradients = down[:, :, self._linear]
        by_pattern = np.einsum("ijpn,kn->pjkin", of_gradients, parts[:, 0])
        design[_GRADIENT] = by_pattern.reshape(18, 3, -1) * self._mean_share
        design[DELAY] = -1j * self._omega * (undoing @ buried)
        design[_PLACE] = -1j * self._wavenumber.T[:, None] * (undoing @ buried)
        by_channel = undoing.T[:, None, :, None] * (buried[:, None] * self._resonance)[:, :, None]
        design[_RESONANCE] = -by_channel.reshape(9, 3, -1)
        design[_PACKING] = -undoing @ (buried * self._coupling)
        design[_SURFACE_COUPLING] = -design[_PACKING] - _carry(
            down, moved * self._coupling[:, None]
        )
        effect = _carry(of_gradients, moved[:, self._linear]) * self._third_order
        design[_THIRD_ORDER][0, :UP], design[_THIRD_ORDER][1, UP] = effect[:UP], effect[UP]
        return design

    def _prior_sigmas(self, burial: Burial) -> Real:
        sigmas = np.full(COUNT, 1e4)
        sigmas[[RATIO, STIFFENING, RATIO_RISE, LOSS]] = 10.0, 0.6, 0.3, 0.06
        sigmas[DEPTH] = max(burial.depth_sigma_m / burial.depth_m, 1e-4)
        sigmas[SHARED] = PLANTING_ERROR * self._mean_share
        sigmas[DELAY], sigmas[_PLACE], sigmas[_RESONANCE] = 1e-3, 0.05, 0.1
        sigmas[_RESONANCE][2::3] = _COUPLING_SIGMA * self.coupling + 1e-4
        sigmas[_PACKING] = _PACKING_SIGMA * self.coupling + 1e-4
        sigmas[_SURFACE_COUPLING] = self.coupling + 1e-4
        sigmas[_GRADIENT], sigmas[_THIRD_ORDER] = self.gradient_sigma, 0.2
        return sigmas


def _variance(power: Real) -> Real:
    """Noise, and what a second-order envelope leaves, judged from the surface sensors alone."""
    whole, first, second, third = power.T
    second = np.where(np.isnan(second), first, second)
    third = np.where(np.isnan(third), second, third)
    # No sensor is true to 60 dB, and no weak cell is free of what strong ones leak.
    floor = 1e-7 * (whole + np.quantile(whole, 0.9))
    variance: Real = third + 2 * second**2 / (first + second + floor) + floor
    return variance


def _whitening(covariance: Complex) -> Complex:
    """The inverse Cholesky factors of (cells, 3, 3), written out, as numpy inverts one by one."""
    lower, inverse = np.linalg.cholesky(covariance), np.zeros(covariance.shape, np.complex128)
    for row in range(3):
        known = np.sum(lower[:, row, :row, None] * inverse[:, :row], axis=1)
        inverse[:, row] = (np.eye(3)[row] - known) * (1 / lower[:, row, row, None].real)
    return inverse


def _carry(down: Complex, parts: Complex) -> Complex:
    carried: Complex = np.einsum("ijpn,jpn->in", down, parts)
    return carried
