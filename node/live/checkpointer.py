"""Checkpoints in turn, with the wait for the disk on a thread of its own."""

import time
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import cycle

from .live_group import LiveGroup
from .router import Router

_INTERVAL_S = 10.0  # for each group: more often wears the card; less often slows a restart
_PATIENCE_S = 1.0  # so long a checkpoint waits for a lull, and no more are made up for


class Checkpointer:
    """Call `begin` and `save` only when every report so far is safe in the outbox."""

    def __init__(self, router: Router) -> None:
        self._router, self._turns = router, cycle(router.groups)
        self._due_s = time.monotonic() + _INTERVAL_S
        self._pool = ThreadPoolExecutor(1, "checkpoints")
        self._writing: dict[LiveGroup, Future[None]] = {}

    def begin(self, is_lull: bool) -> None:
        """Of the group whose turn has come, if any. A slow disk only makes checkpoints rarer."""
        now_s = time.monotonic()
        if now_s < self._due_s + (0 if is_lull else _PATIENCE_S):
            return
        self._due_s = max(self._due_s, now_s - 2 * _PATIENCE_S)
        self._due_s += _INTERVAL_S / len(self._router.groups)
        if (live := next(self._turns)) not in self._writing:
            self._writing[live] = self._pool.submit(self._router.draft_checkpoint(live))

    def collect(self) -> bool:
        """Whether any has reached the disk since the last call. Raises what stopped one."""
        ended = [live for live, writing in self._writing.items() if writing.done()]
        for live in ended:
            self._writing.pop(live).result()
        return bool(ended)

    def save(self) -> None:
        """Of every group, now."""
        self._pool.submit(int).result()  # those under way end first, and these replace them
        self._writing = {}
        for live in self._router.groups:
            self._router.draft_checkpoint(live)()

    def close(self) -> None:
        """Waits for those under way."""
        self._pool.shutdown()
