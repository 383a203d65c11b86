"""The hub's HTTP routes, but for those of shots."""

import asyncio
import time
from itertools import islice
from pathlib import Path
from typing import Annotated
from weakref import WeakSet

import msgspec
from aiohttp import WSCloseCode, web
from prometheus_client import CONTENT_TYPE_LATEST

from ...protocol.base.units import MAX_TIME_NS, SECOND_NS
from ...protocol.messages.reports import Quality
from ...protocol.site.schema import Group
from ..alerts.alert_store import MAX_NOTE_LENGTH
from . import views
from .access import make_guard
from .backend import Backend
from .feed import MAX_REQUEST_BYTES, Viewer
from .live_views import group_now, groups_now
from .metrics import metrics_text
from .past_views import group_at, overview_at
from .requests import answer, explain_errors, integer, json_body, moment, not_found
from .shot_routes import MAX_LOG_BYTES, ShotRoutes

_STATIC = Path(__file__).parent / "static"
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}
_MOST_VIEWERS = 200  # far more than a crew; each costs a task and a buffer
_MOST_RECORDS = 600  # ten minutes of QC, so that one query does not hold up the alerts
_ALERTS_PER_PAGE = 100  # a few screens; PAGE in static/history.js must agree
_STUCK_AFTER_S = 10.0  # many turns, so that one slow write is not a failure


class _Acknowledgement(msgspec.Struct, forbid_unknown_fields=True):
    note: Annotated[str, msgspec.Meta(max_length=MAX_NOTE_LENGTH)] = ""


def make_application(hub: Backend, token: str | None) -> web.Application:
    """All the routes of docs/api.md, behind the guard."""
    routes, shots = _Routes(hub), ShotRoutes(hub)
    middlewares = [make_guard(hub.site, token), explain_errors]
    application = web.Application(client_max_size=MAX_LOG_BYTES, middlewares=middlewares)
    application.add_routes(
        [
            web.get("/", routes.page),
            web.get("/api/site", routes.site),
            web.get("/api/overview", routes.overview),
            web.get("/api/groups", routes.groups),
            web.get("/api/groups/{id}", routes.group),
            web.get("/api/groups/{id}/trend", routes.trend),
            web.get("/api/groups/{id}/quality", routes.quality),
            web.get("/api/alerts", routes.alerts),
            web.post("/api/alerts/{id:[0-9]{1,18}}/acknowledge", routes.acknowledge),
            *shots.routes(),
            web.get("/metrics", routes.metrics),
            web.get("/healthz", routes.health),
            web.get("/ws", routes.feed),
            web.static("/static", _STATIC),
        ]
    )
    application.on_response_prepare.append(_add_headers)
    application.on_shutdown.append(routes.close_sockets)
    return application


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


class _Routes:
    def __init__(self, hub: Backend) -> None:
        self._hub = hub
        self._sockets: WeakSet[web.WebSocketResponse] = WeakSet()

    async def page(self, _: web.Request) -> web.FileResponse:
        """The dashboard's frame. Its scripts fetch all the rest."""
        return web.FileResponse(_STATIC / "index.html")

    async def site(self, _: web.Request) -> web.Response:
        """What does not change while the hub runs."""
        return answer(views.site_view(self._hub.site))

    async def overview(self, request: web.Request) -> web.Response:
        """As of the last refresh, or of the time `at`."""
        hub, at_ns = self._hub, moment(request, "at")
        return answer(
            hub.overview
            if at_ns is None
            else await hub.database.call(lambda: overview_at(hub, at_ns))
        )

    async def groups(self, _: web.Request) -> web.Response:
        """Encoded off the event loop, since a large site takes long."""
        hub = self._hub
        return answer(await asyncio.to_thread(lambda: msgspec.json.encode(groups_now(hub))))

    async def group(self, request: web.Request) -> web.Response:
        """As it stands now, or stood at the time `at`."""
        hub, group, at_ns = self._hub, self._group(request), moment(request, "at")
        if at_ns is None:
            return answer(group_now(hub, group))
        return answer(await hub.database.call(lambda: group_at(hub, group, at_ns)))

    async def trend(self, request: web.Request) -> web.Response:
        """It ends with the group's data, not the clock, so that a replay has one too."""
        hub, name = self._hub, self._group(request).id
        until_ns = moment(request, "until") or hub.live.groups[name].data_end_ns or 0
        from_ns = until_ns - abs(integer(request, "seconds", 3600, 10**9)) * SECOND_NS
        return answer(
            {"points": await hub.database.call(lambda: hub.history.trend(name, from_ns, until_ns))}
        )

    async def quality(self, request: web.Request) -> web.Response:
        """The span's first records. Ask again from the last one's end for more."""
        span_ns = moment(request, "from") or 0, moment(request, "until") or MAX_TIME_NS
        records = self._hub.history.between(Quality, self._group(request).id, *span_ns)
        return answer(
            {"records": await self._hub.database.call(lambda: list(islice(records, _MOST_RECORDS)))}
        )

    async def alerts(self, request: web.Request) -> web.Response:
        """A page of open and closed ones. `before` is an id."""
        hub, before_id = self._hub, integer(request, "before", MAX_TIME_NS)
        span_ns = moment(request, "from") or 0, moment(request, "until") or MAX_TIME_NS
        alerts = await hub.database.call(
            lambda: hub.alerts.past(before_id, *span_ns, _ALERTS_PER_PAGE)
        )
        return answer({"alerts": [views.alert_view(hub.directions, alert) for alert in alerts]})

    async def acknowledge(self, request: web.Request) -> web.Response:
        """The verdict has taken it in by the time that this answers."""
        hub, alert_id = self._hub, int(request.match_info["id"])
        note = (await json_body(request, _Acknowledgement)).note
        if not (alert := await hub.database.call(lambda: hub.alerts.acknowledge(alert_id, note))):
            raise not_found(f"alert {alert_id}")
        await hub.database.call(hub.refresh)
        return answer(views.alert_view(hub.directions, alert))

    async def metrics(self, _: web.Request) -> web.Response:
        """Gathered off the event loop, since a large site takes long."""
        text = await asyncio.to_thread(metrics_text, self._hub)
        return web.Response(body=text, headers={"Content-Type": CONTENT_TYPE_LATEST})

    async def health(self, _: web.Request) -> web.Response:
        """503 if a thread is stuck or the disk fails. Faults in the field do not count."""
        links, trouble = self._hub.live.links, None
        if time.monotonic() - min(links.receiver_ran_s, self._hub.refreshed_s) > _STUCK_AFTER_S:
            trouble = "the hub is not keeping up"
        elif links.write_error:
            trouble = f"the hub cannot store QC: {links.write_error}"
        return answer({"ok": not trouble, "error": trouble}, 503 if trouble else 200)

    async def feed(self, request: web.Request) -> web.StreamResponse:
        """Upgrades to a WebSocket, unless there are too many viewers."""
        if len(self._sockets) >= _MOST_VIEWERS:
            return answer({"error": f"the hub has {_MOST_VIEWERS} viewers already"}, 503)
        socket = web.WebSocketResponse(
            heartbeat=10, timeout=1, max_msg_size=MAX_REQUEST_BYTES, compress=False
        )
        await socket.prepare(request)
        self._sockets.add(socket)
        try:
            await Viewer(socket, self._hub).serve()
        finally:
            self._sockets.discard(socket)
        return socket

    async def close_sockets(self, _: web.Application) -> None:
        """Tells viewers that the hub is going, but waits only briefly for them."""
        closings = (one.close(code=WSCloseCode.GOING_AWAY, drain=False) for one in self._sockets)
        if tasks := [asyncio.ensure_future(closing) for closing in closings]:
            await asyncio.wait(tasks, timeout=2)

    def _group(self, request: web.Request) -> Group:
        if not (group := self._hub.groups.get(name := request.match_info["id"])):
            raise not_found(f"group {name!r:.40}")
        return group
