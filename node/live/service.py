"""The node process: fetch samples, run each group's pipeline, and serve the reports to the hub."""

import logging
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from threading import Event

from ...protocol.base.errors import InputError
from ...protocol.link.wire import Wire, wait_for
from ...protocol.messages.reports import Finished
from ...protocol.messages.status import Alarm, NodeStatus
from ...protocol.site.keys import link_keys
from ...protocol.site.schema import Site
from ...protocol.storage.folder import (
    WRITE_ERRORS,
    exclusive,
    node_name,
    outbox_path,
    products_path,
    spare_bytes,
)
from ...protocol.storage.log import Log
from ..model.options import Options
from .checkpointer import Checkpointer
from .feeds import Feed, merged
from .fit_process import FitProcess
from .live_group import LiveGroup
from .router import Router
from .uplink import Uplink

_TURN_S = _LULL_S = 0.04  # blocks of one moment come closer together than this
_AHEAD_S = 0.015  # of work ahead at a time: so long a block may have to wait for it
_BUSY_TURN_S = 0.1  # however long the backlog, reports leave this often
_STATUS_INTERVAL_S = 1.0  # as often as the dashboard is redrawn
# Products can be made again from the recording, so they leave it this much of the disk.
_RESERVE_SHARE, _RESERVE_BYTES = 0.1, 10**9
_logger = logging.getLogger(__name__)


def run_node(
    site: Site, group_ids: list[str], options: Options, data_dir: Path, stop: Event
) -> None:
    """With no group named, the node takes all."""
    chosen = [site.group_named(name) for name in dict.fromkeys(group_ids)] or list(site.group)
    if not site.source:
        raise InputError("the site file has no [[source]]: add one for live work")
    if options.calibration and options.calibration.resolve() == (data_dir / "products").resolve():
        raise InputError("the node rewrites the calibration in its products: freeze a copy of them")
    keys = link_keys(site)
    with ExitStack() as stack:
        groups, fitter = [], stack.enter_context(closing(FitProcess()))
        for group in chosen:
            folder = products_path(data_dir, group.id)
            stack.enter_context(exclusive(folder / "node", "a node"))
            groups.append(LiveGroup(site, group, options, folder, fitter))
        router = Router(groups)
        feeds = [
            Feed(one.id, site.serve_address(one), keys, router)
            for one in site.source
            if one.id in router.listeners
        ]
        name = node_name(sorted(set(group_ids)))
        outbox = stack.enter_context(closing(Log(outbox_path(data_dir, name))))
        uplink = Uplink(name, groups, outbox, Wire.dial(site.hub.listen, keys))
        wires = [stack.enter_context(closing(w)) for w in (uplink.wire, *(f.wire for f in feeds))]
        _logger.info("running %d groups, reporting to %s", len(groups), site.hub.listen)
        checkpoints = stack.enter_context(closing(Checkpointer(router)))
        node = _Node(router, feeds, uplink, checkpoints, data_dir)
        while not stop.is_set():
            if not node.turn():
                wait_for(wires, _TURN_S)
        node.save()


class _Node:
    def __init__(
        self,
        router: Router,
        feeds: list[Feed],
        uplink: Uplink,
        checkpoints: Checkpointer,
        data_dir: Path,
    ) -> None:
        self._router, self._feeds, self._uplink, self._data_dir = router, feeds, uplink, data_dir
        self._checkpoints = checkpoints
        self._status_due_s = self._worked_s = 0.0
        self._write_error: Exception | None = None

    def turn(self) -> bool:
        """Whether there was work. With a full disk it waits, and the drivers keep the samples."""
        has_worked = self._take_entries()
        self._worked_s = time.monotonic() if has_worked else self._worked_s
        # By urgency: the checks on epochs are due with the next step, and the rest can wait.
        has_worked = has_worked or self._work_ahead(LiveGroup.check_epoch)
        is_lull = not has_worked and time.monotonic() - self._worked_s >= _LULL_S
        self._store(lambda: self._checkpoint_in_turn(is_lull))
        self._uplink.serve()
        if is_lull:
            has_worked = self._work_ahead(LiveGroup.prepare_model) or self._uplink.send_window()
        if time.monotonic() >= self._status_due_s:
            self._status_due_s = time.monotonic() + _STATUS_INTERVAL_S
            self._uplink.tell(self._status())
            self._uplink.send_window()  # even if there is never a lull
        return has_worked

    def save(self) -> None:
        """Store the reports, and then every group's checkpoint."""
        self._store(self._checkpoint_all)

    def _take_entries(self) -> bool:
        for feed in self._feeds:
            feed.refill()
        has_taken, until_s = False, time.monotonic() + _BUSY_TURN_S
        for entry in merged(self._feeds) if self._uplink.is_stored else ():
            published = self._router.route(entry)
            self._uplink.publish(published)
            has_taken = True
            if any(isinstance(one, Finished) for one in published):
                self._uplink.publish(self._router.complete())
                self.save()
            if time.monotonic() > until_s:
                break
        self._uplink.publish(self._router.complete())
        return has_taken

    def _store(self, checkpoint: Callable[[], None]) -> None:
        try:
            was_stuck = self._write_error and not self._uplink.is_stored
            self._uplink.store()
            self._write_error = None if was_stuck else self._write_error
            checkpoint()
        except WRITE_ERRORS as error:
            if not self._write_error:
                _logger.error("cannot write under %s: %s", self._data_dir, error)
            self._write_error = error

    def _checkpoint_in_turn(self, is_lull: bool) -> None:
        if self._checkpoints.collect():
            self._write_error = None
        self._checkpoints.begin(is_lull)

    def _checkpoint_all(self) -> None:
        self._checkpoints.save()
        self._write_error = None

    def _work_ahead(self, work: Callable[[LiveGroup], bool]) -> bool:
        """For several groups at a time, as a turn has its own cost. Whether there was any."""
        has_worked, until_s = False, time.monotonic() + _AHEAD_S
        for live in self._router.groups:
            has_worked |= work(live)
            if time.monotonic() > until_s:
                break
        return has_worked

    def _status(self) -> NodeStatus:
        has_room = spare_bytes(self._data_dir, _RESERVE_SHARE, _RESERVE_BYTES) > 0
        for live in self._router.groups:
            live.keeps_products = has_room
        alarms = []
        errors = [self._write_error, *(live.write_error for live in self._router.groups)]
        if error := next(filter(None, errors), None):
            message = f"The node cannot write under {self._data_dir} ({error}): free its disk"
            alarms.append(Alarm("disk_full", message))
        elif not has_room:
            message = (
                f"The disk of {self._data_dir} is nearly full, so products are not being kept: "
                "free it. They can be made again from the recording"
            )
            alarms.append(Alarm("disk_low", message, "warning"))
        sources = tuple(feed.status() for feed in self._feeds)
        flows = {one.id: feed.flow() for one, feed in zip(sources, self._feeds, strict=True)}
        return NodeStatus(
            name=self._uplink.name,
            groups=tuple(live.status(flows) for live in self._router.groups),
            sources=sources,
            rejected=self._uplink.wire.rejections.report(),
            unsent_reports=self._uplink.unsent_reports,
            alarms=tuple(alarms),
            time_ns=time.time_ns(),
        )
