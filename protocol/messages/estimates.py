"""What a node has learned of a group. It is sent when it changes, not every second."""

from typing import Any

from msgspec import Struct

from .reports import Estimate, GroupState, Text, TimeNs

Triple = tuple[float, float, float]


class SensorCalibration(Struct, frozen=True):
    """A sensor against its group's mean, on top of what the site file says of it."""

    id: Text
    matrix: tuple[Triple, Triple, Triple]
    """From what its channels should record to what they do."""
    delay_s: Triple
    natural_frequency: Triple | None
    damping: Triple | None
    sigma: float | None
    """Of an element of the matrix; None until it has been measured."""
    gain: Triple
    """This and the rest describe the matrix. They are not read back."""
    azimuth_deg: float
    tilt_deg: float


class Estimates(Struct, frozen=True, kw_only=True, tag="findings"):
    """Those of one model. Version 1 of the messages fixes the tag."""

    group: Text
    time_ns: TimeNs = 0
    measured_vp: Estimate = Estimate()
    """What the buried sensors say, even where the site file gives the velocities."""
    measured_vs: Estimate = Estimate()
    measured_ns: TimeNs | None = None
    measured_depth_m: float | None = None
    """Down to which they are averages."""
    by_frequency: tuple[tuple[float, Estimate, Estimate], ...] = ()
    rayleigh_curve: tuple[Triple, ...] = ()
    """Frequency, phase velocity and sigma."""
    love_curve: tuple[Triple, ...] = ()
    sensors: tuple[SensorCalibration, ...] = ()

    def public(self) -> dict[str, Any]:
        """Its keys in summary.json and in the API."""
        entry: dict[str, Any] = {
            "measured": {
                "vp": self.measured_vp,
                "vs": self.measured_vs,
                "time_ns": self.measured_ns,
                "depth_m": self.measured_depth_m,
            },
            "by_frequency": [
                {"frequency": f, "vp": vp, "vs": vs} for f, vp, vs in self.by_frequency
            ],
        }
        for name, curve in (("rayleigh", self.rayleigh_curve), ("love", self.love_curve)):
            entry[name] = [point[:2] for point in curve]
            entry[f"{name}_sigma"] = [point[2] for point in curve]
        return entry | {"calibration": self.sensors}


def prefer_measured(measured: Estimate, in_use: Estimate) -> Estimate:
    """What was measured counts, even where the site file gives the filters another value."""
    return measured if measured.value else in_use


def best_velocities(state: GroupState, estimates: Estimates | None) -> tuple[Estimate, Estimate]:
    """Vp and Vs to show on a map."""
    if estimates is None:
        return state.vp, state.vs
    vp = prefer_measured(estimates.measured_vp, state.vp)
    return vp, prefer_measured(estimates.measured_vs, state.vs)
