"""The last few seconds of traces, of those groups that a viewer has open."""

import re
import threading
import time
from collections import deque

from ...protocol.base.errors import MessageError
from ...protocol.messages.reports import Preview, kept_previews
from ...protocol.messages.shots import PRODUCT_NAME
from ...protocol.site.schema import Site

_WATCHED_FOR_S = 3.0  # outlasts a page's reload, and then spares the network
_TRACE_KEY = re.compile(rf"{PRODUCT_NAME}\.[A-Z]")


class PreviewBuffer:
    """Numbers the previews as they come, so that each viewer can read on at its own pace."""

    def __init__(self, site: Site) -> None:
        self._kept = {group.id: kept_previews(site.band_of(group)) for group in site.group}
        self._lock = threading.Lock()
        self._serial = 0
        self._watched: dict[str, tuple[float, deque[tuple[int, Preview]]]] = {}

    def add(self, preview: Preview) -> None:
        """Kept only if its group is watched. A malformed key raises MessageError."""
        for key in preview.traces:
            if not _TRACE_KEY.fullmatch(key):
                raise MessageError(f"{key!r:.40} is not a preview's key like 'up.Z'")
        with self._lock:
            if preview.group in self._watched:
                self._serial += 1
                self._watched[preview.group][1].append((self._serial, preview))

    def watched(self) -> dict[str, bool]:
        """The groups whose previews someone reads, and whether any is at hand."""
        with self._lock:
            recent_s = time.monotonic() - _WATCHED_FOR_S
            self._watched = {name: one for name, one in self._watched.items() if one[0] > recent_s}
            return {name: bool(previews) for name, (_, previews) in self._watched.items()}

    def read(self, group_id: str, after_serial: int) -> list[tuple[int, Preview]]:
        """Those after that number, with their own. Reading is what keeps a group watched."""
        with self._lock:
            _, kept = self._watched.get(group_id) or (0, deque(maxlen=self._kept[group_id]))
            self._watched[group_id] = time.monotonic(), kept
            return [item for item in kept if item[0] > after_serial]
