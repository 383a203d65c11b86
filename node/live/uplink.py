"""The node's link to the hub: reports through the outbox, and previews only when asked for."""

import time
from collections import defaultdict
from collections.abc import Iterable

from ...protocol.link.delivery import Present, Sender
from ...protocol.link.wire import Wire
from ...protocol.messages.codec import HUB_ASIDES, NODE_ASIDES, NODE_ENTRIES, NodeAside
from ...protocol.messages.reports import Finished, Preview, Trigger
from ...protocol.messages.shots import WindowRequest
from ...protocol.messages.status import Watch
from ...protocol.storage.log import Log
from .live_group import LiveGroup, Published

_PRESENT_BYTES = 8 * 2**20  # of latest reports, sent ahead of a backlog: half a message's limit
_WATCH_LAPSES_S = 5.0  # the hub repeats its wish more often, for as long as anyone looks
_DISCARD_INTERVAL_S = 2.0  # each discard waits for the disk, and none is urgent
_MOST_WANTED_WINDOWS = 256  # the hub asks again for those that did not fit


class Uplink:
    """Serves all the groups of one node."""

    def __init__(self, name: str, groups: list[LiveGroup], outbox: Log, wire: Wire) -> None:
        self.name, self.wire, self._outbox = name, wire, outbox
        self._sender = Sender(name, outbox, wire, self._present)
        self._groups = {live.group.id: live for live in groups}
        self._unstored: list[bytes] = []
        self._wanted: dict[tuple[int, str], WindowRequest] = {}
        self._discarded, self._discard_due_s = 0, 0.0
        self._latest: dict[str, dict[type, tuple[float, bytes]]] = defaultdict(dict)
        self._watched: list[LiveGroup] = []
        self._watched_until_s = 0.0

    @property
    def is_stored(self) -> bool:
        """Whether every report is safe in the outbox."""
        return not self._unstored

    @property
    def unsent_reports(self) -> int:
        """How many the hub has not yet stored."""
        return self._outbox.newest - self._sender.acknowledged

    def publish(self, published: Iterable[Published]) -> None:
        """Previews go at once, and reports wait for `store`."""
        now_s = time.monotonic()
        for one in published:
            if isinstance(one, Preview):
                self.tell(one)
                continue
            self._unstored.append(NODE_ENTRIES.encode(one))
            if isinstance(one, Finished):
                self._latest.pop(one.group, None)
            elif not isinstance(one, Trigger):
                self._latest[one.group][type(one)] = now_s, self._unstored[-1]

    def store(self) -> None:
        """Put what is published on the disk. If it raises, nothing is lost: call it again."""
        if self._sender.acknowledged > self._discarded and time.monotonic() > self._discard_due_s:
            self._outbox.discard_through(self._sender.acknowledged)
            self._discarded = self._sender.acknowledged
            self._discard_due_s = time.monotonic() + _DISCARD_INTERVAL_S
        self._outbox.append(self._unstored)
        self._unstored = []

    def serve(self) -> None:
        """Answer what the hub has asked for."""
        self._sender.serve()
        if self._watched and time.monotonic() > self._watched_until_s:
            self._watch([])
        for _, request in self._sender.asides(HUB_ASIDES):
            groups = [self._groups[name] for name in request.groups if name in self._groups]
            if not isinstance(request, Watch):
                room = _MOST_WANTED_WINDOWS - len(self._wanted)
                self._wanted |= {(request.shot_id, g.group.id): request for g in groups[:room]}
                continue
            self._watch(groups)
            self._watched_until_s = time.monotonic() + _WATCH_LAPSES_S
            self._tell_all(live.spectra() for live in groups)
            for name in filter(self._groups.__contains__, request.afresh):
                self._tell_all(self._groups[name].recent_previews())

    def send_window(self) -> bool:
        """Cut one of the windows that the hub has asked for, if any."""
        if not self._wanted:
            return False
        key = next(iter(self._wanted))
        self._tell_all([self._groups[key[1]].window(self._wanted.pop(key))])
        return True

    def tell(self, aside: NodeAside) -> None:
        """Send what may be lost, beside the log."""
        self._sender.tell(NODE_ASIDES.encode(aside))

    def _watch(self, groups: list[LiveGroup]) -> None:
        for live in self._watched:
            live.is_watched = False
        for live in groups:
            live.is_watched = True
        self._watched = groups

    def _tell_all(self, asides: Iterable[NodeAside | None]) -> None:
        for aside in filter(None, asides):
            self.tell(aside)

    def _present(self) -> Present:
        present, size_bytes = Present(), 0
        for at_s, raw in (one for kinds in self._latest.values() for one in kinds.values()):
            if (size_bytes := size_bytes + len(raw)) < _PRESENT_BYTES:
                present.append((time.monotonic() - at_s, raw))
        return present
