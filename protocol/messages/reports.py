"""What a node says about a group. The same shapes serve files, the link and the API."""

from typing import Annotated, Literal

from msgspec import Meta, Struct, field

from ..base.units import MAX_TIME_NS

Text = Annotated[str, Meta(max_length=400)]
TimeNs = Annotated[int, Meta(ge=-(2**63), le=2**63 - 1)]
Count = Annotated[int, Meta(ge=0, le=2**63 - 1)]


class Estimate(Struct, frozen=True):
    """A number with its sigma, and how it is known."""

    value: float | None = None
    sigma: float | None = None
    status: Literal["given", "measured", "inferred", "unresolved"] = "unresolved"

    def describe(self) -> str:
        """Rounded as far as its sigma allows, for a table."""
        if self.value is None:
            return self.status
        spread = "" if self.sigma is None else f" ± {self.sigma:.{int(self.sigma < 3)}f}"
        return f"{self.value:.0f}{spread} {self.status}"


class Flag(Struct, frozen=True):
    """A fault, with what to do about it. `sensor` is None for the whole group."""

    code: Text
    sensor: Text | None
    components: Text
    message: Text


class Arrival(Struct, frozen=True):
    """The strongest plane wave of the last few seconds, along the ground."""

    back_azimuth_deg: float
    slowness_s_per_m: float


class Waves(Struct, frozen=True):
    """One second of the band. Shares are of its energy, and angles are to the ground."""

    start_ns: TimeNs
    incidence_deg: float | None
    """Of the strongest single wave: 90 for a surface wave, None if there is none."""
    back_azimuth_deg: float | None
    p_share: float
    s_share: float
    surface_share: float
    filter: Text
    steered_share: float
    trust: float
    """The share that lies where the filter that ran is accurate."""


class Spoiled(Struct, frozen=True):
    """A span of the products whose input was bad, and the flag code that says how."""

    start_ns: TimeNs
    end_ns: TimeNs
    code: Text


class ChannelQuality(Struct, frozen=True, gc=False):
    """One channel over one window. Levels are in m/s, and None where no sample came."""

    sensor: Text
    component: Text
    rms: float | None
    offset: float | None
    peak: float | None
    missing_samples: Count
    gaps: Count
    """That begin in this window."""
    duplicate_samples: Count
    conflicting_samples: Count
    late_samples: Count
    """Recorded, but too late for the products. Like the two above, counted when they came."""
    clipped_samples: Count
    dead: bool
    spiky: bool
    timing_quality: int | None
    drift_ppm: float | None
    """By how much the true rate is above the stated one, since the channel's last break."""


class GroupState(Struct, frozen=True, kw_only=True):
    """How a group stands: its entry in summary.json and in /api/groups."""

    processed_s: float = 0.0
    vp: Estimate = Estimate()
    vs: Estimate = Estimate()
    arrival: Arrival | None = None
    waves: Waves | None = None
    left_out: tuple[Text, ...] = ()
    flags: tuple[Flag, ...] = ()
    filter: Text | None = None
    latency_s: float | None = None
    removed_db: float | None = None
    """How much less energy `steep` has than `sum`, over the last 10 s of products."""


def given_state(vp: float | None, vs: float | None) -> GroupState:
    """A group before any data."""
    vp_given, vs_given = (Estimate(v, None, "given") if v else Estimate() for v in (vp, vs))
    return GroupState(vp=vp_given, vs=vs_given)


class Quality(GroupState, frozen=True, kw_only=True, tag="quality"):
    """The QC record of one group and one second, with the flags that stand at its end."""

    group: Text
    segment: Count
    start_ns: TimeNs
    end_ns: TimeNs
    rate_hz: float
    channels: tuple[ChannelQuality, ...]
    spoiled: tuple[Spoiled, ...] = ()
    """What was found in this second, which may reach far back."""


class Preview(Struct, frozen=True, tag="preview"):
    """Traces thinned for display: float32 pairs of lowest and highest value in each bin."""

    group: Text
    start_ns: TimeNs
    end_ns: TimeNs
    raw_sensor: Text
    traces: dict[Text, Annotated[bytes, Meta(max_length=2**16)]]

    def __post_init__(self) -> None:
        if len(self.traces) > 32 or any(len(trace) % 8 for trace in self.traces.values()):
            raise ValueError("need up to 32 traces, each of whole float32 pairs")


class Spectra(Struct, frozen=True, tag="spectra"):
    """Of the last few seconds: for each channel, float32 decibels over 1 (m/s)^2/Hz."""

    group: Text
    frequencies_hz: Annotated[tuple[float, ...], Meta(max_length=200)]
    levels_db: Annotated[bytes, Meta(max_length=2**19)]


class Trigger(Struct, frozen=True, tag="trigger"):
    """The group's motion rose suddenly."""

    group: Text
    time_ns: Annotated[int, Meta(ge=-MAX_TIME_NS, le=MAX_TIME_NS)]


class Finished(Struct, frozen=True, tag="finished"):
    """The group's sources have ended, and all its products are on disk."""

    group: Text
    group_state: GroupState = field(name="standing")
    """With what was learned from the very last samples."""


def preview_span_s(band_hz: tuple[float, float]) -> float:
    """How much time the dashboard shows at once."""
    return min(max(50 / band_hz[0], 5.0), 60.0)


def kept_previews(band_hz: tuple[float, float]) -> int:
    """Enough half-second previews to fill that span."""
    return round(2 * preview_span_s(band_hz)) + 4
