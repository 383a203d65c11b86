"""A process that runs a node's fits with whatever time the samples leave over.

It reads jobs from its standard input, so it ends with the node, however that ends.
"""

import logging
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from importlib import import_module
from itertools import count
from queue import PriorityQueue
from typing import Any

_NICENESS = 19  # the lowest priority, so that a fit never holds up a sample
_logger = logging.getLogger(__name__)


class FitProcess:
    """A fit that is not ready when it is due runs in the node itself, with the same result.

    So the process may be slow, starved or killed, and nothing is lost but time.
    """

    def __init__(self) -> None:
        self._futures: dict[object, Future[object]] = {}
        self._waiting = PriorityQueue[tuple[int, int, Callable[[], object], Future[object]]]()
        self._order = count()  # for jobs that are due together
        self._thread = ThreadPoolExecutor(1, "fits")
        self._child, self._is_closing = _new_child(), False

    def start(self, owner: object, job: Callable[[], object], due_step: int) -> None:
        """Begin a job, in place of any other of this owner's. The soonest due goes first."""
        self.take(owner)
        future = self._futures[owner] = Future()
        self._waiting.put((due_step, next(self._order), job, future))
        self._thread.submit(self._run_soonest)

    def is_ready(self, owner: object) -> bool:
        """Whether this owner's job has ended."""
        return owner in self._futures and self._futures[owner].done()

    def take(self, owner: object) -> Any:
        """The result if it is ready. Otherwise None: the job is given up, and the owner runs it."""
        future = self._futures.pop(owner, None)
        if future is None or future.cancel() or not future.done():
            return None
        return future.result()

    def close(self) -> None:
        """End the process. The jobs that it had are in the checkpoints."""
        self._is_closing = True
        if self._child:
            self._child.kill()
        self._thread.shutdown(cancel_futures=True)
        self._end_child()

    def _run_soonest(self) -> None:
        *_, job, future = self._waiting.get()
        if future.set_running_or_notify_cancel():
            future.set_result(self._ask(job))

    def _ask(self, job: Callable[[], object]) -> object:
        if not (self._child and self._child.stdin and self._child.stdout):
            return None
        try:
            self._child.stdin.write(pickle.dumps(job, pickle.HIGHEST_PROTOCOL))
            self._child.stdin.flush()
            result: object = pickle.load(self._child.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            if not self._is_closing:
                _logger.warning("the process for fits has died; starting another")
                self._end_child()
                self._child = _new_child()
            return None
        return result

    def _end_child(self) -> None:
        if self._child:
            with suppress(OSError), self._child:  # which closes its pipes, and waits for it
                self._child.kill()


def _new_child() -> "subprocess.Popen[bytes] | None":
    """In a process group of its own, so that Ctrl-C is left to the node."""
    command, pipe = [sys.executable, "-P", "-m", __name__], subprocess.PIPE
    try:
        return subprocess.Popen(command, stdin=pipe, stdout=pipe, process_group=0)
    except OSError as error:
        _logger.warning("cannot start a process for fits (%s); they run in the node", error)
        return None


def _serve() -> None:
    import_module("..estimate.estimation", __package__)  # now, while it still has its share of time
    os.nice(_NICENESS)
    with suppress(OSError):  # lower still, where the kernel allows it
        os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
    with suppress(EOFError, BrokenPipeError, pickle.UnpicklingError):
        while True:
            result = pickle.load(sys.stdin.buffer)()
            sys.stdout.buffer.write(pickle.dumps(result, pickle.HIGHEST_PROTOCOL))
            sys.stdout.buffer.flush()
    os._exit(0)  # the node has gone, and what is left in the buffer cannot be flushed


if __name__ == "__main__":
    _serve()
