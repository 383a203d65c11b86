"""A process that runs a node's fits with whatever time the samples leave over."""

import logging
import multiprocessing
import os
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from contextlib import suppress

from ..estimate.fit_job import FitJob, Learning, Result, Subject, run_job
from ..model.children import end_with_parent

_NICENESS = 19  # the lowest priority, so that a fit never holds up a sample
_logger = logging.getLogger(__name__)


class FitProcess:
    """A fit that is not ready when it is due runs in the node itself, with the same result.

    So the process may be slow, starved or killed, and nothing is lost but time.
    """

    def __init__(self) -> None:
        self._futures: dict[object, Future[Result]] = {}
        self._pool = _new_pool()

    def start(self, owner: object, subject: Subject, learning: Learning, job: FitJob) -> None:
        """Begin a job, in place of any other of this owner's."""
        self.take(owner)
        if self._pool is None:
            return
        try:
            self._futures[owner] = self._pool.submit(run_job, subject, learning, job)
        except BrokenExecutor:
            _logger.warning("the process for fits has died; starting another")
            self._pool.shutdown(wait=False)
            self._pool = _new_pool()

    def is_ready(self, owner: object) -> bool:
        """Whether this owner's job has ended."""
        return owner in self._futures and self._futures[owner].done()

    def take(self, owner: object) -> Result | None:
        """The result if it is ready. Otherwise the job is given up, and the owner runs it."""
        future = self._futures.pop(owner, None)
        if future is None or future.cancel() or not future.done() or future.exception():
            return None
        return future.result()

    def close(self) -> None:
        """End the process. The jobs that it had are in the checkpoints."""
        for child in multiprocessing.active_children():
            child.kill()
        if self._pool:
            self._pool.shutdown(cancel_futures=True)


def _new_pool() -> ProcessPoolExecutor | None:
    try:
        pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _begin)
        pool.submit(int)  # starts the process now, and not when the first samples come
    except (OSError, NotImplementedError) as error:
        _logger.warning("cannot start a process for fits (%s); they run in the node", error)
        return None
    return pool


def _begin() -> None:
    end_with_parent()
    os.nice(_NICENESS)
    with suppress(OSError):  # lower still, where the kernel allows it
        os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
