"""The JSON shapes of the API."""

import math
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from msgspec.structs import asdict

from ...protocol.base.units import SECOND_NS
from ...protocol.formats.gathers import Gather
from ...protocol.messages.estimates import best_velocities
from ...protocol.messages.flags import FLAG_CODES
from ...protocol.messages.reports import Flag, GroupState, Quality, preview_span_s
from ...protocol.messages.shots import Shot
from ...protocol.messages.status import CHANNEL_MEASURES
from ...protocol.site.schema import COMPONENTS, Group, SimulatorSource, Site
from ..alerts.directions import Directions
from ..alerts.problems import Alert, State
from ..alerts.verdict import verdict_on
from ..state.site_state import GroupSnapshot

Json = dict[str, Any]

_MOST_ALERTS = 200  # every viewer gets the overview several times a second
_ALERT_FIELDS = [name for name in Alert.__struct_fields__ if name not in ("parts", "replaces")]
_MOST_TRACES = 200  # more wiggles than this merge on a screen
_MOST_BINS = 600  # about one to a pixel of a gather's height


def site_view(site: Site) -> Json:
    """Only what the dashboard needs of the site file: no addresses and no keys."""
    simulator = next((source for source in site.source if source.kind == "simulator"), None)
    return {
        "name": site.name,
        "simulated": simulator and _simulated_velocities(simulator),
        "replayed": any(source.kind == "files" for source in site.source),
        "limits": site.limits.model_dump(),
        "groups": [{"id": group.id, "position": group.position} for group in site.group],
    }


def _simulated_velocities(source: SimulatorSource) -> Json:
    """A soil has no one pair."""
    return {"vp": None, "vs": None} if source.soil else {"vp": source.vp, "vs": source.vs}


def standing_view(now: GroupSnapshot, state: State) -> Json:
    """A group's entry in /api/groups."""
    age_s = None if now.heard_s is None else round(time.monotonic() - now.heard_s, 1)
    reported = {name: getattr(now.group_state, name) for name in GroupState.__struct_fields__}
    status = {"state": state, "age_s": age_s, "data_end_ns": now.data_end_ns}
    if now.status and now.status.alarms:  # by its clock, a node knows some faults sooner
        flagged = {(flag.code, flag.sensor) for flag in now.group_state.flags}
        reported["flags"] += tuple(
            Flag(alarm.code, sensor, alarm.components, alarm.message)
            for alarm in now.status.alarms
            for sensor in alarm.sensors
            if alarm.code in FLAG_CODES and (alarm.code, sensor) not in flagged
        )
    return reported | now.estimates.public() | status


def group_view(site: Site, group: Group, now: GroupSnapshot, state: State) -> Json:
    """Its entry in /api/groups, with its layout and its channels' measures."""
    channels = [{"sensor": s.id, "component": c} for s in group.sensor for c in COMPONENTS]
    if now.status and len(now.status.measures) == 4 * len(CHANNEL_MEASURES) * len(channels):
        columns = np.frombuffer(now.status.measures, "<f4").reshape(len(CHANNEL_MEASURES), -1).T
        for channel, values in zip(channels, columns.tolist(), strict=True):
            channel.update(zip(CHANNEL_MEASURES, values, strict=True))
    return standing_view(now, state) | {
        "id": group.id,
        "position": group.position,
        "band": site.band_of(group),
        "span_s": preview_span_s(site.band_of(group)),
        "sensors": [
            {"id": s.id, "offset": s.offset, "is_buried": group.is_buried(s)} for s in group.sensor
        ],
        "channels": channels,
        "last_second": now.group_state.channels if isinstance(now.group_state, Quality) else None,
    }


def overview(
    directions: Directions,
    snapshots: Mapping[str, GroupSnapshot],
    states: Mapping[str, State],
    alerts: Sequence[Alert],
) -> Json:
    """The verdict, the worst alerts and a short row for each group. `alerts` come sorted."""
    rows = {}
    for name, now in snapshots.items():
        vp, vs = best_velocities(now.group_state, now.estimates)
        rows[name] = {
            "state": states[name],
            "processed_s": now.group_state.processed_s,
            "vp": vp.value and round(vp.value),
            "vp_status": vp.status,
            "vs": vs.value and round(vs.value),
            "vs_status": vs.status,
            "noise": (noise := _noise(now)) and float(f"{noise:.3g}"),
        }
    return {
        "time_ns": time.time_ns(),
        "verdict": verdict_on(states, alerts),
        "states": Counter(states.values()),
        "alert_count": len(alerts),
        "alerts": [alert_view(directions, alert) for alert in alerts[:_MOST_ALERTS]],
        "groups": rows,
    }


def alert_view(directions: Directions, alert: Alert) -> Json:
    """The alert's own fields, and `where` to walk for it."""
    fields = {name: getattr(alert, name) for name in _ALERT_FIELDS}
    return fields | {"where": directions.to(alert)}


def shot_view(shot_id: int, shot: Shot) -> Json:
    """The shot's own fields, with the id that its routes take."""
    return {"id": shot_id} | asdict(shot)


def gather_view(gather: Gather) -> Json:
    """Thinned for a screen. Each bin keeps its largest swing."""
    step = math.ceil(len(gather.groups) / _MOST_TRACES)
    width = math.ceil(gather.samples.shape[1] / _MOST_BINS)
    rows = gather.samples[::step]
    padding = [(0, 0), (0, -rows.shape[1] % width)]
    bins = np.pad(rows, padding, mode="edge").reshape(len(rows), -1, width)
    largest = np.take_along_axis(bins, np.abs(bins).argmax(axis=2)[..., None], axis=2)
    ratios = gather.signal_to_noise_db()
    known = [ratio for ratio in ratios if ratio is not None]
    return {
        "groups": [group.id for group in gather.groups[::step]],
        "start_s": (min(gather.starts_ns) - gather.shot.time_ns) / SECOND_NS,
        "interval_s": width / gather.rate_hz,
        "samples": largest.astype("<f4").tobytes(),
        "remarks": gather.remarks,
        "snr_db": ratios[::step],
        "median_snr_db": float(np.median(known)) if known else None,
    }


def _noise(now: GroupSnapshot) -> float | None:
    if now.status:
        return now.status.noise
    channels = now.group_state.channels if isinstance(now.group_state, Quality) else ()
    levels = sorted(channel.rms for channel in channels if channel.rms is not None)
    return levels[len(levels) // 2] if levels else None
