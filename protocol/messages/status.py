"""How drivers and nodes are doing. It is sent each second, apart from the logs, and may be lost."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from .reports import Count, Text

Sentence = Annotated[str, Meta(max_length=2000)]


class Alarm(Struct, frozen=True):
    """Trouble with a machine or a link, and what to do. A warning leaves time to act."""

    code: Text
    message: Sentence
    level: Literal["warning", "fault"] = "fault"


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


class NodeStatus(Struct, frozen=True, kw_only=True, tag="node"):
    """A node's account of itself and its groups, with those of its drivers passed on."""

    name: Text
    groups: tuple[GroupStatus, ...]
    sources: tuple[SourceStatus, ...]
    rejected: Rejected
    unsent_reports: Count
    alarms: tuple[Alarm, ...]


class Watch(Struct, frozen=True, tag="watch"):
    """The hub asks for the previews of groups; of those in `afresh`, also for the recent past."""

    groups: tuple[Text, ...]
    afresh: tuple[Text, ...]
