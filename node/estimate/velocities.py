"""The velocities under a group: measured with buried sensors, or else inferred from ground roll."""

import math
from dataclasses import astuple

import numpy as np

from ...protocol.messages.reports import Estimate
from ...wavefield.arrays import UP
from ...wavefield.calibration.responses import Responses
from ...wavefield.ground import Ground
from ...wavefield.spectra.cells import Cells
from ...wavefield.spectra.plane_fit import aperture_at
from ...wavefield.velocities.dispersion import PhaseVelocity
from ...wavefield.velocities.fit import Burial, BurialFit, Velocities, fit_velocities
from ..model.layout import Layout, Sensors

_RESOLVED = 0.12  # the largest sigma, as a share of the value
_LARGEST_UNEXPLAINED = 0.2
_AGEING_S = 300.0
_MOST_SURFACE_SENSORS = 13
_RAYLEIGH_OVER_VS, _RAYLEIGH_OVER_VS_SIGMA = 0.93, 0.02  # for Vp/Vs from 1.6 up


class GroundWatch:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self.vp = self.vs = Estimate()
        self.by_frequency: list[tuple[float, Estimate, Estimate]] = []
        self.measured_s = -math.inf
        self._starts: dict[int, Ground] = {}

    def fit(
        self,
        cells: Cells,
        surface: Sensors,
        sensor: int,
        responses: Responses,
        gradient_sigma: float,
    ) -> BurialFit | None:
        """With one buried sensor, and the surface sensors nearest to it."""
        offsets_m = self._layout.offsets_m[:, :UP] - self._layout.offsets_m[sensor, :UP]
        distances_m = np.linalg.norm(offsets_m, axis=1)
        reach_m = np.sort(distances_m[list(surface)])[:_MOST_SURFACE_SENSORS][-1]
        above = [n for n in surface if distances_m[n] <= reach_m + 1e-6]
        aperture = aperture_at(offsets_m[above])
        # A line cannot see how waves cross it, and nothing can be said of ground beside the group.
        if aperture.is_line or np.linalg.norm(offsets_m[above].mean(axis=0)) > aperture.radius_m:
            return None
        cells = cells.of_sensors([*above, sensor])
        motion = cells.motion(responses[[*above, sensor]])
        burial = Burial(
            aperture,
            -self._layout.offsets_m[sensor, UP],
            motion[:-1],
            motion[-1].T,
            cells.omega,
            cells.time_s,
            responses.resonance(cells.omega, sensor),
            gradient_sigma,
        )
        fit = fit_velocities(burial, self._starts.pop(sensor, None))
        if fit is None or not fit.unexplained < _LARGEST_UNEXPLAINED:
            return None
        if _estimates(fit.velocities)[0].value:
            self._starts[sensor] = Ground(fit.velocities.vp, fit.velocities.vs)
        return fit

    def update(self, fits: list[BurialFit], time_s: float) -> None:
        """Take the fits, unless they are weaker than what is held and do not contradict it."""
        vp, vs = _estimates(_combined([fit.velocities for fit in fits]))
        if vs.value is None:
            return
        allowance = 1.5 + (time_s - self.measured_s) / _AGEING_S
        is_contradicted = any(_differ(*pair) for pair in ((vp, self.vp), (vs, self.vs)))
        vp_is_news, vs_is_news = (
            is_contradicted
            or held.sigma is None
            or (new.sigma or math.inf) <= allowance * held.sigma
            for new, held in ((vp, self.vp), (vs, self.vs))
        )
        if vp_is_news:
            self.vp = vp
        if vs_is_news:
            self.vs, self.measured_s = vs, time_s
            best = min(fits, key=lambda fit: fit.velocities.vs_sigma)
            rows = [(hz, *_estimates(one)) for hz, one in best.by_frequency.items()]
            self.by_frequency = [row for row in rows if row[2].value]


def inferred_vs(rayleigh: list[PhaseVelocity]) -> Estimate:
    """From the slowest of the short Rayleigh waves. Dispersion there widens the sigma."""
    if len(rayleigh) < 3:
        return Estimate()
    top = sorted(rayleigh[max(0, len(rayleigh) // 2 - 2) :], key=lambda one: one.value)[:3]
    octave = [one.value for one in rayleigh if one.frequency_hz >= rayleigh[-1].frequency_hz / 2]
    velocity, sigma = np.median([(one.value, one.sigma) for one in top], axis=0).tolist()
    sigma = math.hypot(sigma, _RAYLEIGH_OVER_VS_SIGMA * velocity, float(np.std(octave)))
    return Estimate(
        round(velocity / _RAYLEIGH_OVER_VS, 1), round(sigma / _RAYLEIGH_OVER_VS, 1), "inferred"
    )


def _combined(several: list[Velocities]) -> Velocities:
    """They share their surface sensors, so the mean is no surer than the best of them."""
    values, sigmas = np.array([astuple(one) for one in several]).reshape(-1, 2, 2).T
    means = np.average(values, axis=1, weights=sigmas**-2)
    scatter = np.average((values - means[:, None]) ** 2, axis=1, weights=sigmas**-2)
    (vp, vs), (vp_sigma, vs_sigma) = (
        means.tolist(),
        np.sqrt(sigmas.min(axis=1) ** 2 + scatter).tolist(),
    )
    return Velocities(vp, vp_sigma, vs, vs_sigma)


def _estimates(velocities: Velocities) -> tuple[Estimate, Estimate]:
    vp, vs = (
        Estimate(round(value, 1), round(sigma, 2), "measured")
        if sigma < _RESOLVED * value
        else Estimate()
        for value, sigma in (
            (velocities.vp, velocities.vp_sigma),
            (velocities.vs, velocities.vs_sigma),
        )
    )
    return vp if vs.value else Estimate(), vs


def _differ(one: Estimate, other: Estimate) -> bool:
    if not (one.value and other.value and one.sigma and other.sigma):
        return False
    return abs(one.value - other.value) > 3 * math.hypot(one.sigma, other.sigma)
