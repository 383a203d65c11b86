"""Vp and Vs under a group, measured with its buried sensors, whose responses come with them."""

import math
from dataclasses import dataclass, field, replace

import msgspec

from ...protocol.base.units import SECOND_NS
from ...protocol.messages.estimates import Estimates
from ...protocol.messages.reports import Estimate
from ...wavefield.calibration.responses import PLANTING_ERROR
from ...wavefield.ground import Ground
from ...wavefield.velocities.fit import BurialFit, Velocities
from ...wavefield.velocities.measure import (
    RESOLVED_SHARE,
    combined,
    deepest_resolved,
    fit_buried_sensor,
)
from ..model.model import Change, Model
from .estimator import Estimator, Observed

_USUAL_DEPTH_SIGMA_M = 0.01  # of a depth that was taped to the middle of the geophone
_AGEING_S = 300.0  # each time this has passed, a fit may be one more of the held sigmas weaker
_CONTRADICTION_SIGMAS = 3.0  # two honest fits differ by more once in 400 times


@dataclass(frozen=True)
class VelocityState:
    """What one fit leaves for the next."""

    starts: dict[int, Ground] = field(default_factory=dict)
    """For each buried sensor, its last result, if that was resolved."""


class VelocityEstimator(Estimator[VelocityState]):
    """It needs a buried sensor under three or more that are not on a line."""

    state_type = VelocityState

    def start(self, model: Model) -> VelocityState:
        return VelocityState()

    def fit(
        self, state: VelocityState, observed: Observed, model: Model
    ) -> tuple[VelocityState, Model]:
        fits, starts = {}, {}
        for sensor in self.layout.buried:
            if fit := fit_buried_sensor(
                observed.best,
                self.layout.offsets_m,
                observed.sensors,
                sensor,
                self.believed(model),
                0.0 if self.as_recorded else model.gradient_sigma,
                state.starts.get(sensor),
                self.layout.group.sensor[sensor].depth_sigma or _USUAL_DEPTH_SIGMA_M,
            ):
                fits[sensor] = fit
                if _estimates(fit.velocities)[0].value:
                    starts[sensor] = Ground(fit.velocities.vp, fit.velocities.vs)
        if changes := [fit.changed_at_s for fit in fits.values() if fit.changed_at_s]:
            return VelocityState(starts), replace(model, change=Change(ground_s=max(changes)))
        if deepest := deepest_resolved(fits.values()):
            model = replace(model, estimates=_updated(model.estimates, deepest, observed.time_s))
        for sensor, fit in fits.items():
            if fit.matrix_sigma < 2 * PLANTING_ERROR:
                old = model.responses[[sensor]]
                new = replace(
                    old, matrix=old.matrix @ fit.matrix, delay_s=old.delay_s + fit.delay_s
                )
                if not self.is_bold([sensor], old, new, fit.matrix_sigma):
                    model = model.with_sensor(sensor, new, fit.matrix_sigma)
        return VelocityState(starts), model


def _updated(held: Estimates, fits: list[BurialFit], time_s: float) -> Estimates:
    """Take the fits, unless they are weaker than what is held and do not contradict it."""
    vp, vs = _estimates(combined([fit.velocities for fit in fits]))
    if vs.value is None:
        return held
    age_s = math.inf if held.measured_ns is None else time_s - held.measured_ns / SECOND_NS
    pairs = (vp, held.measured_vp), (vs, held.measured_vs)
    depth_m = round(max(fit.depth_m for fit in fits), 3)
    if depth_m < (held.measured_depth_m or 0) and age_s < _AGEING_S:
        return held  # one weak fit of the deeper sensor does not change what the numbers mean
    is_contradicted = depth_m != held.measured_depth_m or any(_differ(*pair) for pair in pairs)
    vp_is_news, vs_is_news = (
        is_contradicted
        or old.sigma is None
        or (new.sigma or math.inf) <= (1.5 + age_s / _AGEING_S) * old.sigma
        for new, old in pairs
    )
    if vp_is_news:
        held = msgspec.structs.replace(held, measured_vp=vp)
    if not vs_is_news:
        return held
    best = min(fits, key=lambda fit: fit.velocities.vs_sigma)
    rows = [(hz, *_estimates(one)) for hz, one in best.by_frequency.items()]
    return msgspec.structs.replace(
        held,
        measured_vs=vs,
        measured_depth_m=depth_m,
        measured_ns=round(time_s * SECOND_NS),
        by_frequency=tuple(row for row in rows if row[2].value),
    )


def _estimates(velocities: Velocities) -> tuple[Estimate, Estimate]:
    vp, vs = (
        Estimate(round(value, 1), round(sigma, 2), "measured")
        if sigma < RESOLVED_SHARE * value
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
    return abs(one.value - other.value) > _CONTRADICTION_SIGMAS * math.hypot(one.sigma, other.sigma)
