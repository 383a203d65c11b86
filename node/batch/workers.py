"""Where the parts of a run are done: here, on this machine's cores, or on a Dask cluster."""

import copy
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, ProcessPoolExecutor, as_completed
from dataclasses import dataclass
from importlib import import_module
from typing import Any, Protocol

from ...protocol.base.errors import InputError
from ...protocol.formats.data_files import DataFiles
from .work import UNFINISHED, Work

_CONNECT_TIMEOUT_S = 10  # a scheduler that runs answers at once
_RESUME = "The same command goes on with the groups that are left"

Advance = Callable[[int], None]
Task = Callable[[DataFiles, Advance], None]
"""Writes its results under the output folder, and says how many more samples are done."""


class Workers(Protocol):
    """Runs tasks in any order."""

    def count(self) -> int:
        """How many can run at once."""

    def run(self, work: Work, files: DataFiles, tasks: Sequence[Task]) -> Iterator[int]:
        """The place of each task, as it is finished."""


@dataclass(frozen=True)
class Cores:
    """Processes on this machine."""

    processes: int

    def count(self) -> int:
        """As many as were asked for."""
        return self.processes

    def run(self, work: Work, files: DataFiles, tasks: Sequence[Task]) -> Iterator[int]:
        """Forked, so that they begin with all imported and indexed. No other thread may run."""
        count, context = min(self.processes, len(tasks)), multiprocessing.get_context("fork")
        pool = ProcessPoolExecutor(count, context, _inherit, (files, tasks))
        try:
            futures = [pool.submit(_run_inherited, number) for number in range(len(tasks))]
            yield from (future.result() for future in as_completed(futures))
        except BrokenExecutor as error:
            raise OSError(f"a worker was killed: is memory short? {_RESUME}") from error
        finally:
            for worker in multiprocessing.active_children():
                worker.terminate()
            pool.shutdown(cancel_futures=True)


@dataclass(frozen=True)
class Cluster:
    """Dask's workers. It runs a lost worker's tasks again."""

    address: str

    def count(self) -> int:
        """Its threads at this moment. One that has none yet is taken to get two."""
        with self._client() as client:
            return int(sum(client.nthreads().values())) or 2

    def run(self, work: Work, files: DataFiles, tasks: Sequence[Task]) -> Iterator[int]:
        """The index of the files is sent once, and again only if it is lost."""
        distributed = import_module("distributed")
        with self._client() as client:
            shared = client.submit(_same, _Shared(work, files, tasks), pure=False)
            futures = [client.submit(_run_shared, shared, n, pure=False) for n in range(len(tasks))]
            try:
                yield from (future.result() for future in distributed.as_completed(futures))
            except (distributed.KilledWorker, CancelledError) as error:
                raise OSError(f"the cluster gave up: {error}. {_RESUME}") from error

    def _client(self) -> Any:
        try:
            distributed = import_module("distributed")
        except ImportError as error:
            raise InputError("--scheduler needs Dask: pip install 'gradnode[cluster]'") from error
        try:
            return distributed.Client(self.address, timeout=_CONNECT_TIMEOUT_S)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {self.address}: {error}") from error


class _Shared:
    """Not a dataclass, which Dask would take apart."""

    def __init__(self, work: Work, files: DataFiles, tasks: Sequence[Task]) -> None:
        self.work, self.files, self.tasks = work, files, tasks


_inherited: list[tuple[DataFiles, Sequence[Task]]] = []


def _inherit(files: DataFiles, tasks: Sequence[Task]) -> None:
    """A worker ends with its parent, however that ends, and leaves Ctrl-C to it."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
    _inherited.append((files, tasks))


def _run_inherited(number: int) -> int:
    files, tasks = _inherited[0]
    tasks[number](files, lambda _: None)
    return number


def _same(shared: _Shared) -> _Shared:
    return shared


def _run_shared(shared: _Shared, number: int) -> int:
    if not (shared.work.out / UNFINISHED).is_dir():
        raise InputError(
            f"a worker cannot see {shared.work.out}: it needs a folder that all machines share"
        )
    shared.work.digest()  # names a file that this worker cannot see
    # A copy of its own, as Dask's threads must not share a reader.
    shared.tasks[number](copy.deepcopy(shared.files), lambda _: None)
    return number
