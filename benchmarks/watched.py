"""Blocks through a node's pipelines and a hub's alerts, in one process and on a made-up clock.

They start with the first block. Tests use this too.
"""

import tempfile
import time
from collections import deque
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple
from unittest import mock

from gradnode.hub.alerts.alert_store import AlertStore
from gradnode.hub.alerts.monitor import AlertMonitor
from gradnode.hub.alerts.verdict import verdict_on
from gradnode.hub.state.site_state import SiteState
from gradnode.hub.store.database import open_hub_database
from gradnode.node.live.arrivals import Flow
from gradnode.node.live.latency import LatencyMonitor
from gradnode.node.model.options import Options
from gradnode.node.pipeline import GroupPipeline
from gradnode.protocol.base.blocks import Block
from gradnode.protocol.base.rhythm import Rhythm
from gradnode.protocol.base.units import MAX_TIME_NS
from gradnode.protocol.messages.status import NodeStatus, Rejected, SourceStatus

from .runs import START_NS, Outputs

_LINK_S = 0.1


class Sent(NamedTuple):
    """A block, and when it reaches the node: in seconds from `START_NS`."""

    at_s: float
    block: Block
    source: str = "rack"

    @classmethod
    def on_time(cls, block, source="rack"):
        return cls((block.end_ns - START_NS) / 1e9 + _LINK_S, block, source)


@dataclass
class Watched:
    outputs: dict
    """By group."""
    verdicts: list = field(default_factory=list)
    """One for each second."""
    alerts: list = field(default_factory=list)
    """All that opened, the oldest first."""


def watch(site, sent, makes_products=False, observer=None, leads_s=(0, 0), unnamed=()):
    """`observer` is called each second with the time and the alerts' store.

    `leads_s` are the errors of the node's clock and of the hub's.
    """
    sent, reports, result = sorted(sent, key=lambda one: one.at_s), [], Watched({})
    for group in site.group:
        result.outputs[group.id], timed = _run_group(site, group, sent, makes_products)
        reports += timed
    events = deque(sorted([*sent, *reports], key=lambda one: one[0]))
    clock, first_s = _Clock(), int(sent[0].at_s)
    clock.now_s, result.verdicts = first_s, ["waiting"] * first_s
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(open_hub_database(Path(folder) / "hub.sqlite")) as database,
        mock.patch("time.monotonic", clock.monotonic),
        mock.patch("time.time_ns", clock.time_ns),
    ):
        node, live, store = _Node(site, unnamed), SiteState(site), AlertStore(database)
        monitor = AlertMonitor(site, live, store)
        for second in range(first_s, int(sent[-1].at_s) + 1):
            clock.lead_s = leads_s[0]
            while events and events[0][0] <= second:
                clock.now_s = events[0][0]
                node.take(events.popleft(), live)
            clock.now_s = second
            status, clock.lead_s = node.status(), leads_s[1]
            live.links.update(status)
            for group in status.groups:
                live.update_status(group)
            if observer:
                observer(second, store)
            monitor.update()
            result.verdicts.append(verdict_on(monitor.states, monitor.open_alerts).state)
        result.alerts = store.past(MAX_TIME_NS, -MAX_TIME_NS, MAX_TIME_NS, 10_000)[::-1]
    return result


def _run_group(site, group, sent, makes_products):
    """The outputs, and each QC record with the arrival that released it."""
    pipeline, released_s = GroupPipeline(site, group, Options(), is_live=True), {}
    pipeline.makes_products = makes_products

    def steps():
        for number, (at_s, block, _) in enumerate(sent):
            for step in pipeline.aligner.push(block, number):
                released_s[step.grid.time_ns(step.stop_index)] = at_s
                yield step

    outputs = Outputs.of(pipeline.run(steps()), pipeline.group_state())
    return outputs, [(released_s[quality.end_ns], quality) for quality in outputs.qualities]


class _Clock:
    now_s = lead_s = 0.0

    def monotonic(self):
        return self.now_s

    def time_ns(self):
        return START_NS + round((self.now_s + self.lead_s) * 1e9)


class _Node:
    """What a node and its drivers know by their clocks."""

    def __init__(self, site, unnamed):
        self._monitors = {
            group.id: LatencyMonitor(group, site.limits, site.max_wait, is_live=True)
            for group in site.group
        }
        self._owners = {name: group.id for group in site.group for name in group.channels}
        self._sources, self._unnamed = {}, tuple(unnamed)

    def take(self, event, live):
        if not isinstance(event, Sent):
            self._monitors[event[1].group].add(event[1])
            live.update(event[1])
            live.episodes.add(event[1], is_recent=True)
            return
        block = event.block
        rhythm = self._sources.get(event.source, (0, None))[1] or Rhythm(len(self._owners))
        rhythm.hear(block, len(block.channels))
        self._sources[event.source] = event.at_s, rhythm
        for name in {self._owners.get(channel) for channel in block.channels} - {None}:
            self._monitors[name].hear(block, event.source)

    def status(self):
        flows = {
            name: Flow(time.monotonic() - heard_s, rhythm.record_s, self._unnamed)
            for name, (heard_s, rhythm) in self._sources.items()
        }
        return NodeStatus(
            name="node",
            groups=tuple(one.status(flows, is_finished=False) for one in self._monitors.values()),
            sources=tuple(SourceStatus(id=name, address="") for name in flows),
            rejected=Rejected(),
            unsent_reports=0,
            alarms=(),
            time_ns=time.time_ns(),
        )
