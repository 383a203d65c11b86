"""The model: all that is believed of a group's sensors and ground, from a stated data time on."""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from ...protocol.base.units import MAX_TIME_NS
from ...protocol.messages.estimates import Estimates
from ...protocol.messages.reports import Estimate, Flag, given_state
from ...protocol.site.schema import Group
from ...wavefield.arrays import Real
from ...wavefield.calibration.responses import PLANTING_ERROR, Responses
from ...wavefield.ground import Ground
from ...wavefield.ground_roll.subtraction import RollFilter
from .doubt import Doubt
from .layout import Layout

_LOWEST_VP_OVER_VS = 1.2  # no ground has less, so a given and an estimated value do not belong
_UNRESOLVED = Estimate()


@dataclass(frozen=True)
class Change:
    """What happened to the group, so that its earlier samples say nothing of it as it is now."""

    sensors: frozenset[int] = frozenset()
    """Those that are not wired or planted as was believed."""
    corrected: frozenset[int] = frozenset()
    """Those of them whose fault has been found."""
    ground_s: float | None = None
    """Since when the ground has had other velocities."""


@dataclass(frozen=True, eq=False)
class Model:
    """Estimators make it, and filters only apply it. Nothing in it is ever changed."""

    from_ns: int
    """The data time at which it takes effect."""
    responses: Responses
    sigmas: Real
    """Of the elements of each sensor's matrix; NaN until it has been measured."""
    estimates: Estimates
    """The measured velocities and the dispersion curves. Its `sensors` are left empty."""
    vp: Estimate = _UNRESOLVED
    """For the filters, like `vs`: as the site file gives it, or else as it is estimated."""
    vs: Estimate = _UNRESOLVED
    gradient_sigma: float = PLANTING_ERROR
    """How far the sensors' errors may still rise across the layout."""
    inferred_vs: Estimate = _UNRESOLVED
    aliasing_hz: float = math.inf
    left_out: frozenset[int] = frozenset()
    flags: tuple[Flag, ...] = ()
    """Those of the checks on epochs, which say why sensors are left out."""
    verified: frozenset[int] = frozenset()
    """Sensors that have agreed with their neighbours at some time."""
    rough: frozenset[int] = frozenset()
    """Sensors whose correction is too uncertain for clean products."""
    checked_from_ns: int = -MAX_TIME_NS
    """The start of the epoch that showed `left_out`, `flags` and any change of a sensor."""
    roll_filter: RollFilter | None = None
    """That of `steep`, once a shot has been learned from."""
    change: Change | None = None
    """That this model is the first to know of."""
    doubts: tuple[Doubt, ...] = ()
    """On earlier samples, which this model is the first to have."""

    def __post_init__(self) -> None:
        responses = (getattr(self.responses, one.name) for one in fields(self.responses))
        for array in (*responses, self.sigmas):
            array.flags.writeable = False

    @classmethod
    def nominal(cls, layout: Layout) -> Self:
        """Before any sample: only what the site file says."""
        sigmas = np.full(len(layout.group.sensor), np.nan)
        model = cls(-MAX_TIME_NS, layout.nominal, sigmas, Estimates(group=layout.group.id))
        return model.with_velocities(layout.group)

    @cached_property
    def ground(self) -> Ground | None:
        """The half-space that the filters assume, once both velocities are known."""
        vp, vs = self.vp, self.vs
        if not (vp.value and vs.value):
            return None
        is_credible = vp.status == vs.status or vp.value > _LOWEST_VP_OVER_VS * vs.value
        return Ground(vp.value, vs.value) if is_credible else None

    def with_velocities(self, group: Group) -> Self:
        """With `vp` and `vs` chosen anew: given before measured, and measured before inferred."""
        given, found = given_state(group.vp, group.vs), self.estimates
        vs = next((one for one in (given.vs, found.measured_vs) if one.value), self.inferred_vs)
        return replace(self, vp=given.vp if given.vp.value else found.measured_vp, vs=vs)

    def with_sensor(self, sensor: int, response: Responses, sigma: float) -> Self:
        """With another response for one sensor."""
        sigmas = self.sigmas.copy()
        sigmas[sensor] = sigma
        responses = self.responses.with_sensors([sensor], response)
        return replace(self, responses=responses, sigmas=sigmas)
