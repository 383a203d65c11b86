"""The hub's numbers, for Prometheus. A value that is not known has no line."""

import time
from collections import Counter
from collections.abc import Iterator
from operator import attrgetter
from typing import get_args

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from ...protocol.messages.estimates import best_velocities
from ..alerts.problems import State
from ..alerts.verdict import verdict_on
from .backend import Backend

_Rows = dict[tuple[str, ...], float | None]


def metrics_text(hub: Backend) -> bytes:
    """In Prometheus's text format, gathered afresh at each call."""
    registry = CollectorRegistry()
    registry.register(_Collector(hub))
    return generate_latest(registry)


class _Collector(Collector):
    def __init__(self, hub: Backend) -> None:
        self._hub = hub

    def collect(self) -> Iterator[Metric]:
        """The site's numbers first, then the groups', then the sources'."""
        hub, now_s = self._hub, time.monotonic()
        states, alerts = list(hub.monitor.states.values()), hub.monitor.open_alerts
        levels = Counter(alert.level for alert in alerts)
        may_shoot = verdict_on(hub.monitor.states, alerts).state in ("ready", "care")
        yield _family("may_shoot", "1 if the verdict allows a shot", [], {(): may_shoot})
        counts: _Rows = {(state,): states.count(state) for state in get_args(State)}
        yield _family("groups", "Groups in each state", ["state"], counts)
        counts = {(level,): levels[level] for level in ("warning", "fault")}
        yield _family("alerts", "Open alerts", ["level"], counts)
        groups = {(name,): now for name, now in hub.live.groups.items()}
        rows: dict[tuple[str, str], _Rows] = {
            ("group_age_seconds", "Since its last QC record"): {
                key: now.heard_s and now_s - now.heard_s for key, now in groups.items()
            },
            ("group_processed_seconds_total", "Data processed"): {
                key: now.group_state.processed_s for key, now in groups.items()
            },
            ("group_flags", "Flags that stand"): {
                key: len(now.group_state.flags) for key, now in groups.items()
            },
            ("group_removed_decibels", "By which steep is weaker than sum"): {
                key: now.group_state.removed_db for key, now in groups.items()
            },
            ("group_noise_meters_per_second", "The median channel's RMS"): {
                key: now.status.noise if now.status else None for key, now in groups.items()
            },
        }
        for (name, meaning), values in rows.items():
            yield _family(name, meaning, ["group"], values)
        velocities: _Rows = {
            (name, wave, estimate.status): estimate.value
            for (name,), now in groups.items()
            for wave, estimate in zip(
                "ps", best_velocities(now.group_state, now.estimates), strict=True
            )
        }
        labels = ["group", "wave", "status"]
        yield _family("group_velocity_meters_per_second", "Vp and Vs", labels, velocities)
        yield from self._of_sources()

    def _of_sources(self) -> Iterator[Metric]:
        sources = self._hub.live.links.sources()
        for name, meaning, path in (
            ("silent_seconds", "Since its last block", "silent_s"),
            ("rejected_total", "Unusable messages", "rejected.count"),
            ("lost_frames_total", "Frames that were given up", "lost_frames"),
            ("recorded_bytes", "The size of its recording", "recorded_bytes"),
            ("room_seconds", "Until its disk or budget is used up", "room_s"),
        ):
            values: _Rows = {(key,): attrgetter(path)(source) for key, source in sources.items()}
            yield _family(f"source_{name}", meaning, ["source"], values)


def _family(name: str, meaning: str, labels: list[str], rows: _Rows) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"gradnode_{name}", meaning, labels=labels)
    for key, value in rows.items():
        if value is not None:
            family.add_metric(key, value)
    return family
