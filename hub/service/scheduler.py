"""The hub's timer: it detects shots, thins the past and refreshes the alerts, in turn."""

import asyncio
import time
from contextlib import suppress

from ...protocol.base.units import MAX_TIME_NS
from ...protocol.messages.shots import WindowRequest
from ...protocol.storage.folder import WRITE_ERRORS, spare_bytes
from ..web.backend import Backend

_SHORTEST_PAUSE_S = 0.25  # a fault shows at once to the eye
_LONGEST_PAUSE_S = 0.75  # a large site's overview still comes about once a second
_PAUSE_OVER_WORK = 5  # a ratio of times: it leaves most of the thread to the routes' queries
# With less free than the smaller of these, thin early, to leave the disk to the recordings.
_RESERVE_SHARE, _RESERVE_BYTES = 0.2, 20 * 10**9


class Scheduler:
    """Runs the periodic work on the database's thread, less often as it takes longer."""

    def __init__(self, hub: Backend) -> None:
        self._hub = hub
        self.window_requests: list[WindowRequest] = []
        """What to ask the nodes for. It is replaced whole, so any thread may read it."""
        self._turn()  # so that the first viewer finds an overview

    async def run(self) -> None:
        """Ends only by an error, or by being cancelled."""
        while True:
            began_s = time.monotonic()
            await self._hub.database.call(self._turn)
            pause_s = _PAUSE_OVER_WORK * (time.monotonic() - began_s)
            await asyncio.sleep(max(_SHORTEST_PAUSE_S, min(_LONGEST_PAUSE_S, pause_s)))

    def _turn(self) -> None:
        hub = self._hub
        with suppress(*WRITE_ERRORS):  # the receiver raises the alarm
            hub.shots.detect()
            spare = spare_bytes(hub.database.path.parent, _RESERVE_SHARE, _RESERVE_BYTES)
            hub.history.thin(hub.site.history, is_short_of_disk=spare < 0)
        self.window_requests = hub.shots.pending_requests(
            {
                name: MAX_TIME_NS if now.is_finished else now.data_end_ns or 0
                for name, now in hub.live.groups.items()
                if hub.live.links.node_of[name]
            }
        )
        hub.refresh()
