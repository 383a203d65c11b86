"""One connection to the database, on a thread of its own, so that no query blocks the web."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from .database import open_hub_database

Result = TypeVar("Result")


class DatabaseThread:
    """Once the hub serves, `connection` and whatever holds it may be used only through `call`."""

    def __init__(self, path: Path) -> None:
        self.path, self.connection = path, open_hub_database(path)
        self._thread = ThreadPoolExecutor(1, "database")

    async def call(self, work: Callable[[], Result]) -> Result:
        """Runs `work` after all that was handed in before it, so it needs no lock."""
        return await asyncio.get_running_loop().run_in_executor(self._thread, work)

    def finish(self) -> None:
        """Waits for the work in hand. The connection is then the caller's to use."""
        self._thread.shutdown()

    def close(self) -> None:
        """Lets the work in hand end first."""
        self.finish()
        self.connection.close()
