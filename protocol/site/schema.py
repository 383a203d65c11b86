"""What a site file may say. `site_file` reads and writes it."""

import itertools
import math
import re
from collections import Counter
from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from ..base.errors import InputError
from ..base.units import MAX_RATE_HZ, MIN_RATE_HZ

COMPONENTS = "ENZ"
BURIED_BELOW_M = 0.25  # under the ground plane; a sensor less deep is only planted or dug in
_SAME_PLACE_M = 0.01  # no two geophones fit so close, so it must be a slip in the file
_FIRST_SERVE_PORT = 8770  # sources count up from here, clear of the other default ports


def _folder_name(text: str) -> str:
    if not re.fullmatch(r"\w([\w .-]{0,30}\w)?", text) or text in ("qc.jsonl", "summary.json"):
        raise ValueError(
            f"{text!r} cannot name a folder: use up to 32 letters and digits, "
            "with any of - _ . or a space between them"
        )
    return text


def _label(text: str) -> str:
    visible = re.sub("[\xa0\u200c\u200d]", "", text)  # some scripts are spelled with joiners
    if not (visible.strip() and len(text) <= 80 and visible.isprintable()):
        raise ValueError(f"{text[:80]!r} must be 1 to 80 printable characters")
    return text


def _host_and_port(text: str, prefix: str = "") -> str:
    found = re.fullmatch(rf"{prefix}[\w.-]{{1,253}}:(\d{{1,5}})", text, re.ASCII)
    if not found or not 0 < int(found[1]) < 65536:
        raise ValueError(f'{text[:80]!r} is not an address like "{prefix}127.0.0.1:8750"')
    return text


def _loose_address(text: str, scheme: str, default_port: int) -> str:
    text = text.removeprefix(f"{scheme}://")
    return _host_and_port(text if ":" in text else f"{text}:{default_port}")


def _band(band: tuple[float, float]) -> tuple[float, float]:
    if not 0 < band[0] < band[1]:
        raise ValueError(f"give [low, high] in Hz with 0 < low < high, not {list(band)}")
    return band


def _channel_ids(value: Any) -> Any:
    if isinstance(value, str):
        if "?" not in value:
            return [value]
        if value.count("?") != 1:
            raise ValueError(
                f'{value[:80]!r} needs one ? to stand for E, N and Z, as in "XX.G01.01.GP?"; '
                "or list three channels in east, north, up order"
            )
        return [value.replace("?", component) for component in COMPONENTS]
    if isinstance(value, list | tuple) and len(value) not in (1, 3):
        raise ValueError("needs 3 values, in east, north, up order; or one for a vertical sensor")
    return value


def _per_component(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value] * 3


Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
NotNegative = Annotated[Number, Field(ge=0)]
Velocity = Annotated[Number, Field(ge=10, le=20_000)]
Metres = Annotated[Number, Field(ge=-1e8, le=1e8)]
Point = tuple[Metres, Metres, Metres]
Band = Annotated[tuple[Number, Number], AfterValidator(_band)]
Label = Annotated[str, AfterValidator(_label)]
FolderName = Annotated[str, AfterValidator(_folder_name)]
HostAndPort = Annotated[str, AfterValidator(_host_and_port)]
TcpAddress = Annotated[str, AfterValidator(lambda text: _host_and_port(text, "tcp://"))]
Gain = Annotated[Number, Field(ge=1e-9, le=1e18)]
Sign = Literal[1, -1]
Rate = Annotated[Number, Field(ge=MIN_RATE_HZ, le=MAX_RATE_HZ)]
SenderList = Annotated[tuple[Label, ...], Field(min_length=1, max_length=256)]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Sensor(_Table):
    """A geophone with three channels or a vertical one. Its gain is in counts per m/s."""

    id: Label
    offset: Point
    channels: Annotated[tuple[Label, ...], BeforeValidator(_channel_ids)]
    gain: Annotated[tuple[Gain, Gain, Gain], BeforeValidator(_per_component)] = (1.0, 1.0, 1.0)
    polarity: Annotated[tuple[Sign, Sign, Sign], BeforeValidator(_per_component)] = (1, 1, 1)
    azimuth: Number = 0.0
    natural_frequency: Positive | None = None
    damping: Annotated[Positive, Field(le=10)] = 0.7
    depth_sigma: Annotated[Positive, Field(le=100)] | None = None

    @property
    def signed_gains(self) -> list[float]:
        """Gain times polarity, for east, north and up."""
        return [gain * sign for gain, sign in zip(self.gain, self.polarity, strict=True)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if "damping" in self.model_fields_set and self.natural_frequency is None:
            raise ValueError("damping needs a natural_frequency: give both or neither")
        return self


class Slope(_Table):
    """The ground's dip, and the azimuth towards which it rises, in degrees."""

    dip: Annotated[Number, Field(ge=0, le=60)]
    uphill: Number


class Group(_Table):
    """Sensors around one reference point, at which all products are evaluated."""

    id: FolderName
    position: Point = (0.0, 0.0, 0.0)
    band: Band | None = None
    vp: Velocity | None = None
    vs: Velocity | None = None
    slope: Slope = Slope(dip=0.0, uphill=0.0)
    sources: Annotated[tuple[FolderName, ...], Field(min_length=1)] | None = None
    sensor: Annotated[tuple[Sensor, ...], Field(min_length=1, max_length=128)]

    @property
    def channels(self) -> list[str]:
        """Sensor by sensor, each in east, north, up order."""
        return [channel for sensor in self.sensor for channel in sensor.channels]

    def is_buried(self, sensor: Sensor) -> bool:
        """Whether it lies more than `BURIED_BELOW_M` under the ground plane, along its normal."""
        dip, uphill = math.radians(self.slope.dip), math.radians(self.slope.uphill)
        east, north, up = sensor.offset
        along_m = east * math.sin(uphill) + north * math.cos(uphill)
        return up * math.cos(dip) - along_m * math.sin(dip) < -BURIED_BELOW_M - 1e-9

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.vp is not None and self.vs is not None and self.vs >= self.vp:
            raise ValueError(
                f"vs = {self.vs:g} must be below vp = {self.vp:g}: correct one, or swap them"
            )
        _require_distinct("sensor id", (sensor.id for sensor in self.sensor))
        _require_distinct("channel", self.channels)
        for one, other in itertools.combinations(self.sensor, 2):
            if math.dist(one.offset, other.offset) < _SAME_PLACE_M:
                raise ValueError(
                    f"sensors {one.id} and {other.id} are in the same place, "
                    f"{list(one.offset)}: correct the offset of one"
                )
        return self


class _Source(_Table):
    id: FolderName
    serve: TcpAddress | None = None
    rename: Annotated[dict[Label, Label], Field(max_length=4096)] = {}

    def wire_names(self, channels: Iterable[str]) -> list[str]:
        """What the digitizer or the files call these channels, before `rename`."""
        old_names = {new: old for old, new in self.rename.items()}
        return [old_names.get(name, name) for name in channels]

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        _require_distinct("new name", self.rename.values())
        return self


class ZmqSource(_Source):
    """Blocks that another program pushes to `bind` over ZeroMQ."""

    kind: Literal["zmq"]
    bind: TcpAddress = "tcp://127.0.0.1:8760"
    senders: SenderList | None = None


class _SerialLine(_Source):
    port: Annotated[str, Field(min_length=1, max_length=400, pattern=r"^[^\x00]+$")]
    baud: Annotated[int, Field(ge=50, le=12_000_000)] = 115_200


class GcfSource(_SerialLine):
    """A Guralp digitizer on a serial line."""

    kind: Literal["gcf"]


class SerialSource(_SerialLine):
    """A digitizer with our own framing. `channels` names its channels in their order."""

    kind: Literal["serial"]
    channels: Annotated[tuple[Label, ...], Field(min_length=1, max_length=4096)] | None = None


class SeedLinkSource(_Source):
    """A SeedLink server. With no `protocol`, the version is negotiated."""

    kind: Literal["seedlink"]
    address: Annotated[str, AfterValidator(lambda text: _loose_address(text, "tcp", 18000))]
    protocol: Literal[3, 4] | None = None


class ShakeSource(_Source):
    """A Raspberry Shake's datacast, whose datagrams state neither station nor rate."""

    kind: Literal["shake"]
    bind: Annotated[str, AfterValidator(lambda text: _loose_address(text, "udp", 8888))] = (
        "127.0.0.1:8888"
    )
    station: Label | None = None
    rate: Rate = 100.0
    senders: SenderList | None = None


class FileSource(_Source):
    """Data files or recordings, played at `speed` times real time."""

    kind: Literal["files"]
    paths: Annotated[tuple[str, ...], Field(min_length=1)]
    speed: Positive | Literal["max"] = 1.0


SoilName = Literal["sand", "wet", "clay", "crust"]


class SimulatorSource(_Source):
    """Made-up shots, one every `shot_interval` seconds: on a `soil`, or else on a half-space."""

    kind: Literal["simulator"]
    rate: Rate = 1000.0
    vp: Velocity = 1200.0
    vs: Velocity = 400.0
    soil: SoilName | None = None
    shot_interval: Annotated[int, Field(ge=2, le=60)] = 5
    seed: Annotated[int, Field(ge=0)] = 0
    faults: Annotated[tuple[Label, ...], Field(max_length=100)] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.vs >= self.vp:
            raise ValueError(f"vs = {self.vs:g} must be below vp = {self.vp:g}")
        return self


Source = (
    ZmqSource
    | GcfSource
    | SerialSource
    | SeedLinkSource
    | ShakeSource
    | FileSource
    | SimulatorSource
)


class Hub(_Table):
    """Where the hub serves its dashboard (`http`), and where nodes report (`listen`)."""

    http: HostAndPort = "127.0.0.1:8750"
    listen: TcpAddress = "tcp://127.0.0.1:8751"


class Security(_Table):
    """The key file, and the opt-outs for a network that is trusted."""

    keys: Annotated[str, Field(min_length=1, max_length=400, pattern=r"^[^\x00]+$")] | None = None
    allow_unencrypted_links: Annotated[bool, Field(strict=True)] = False
    allow_http_without_token: Annotated[bool, Field(strict=True)] = False


class RecordingRules(_Table):
    """How large each source's recording may grow, and what happens then."""

    budget_gb: Annotated[Number, Field(ge=0.001, le=1e6)] | None = None
    when_full: Literal["keep", "overwrite"] = "keep"


class Limits(_Table):
    """The thresholds for alerts on silence and on the channels' measures."""

    silence: Annotated[Number, Field(ge=2, le=3600)] = 4.0
    window: Annotated[int, Field(ge=10, le=3600)] = 600
    latency: Positive = 10.0
    delay: Positive = 30.0
    availability: Annotated[Number, Field(ge=0, le=100)] = 99.0
    gaps: NotNegative = 5
    overlaps: NotNegative = 5
    spikes: NotNegative = 10
    offset: Positive | None = None
    rms: Positive | None = None
    timing_quality: Annotated[Number, Field(ge=0, le=100)] | None = None
    drift: Positive = 50.0


class ShotRules(_Table):
    """How shots are detected, and how many seconds around each make its gather."""

    detect: Annotated[bool, Field(strict=True)] = True
    ratio: Annotated[Number, Field(ge=2, le=1e6)] = 8.0
    groups: Annotated[int, Field(ge=1)] = 3
    spread: Annotated[Positive, Field(le=30)] = 1.0
    before: Annotated[Number, Field(ge=0, le=30)] = 0.5
    length: Annotated[Positive, Field(le=60)] = 2.0


class HistoryRules(_Table):
    """For how long the hub keeps QC in full, and for how long by the minute."""

    full_hours: Annotated[Positive, Field(le=1e6)] = 24.0
    minute_days: Annotated[Positive, Field(le=1e5)] = 7.0


class Site(_Table):
    """A whole site file. Every machine of a site has the same one."""

    version: Literal[1] = 1
    name: Label
    band: Band
    max_wait: Annotated[Number, Field(ge=0.5, le=60)] = 5.0
    hub: Hub = Hub()
    security: Security = Security()
    recording: RecordingRules = RecordingRules()
    limits: Limits = Limits()
    shots: ShotRules = ShotRules()
    history: HistoryRules = HistoryRules()
    source: Annotated[
        tuple[Annotated[Source, Field(discriminator="kind")], ...], Field(max_length=10_000)
    ] = ()
    group: Annotated[tuple[Group, ...], Field(min_length=1, max_length=10_000)]

    def band_of(self, group: Group) -> tuple[float, float]:
        """The group's own band in Hz, or else the site's."""
        return group.band or self.band

    def sources_of(self, group: Group) -> list[Source]:
        """Those that the group names, or all if it names none."""
        return [one for one in self.source if group.sources is None or one.id in group.sources]

    def groups_of(self, source: Source) -> list[Group]:
        """Those that name this source, and those that name none."""
        return [one for one in self.group if one.sources is None or source.id in one.sources]

    def channels_of(self, source: Source) -> list[str]:
        """Of the groups that listen to it."""
        return list(dict.fromkeys(c for group in self.groups_of(source) for c in group.channels))

    def serve_address(self, source: Source) -> str:
        """Where nodes fetch from its driver: by default, a local port for each source."""
        return source.serve or f"tcp://127.0.0.1:{_FIRST_SERVE_PORT + self.source.index(source)}"

    def source_named(self, name: str) -> Source:
        """Raises `InputError`, listing the known ids, if there is none."""
        return self.source[_position("source", name, [source.id for source in self.source])]

    def group_named(self, name: str) -> Group:
        """Raises `InputError`, listing the known ids, if there is none."""
        return self.group[self.group_number(name)]

    def group_number(self, name: str) -> int:
        """The group's place in the site file, counted from 0."""
        return _position("group", name, [group.id for group in self.group])

    @model_validator(mode="after")
    def _check(self) -> Self:
        # Ids name folders, and some disks ignore letter case.
        _require_distinct("group id", (group.id.upper() for group in self.group))
        _require_distinct("source id", (source.id.upper() for source in self.source))
        known = {source.id for source in self.source}
        for group in self.group:
            if unknown := set(group.sources or ()) - known:
                raise ValueError(
                    f"group {group.id} names the source {min(unknown)!r}: add that [[source]], "
                    "or correct the name"
                )
        return self


def _require_distinct(what: str, names: Iterable[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(f"the {what} {name!r} is used {count} times: each needs its own")


def _position(what: str, name: str, known: list[str]) -> int:
    if name not in known:
        listed = ", ".join(known[:20]) or "none"
        raise InputError(f"the site file has no {what} {name!r}; it has: {listed}")
    return known.index(name)
