"""What the surface sensors alone say: dispersion curves, a Vs from them, and where waves alias."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import msgspec
import numpy as np

from ...protocol.messages.estimates import Triple
from ...protocol.messages.reports import Estimate
from ...wavefield.spectra.cells import Cells
from ...wavefield.velocities.dispersion import (
    Dispersion,
    PhaseVelocity,
    Rows,
    aliasing_frequency_hz,
    vs_from_rayleigh,
    without_body_waves,
)
from ..model.model import Change, Model
from .estimator import Estimator, Observed


@dataclass(frozen=True, eq=False)
class DispersionState:
    """The cells that the curves are drawn from."""

    rayleigh: Rows = field(default_factory=dict)
    love: Rows = field(default_factory=dict)

    def opened(self) -> tuple[Dispersion, Dispersion]:
        """Copies to work on."""
        return Dispersion("Rayleigh", self.rayleigh), Dispersion("Love", self.love)


class DispersionEstimator(Estimator[DispersionState]):
    """It learns from those epochs of which a fair sample of cells was kept."""

    state_type = DispersionState

    def start(self, model: Model) -> DispersionState:
        return DispersionState()

    def add(self, state: DispersionState, observed: Observed, model: Model) -> DispersionState:
        if not (epochs := [one for one in observed.new if one.has_fair_sample]):
            return state
        sensors, cells = observed.sensors, Cells.join([one.cells for one in epochs])
        is_strong = np.concatenate([one.is_strong for one in epochs])
        is_strong, cells = is_strong[cells.sound[:, sensors].all(axis=1)], cells.of_sensors(sensors)
        motion = cells.motion(self.believed(model)[list(sensors)])
        aperture, (rayleigh, love) = self.layout.aperture_of(sensors), state.opened()
        for one in (rayleigh, love):
            one.add(motion, cells.omega.real, cells.time_s, is_strong, aperture)
        return DispersionState(rayleigh.rows, love.rows)

    def fit(
        self, state: DispersionState, observed: Observed, model: Model
    ) -> tuple[DispersionState, Model]:
        aperture, held = self.layout.aperture_of(observed.sensors), model.estimates
        # An old curve stands until there is a new one.
        rayleigh, love = (
            one.curve(aperture) or [PhaseVelocity(*point) for point in old]
            for one, old in zip(state.opened(), (held.rayleigh_curve, held.love_curve), strict=True)
        )
        love = without_body_waves(love, rayleigh)
        return state, replace(
            model,
            estimates=msgspec.structs.replace(
                held, rayleigh_curve=_rounded(rayleigh), love_curve=_rounded(love)
            ),
            inferred_vs=inferred_vs(rayleigh),
            aliasing_hz=aliasing_frequency_hz(
                [rayleigh, love], aperture.spacing_m, self.band_hz[1]
            ),
        )

    def forget(self, state: DispersionState, change: Change, model: Model) -> DispersionState:
        if change.ground_s is None:
            return state
        rayleigh, love = state.opened()
        for one in (rayleigh, love):
            one.forget_before(change.ground_s)
        return DispersionState(rayleigh.rows, love.rows)


def inferred_vs(rayleigh: Sequence[PhaseVelocity]) -> Estimate:
    """From the surface sensors alone."""
    found = vs_from_rayleigh(rayleigh)
    return Estimate(round(found[0], 1), round(found[1], 1), "inferred") if found else Estimate()


def _rounded(curve: Iterable[PhaseVelocity]) -> tuple[Triple, ...]:
    return tuple(
        (float(f"{one.frequency_hz:.3g}"), round(one.value, 1), round(one.sigma, 1))
        for one in curve
    )
