"""The hub process: one thread takes reports, one queries the database, and one serves the web."""

import asyncio
import logging
import time
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from threading import Event

from aiohttp import web

from ...protocol.base.errors import InputError
from ...protocol.base.units import SECOND_NS
from ...protocol.link.wire import Wire
from ...protocol.messages.reports import Quality
from ...protocol.site.addresses import split_address
from ...protocol.site.keys import http_token, link_keys
from ...protocol.site.schema import Site
from ...protocol.storage.folder import WRITE_ERRORS, exclusive, hub_path
from ..state.site_state import SiteState
from ..store.database import write_fact
from ..store.database_thread import DatabaseThread
from ..store.record_store import RecordStore
from ..web.backend import Backend
from ..web.routes import make_application
from .node_receiver import NodeReceiver
from .scheduler import Scheduler

_logger = logging.getLogger(__name__)


def run_hub(site: Site, data_dir: Path, stop: Event) -> None:
    """Serves until `stop` is set. Raises InputError if its folder or an address is taken."""
    keys, token, path = link_keys(site), http_token(site), hub_path(data_dir)
    with ExitStack() as stack:
        stack.enter_context(exclusive(path, "a hub"))
        store = stack.enter_context(closing(RecordStore(path)))
        wire = stack.enter_context(closing(Wire.listen(site.hub.listen, keys)))
        live = _restore_state(site, store)
        database = stack.enter_context(closing(DatabaseThread(path)))
        with suppress(*WRITE_ERRORS), database.connection:
            write_fact(database.connection, "site name", site.name)
        hub = stack.enter_context(closing(Backend(site, live, database)))
        scheduler = Scheduler(hub)
        receiver = NodeReceiver(wire, store, live, scheduler)
        asyncio.run(_serve(site, make_application(hub, token), receiver, scheduler, stop))


def _restore_state(site: Site, store: RecordStore) -> SiteState:
    live = SiteState(site)
    for report, received_ns in store.latest():
        if report.group in live.groups:  # it is stale even if the clock has been set back
            age_s = (time.time_ns() - received_ns) / SECOND_NS
            live.update(report, max(age_s, site.limits.silence))
            if isinstance(report, Quality):
                live.episodes.add(report, is_recent=False)
    return live


async def _serve(
    site: Site,
    application: web.Application,
    receiver: NodeReceiver,
    scheduler: Scheduler,
    stop: Event,
) -> None:
    addresses = site.hub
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
        jobs = asyncio.to_thread(receiver.run, stop), scheduler.run()
        tasks = [asyncio.create_task(job) for job in jobs]
        # A hub that has lost either must end, and not go on showing an old picture.
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        done.pop().result()
    finally:
        stop.set()
        await runner.cleanup()
