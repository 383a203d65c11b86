"""How drivers and nodes are doing. It is sent each second, apart from the logs, and may be lost."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from .reports import Count, Text, TimeNs

Sentence = Annotated[str, Meta(max_length=2000)]
MOST_UNNAMED = 48  # channel names: those of sixteen sensors, and still a small message


class Alarm(Struct, frozen=True):
    """Trouble with a machine or a link, and what to do. A warning leaves time to act."""

    code: Text
    message: Sentence
    level: Literal["warning", "fault"] = "fault"
    sensors: tuple[Text, ...] = ()
    """Of a group's alarm: those that it concerns, unless that is all of them."""
    components: Text = "ENZ"
    source: Text = ""
    """Of an alarm on silent channels: their source, if that has fallen silent too."""


class Rejected(Struct, frozen=True):
    """What a process has dropped since it started."""

    count: Count = 0
    last_reason: Sentence = ""
    disconnections: Count = 0


class SourceStatus(Struct, frozen=True, kw_only=True, tag="source"):
    """A driver's account of its input, its link and its recording."""

    id: Text
    address: Sentence
    silent_s: float | None = None
    """Since the last block; None if none has come."""
    rejected: Rejected = Rejected()
    link_rejected: Rejected = Rejected()
    resend_requests: Count = 0
    lost_frames: Count = 0
    recorded_bytes: Count = 0
    room_s: float | None = None
    """For how long the disk and the budget will last at the present rate."""
    alarms: tuple[Alarm, ...] = ()
    record_s: float = 0.0
    """The length of its longest recent records."""
    unnamed: Annotated[tuple[Text, ...], Meta(max_length=MOST_UNNAMED)] = ()
    """While some of the site's channels have not come: those that it carries in their place."""


CHANNEL_MEASURES = (
    "latency",
    "delay",
    "availability",
    "gaps",
    "overlaps",
    "offset",
    "rms",
    "spikes",
    "timing_quality",
    "drift",
)


class GroupStatus(Struct, frozen=True):
    """The noise, the channel measures and the alarms of one group."""

    id: Text
    noise: float | None
    """The median channel's usual RMS, in m/s."""
    measures: Annotated[bytes, Meta(max_length=2**16)]
    """float32: for each of CHANNEL_MEASURES, a row over the channels. NaN is unknown."""
    alarms: tuple[Alarm, ...]
    pause_s: float = 0.0
    """While blocks come as they should: for how much longer than usual QC records may pause."""
    sources: tuple[Text, ...] = ()
    """Those that have carried its channels."""
    is_cut_off: bool = False
    """Whether it is silent, and so are all those."""
    delay_s: float | None = None
    """The median channel's, by the node's clock. None for replayed files."""


class NodeStatus(Struct, frozen=True, kw_only=True, tag="node"):
    """A node's account of itself and its groups, with those of its drivers passed on."""

    name: Text
    groups: tuple[GroupStatus, ...]
    sources: tuple[SourceStatus, ...]
    rejected: Rejected
    unsent_reports: Count
    alarms: tuple[Alarm, ...]
    time_ns: TimeNs | None = None
    """By the node's clock."""


class Watch(Struct, frozen=True, tag="watch"):
    """The hub asks for the previews of groups; of those in `afresh`, also for the recent past."""

    groups: tuple[Text, ...]
    afresh: tuple[Text, ...]
