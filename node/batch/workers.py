"""Groups shared out over this machine's cores, or over a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, CancelledError, ProcessPoolExecutor, as_completed
from importlib import import_module

from ...protocol.base.errors import InputError
from .span_job import Work, run_group_elsewhere

_CONNECT_TIMEOUT_S = 10
_RESUME = "The same command goes on with the groups that are left"


def on_cores(count: int, work: Work, job: str, numbers: list[int]) -> Iterator[int]:
    """The groups' numbers, as they are finished."""
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(min(count, len(numbers)), context, _end_with_parent)
    try:
        futures = [pool.submit(run_group_elsewhere, work, job, number) for number in numbers]
        yield from (future.result() for future in as_completed(futures))
    except BrokenExecutor as error:
        raise OSError(f"a worker was killed: is memory short? {_RESUME}") from error
    finally:
        for worker in multiprocessing.active_children():
            worker.terminate()
        pool.shutdown(cancel_futures=True)


def on_cluster(address: str, work: Work, job: str, numbers: list[int]) -> Iterator[int]:
    """Dask runs a lost worker's groups again."""
    try:
        distributed = import_module("distributed")
    except ImportError as error:
        raise InputError("--scheduler needs Dask: pip install 'gradnode[cluster]'") from error
    try:
        client = distributed.Client(address, timeout=_CONNECT_TIMEOUT_S)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from error
    with client:
        shared = client.submit(_same, work, pure=False)  # sent once, and made again if it is lost
        futures = [client.submit(run_group_elsewhere, shared, job, n, pure=False) for n in numbers]
        try:
            yield from (future.result() for future in distributed.as_completed(futures))
        except (distributed.KilledWorker, CancelledError) as error:
            raise OSError(f"the cluster gave up: {error}. {_RESUME}") from error


def _same(work: Work) -> Work:
    return work


def _end_with_parent() -> None:
    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
