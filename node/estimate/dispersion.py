"""What the surface sensors alone say: dispersion curves, a Vs from them, and where waves alias."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import msgspec

from ...protocol.messages.estimates import Triple
from ...protocol.messages.reports import Estimate
from ...wavefield.arrays import UP
from ...wavefield.velocities.dispersion import PhaseVelocity, aliasing_frequency_hz
from ...wavefield.velocities.group import GroupDispersion, Surface
from ..model.model import Change, Model
from .estimator import Estimator, Observed


class DispersionEstimator(Estimator[GroupDispersion]):
    """It learns from those epochs of which a fair sample of cells was kept."""

    state_type = GroupDispersion

    @cached_property
    def _surface(self) -> Surface:
        return Surface(self.layout.offsets_m[:, :UP], self.layout.surface, self.band_hz)

    def start(self, model: Model) -> GroupDispersion:
        return GroupDispersion()

    def add(self, state: GroupDispersion, observed: Observed, model: Model) -> GroupDispersion:
        if not (epochs := [one for one in observed.new if one.has_fair_sample]):
            return state
        return state.with_cells(self._surface, epochs, observed.sensors, self.believed(model))

    def fit(
        self, state: GroupDispersion, observed: Observed, model: Model
    ) -> tuple[GroupDispersion, Model]:
        aperture, state = self.layout.aperture_of(observed.sensors), state.refitted(self._surface)
        found, estimates = state.curves(aperture), model.estimates
        # What was found stands until the cells say anything new.
        if found.apparent_rayleigh or found.rayleigh:
            estimates = msgspec.structs.replace(estimates, rayleigh_curve=_rounded(found.rayleigh))
        if found.apparent_love or found.love or found.apparent_rayleigh:
            estimates = msgspec.structs.replace(estimates, love_curve=_rounded(found.love))
        if any(apparent := [found.apparent_rayleigh, found.apparent_love]):
            aliasing_hz = aliasing_frequency_hz(apparent, aperture.spacing_m, self.band_hz[1])
            model = replace(model, aliasing_hz=aliasing_hz)
        vs = inferred_vs(found.vs) if found.vs else model.inferred_vs
        return state, replace(model, estimates=estimates, inferred_vs=vs)

    def forget(self, state: GroupDispersion, change: Change, model: Model) -> GroupDispersion:
        if change.ground_s is not None:
            return state.since(change.ground_s)
        if change.corrected:  # its earlier noise was summed as it was wired
            return GroupDispersion(
                state.rayleigh_cells, state.love_cells, from_noise=state.from_noise
            )
        return state


def inferred_vs(found: tuple[float, float] | None) -> Estimate:
    """From a value and its sigma, which the surface sensors alone gave."""
    return Estimate(round(found[0], 1), round(found[1], 1), "inferred") if found else Estimate()


def _rounded(curve: Iterable[PhaseVelocity]) -> tuple[Triple, ...]:
    return tuple(
        (float(f"{one.frequency_hz:.3g}"), round(one.value, 1), round(one.sigma, 1))
        for one in curve
    )
