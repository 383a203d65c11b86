"""The hub process: one thread takes reports, and another serves the web."""

import asyncio
import logging
from contextlib import ExitStack, closing
from pathlib import Path
from threading import Event

from aiohttp import web

from ..protocol.errors import InputError
from ..protocol.keys import http_token, link_keys
from ..protocol.site import Site
from ..protocol.storage import exclusive, hub_path
from ..protocol.wire import Wire
from .board import Board, age_s
from .intake import Intake
from .routes import make_application
from .store import Store

_logger = logging.getLogger(__name__)


def run_hub(site: Site, data_dir: Path, stop: Event) -> None:
    keys, token = link_keys(site), http_token(site)
    with ExitStack() as stack:
        stack.enter_context(exclusive(hub_path(data_dir), "a hub"))
        store = stack.enter_context(closing(Store(hub_path(data_dir))))
        wire = stack.enter_context(closing(Wire.listen(site.hub.listen, keys)))
        board = Board(site)
        for report, received_ns in store.latest():
            if report.group in board:
                board.update(report, age_s(received_ns))
        application = make_application(site, board, token)
        asyncio.run(_serve(site, application, Intake(wire, store, board), stop))


async def _serve(site: Site, application: web.Application, intake: Intake, stop: Event) -> None:
    runner = web.AppRunner(application, access_log=None, shutdown_timeout=1)
    await runner.setup()
    host, port = site.hub.http.rsplit(":", 1)
    try:
        try:
            await web.TCPSite(runner, host, int(port)).start()
        except OSError as error:
            raise InputError(
                f"cannot serve on {site.hub.http}: {error.strerror}; stop the program that "
                "holds it, or change `http` under [hub] in the site file"
            ) from error
        _logger.info("serving http://%s/, taking reports on %s", site.hub.http, site.hub.listen)
        await asyncio.to_thread(intake.run, stop)
    finally:
        await runner.cleanup()
