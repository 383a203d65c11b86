"""The hub process: one thread takes reports, one keeps the books, and one serves the web."""

import asyncio
import logging
import time
from contextlib import ExitStack, closing
from pathlib import Path
from threading import Event

from aiohttp import web

from ...protocol.base.errors import InputError
from ...protocol.base.units import SECOND_NS
from ...protocol.link.wire import Wire
from ...protocol.site.addresses import split_address
from ...protocol.site.keys import http_token, link_keys
from ...protocol.site.schema import Site
from ...protocol.storage.folder import exclusive, hub_path
from ..state.board import Board
from ..store.store import Store
from ..web.routes import make_application
from .desk import Desk
from .intake import Intake

_logger = logging.getLogger(__name__)


def run_hub(site: Site, data_dir: Path, stop: Event) -> None:
    keys, token, path = link_keys(site), http_token(site), hub_path(data_dir)
    with ExitStack() as stack:
        stack.enter_context(exclusive(path, "a hub"))
        store = stack.enter_context(closing(Store(path)))
        wire = stack.enter_context(closing(Wire.listen(site.hub.listen, keys)))
        board = Board(site)
        for report, received_ns in store.latest():
            if report.group in board.groups:  # it is stale even if the clock has been set back
                age_s = (time.time_ns() - received_ns) / SECOND_NS
                board.update(report, max(age_s, site.limits.silence))
        desk = stack.enter_context(closing(Desk(site, board, path)))
        asyncio.run(_serve(desk, make_application(desk, token), Intake(wire, store, desk), stop))


async def _serve(desk: Desk, application: web.Application, intake: Intake, stop: Event) -> None:
    addresses = desk.site.hub
    runner = web.AppRunner(application, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, *split_address(addresses.http)).start()
        except OSError as error:
            raise InputError(
                f"cannot serve on {addresses.http}: {error.strerror}; stop the program that "
                "holds it, or change `http` under [hub] in the site file"
            ) from error
        _logger.info("serving http://%s/, taking reports on %s", addresses.http, addresses.listen)
        tasks = [
            asyncio.create_task(job) for job in (asyncio.to_thread(intake.run, stop), desk.run())
        ]
        # A hub that has lost either must end, and not go on showing an old picture.
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        done.pop().result()
    finally:
        stop.set()
        await runner.cleanup()
