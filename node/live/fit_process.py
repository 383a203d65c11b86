"""A process that runs a node's fits with whatever time the samples leave over.

It reads jobs from its standard input, so it ends with the node, however that ends.
"""

import logging
import os
import pickle
import subprocess
import sys
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress

from ..estimate.fit_job import FitJob, Learning, Result, Subject, run_job

_NICENESS = 19  # the lowest priority, so that a fit never holds up a sample
_logger = logging.getLogger(__name__)


class FitProcess:
    """A fit that is not ready when it is due runs in the node itself, with the same result.

    So the process may be slow, starved or killed, and nothing is lost but time.
    """

    def __init__(self) -> None:
        self._futures: dict[object, Future[Result | None]] = {}
        self._thread = ThreadPoolExecutor(1, "fits")
        self._child, self._is_closing = _new_child(), False

    def start(self, owner: object, subject: Subject, learning: Learning, job: FitJob) -> None:
        """Begin a job, in place of any other of this owner's."""
        self.take(owner)
        self._futures[owner] = self._thread.submit(self._ask, subject, learning, job)

    def is_ready(self, owner: object) -> bool:
        """Whether this owner's job has ended."""
        return owner in self._futures and self._futures[owner].done()

    def take(self, owner: object) -> Result | None:
        """The result if it is ready. Otherwise the job is given up, and the owner runs it."""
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

    def _ask(self, subject: Subject, learning: Learning, job: FitJob) -> Result | None:
        if not (self._child and self._child.stdin and self._child.stdout):
            return None
        try:
            self._child.stdin.write(pickle.dumps((subject, learning, job), pickle.HIGHEST_PROTOCOL))
            self._child.stdin.flush()
            result: Result = pickle.load(self._child.stdout)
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
    os.nice(_NICENESS)
    with suppress(OSError):  # lower still, where the kernel allows it
        os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
    with suppress(EOFError, BrokenPipeError, pickle.UnpicklingError):
        while True:
            result = run_job(*pickle.load(sys.stdin.buffer))
            sys.stdout.buffer.write(pickle.dumps(result, pickle.HIGHEST_PROTOCOL))
            sys.stdout.buffer.flush()
    os._exit(0)  # the node has gone, and what is left in the buffer cannot be flushed


if __name__ == "__main__":
    _serve()
