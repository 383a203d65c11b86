"""The hub's HTTP routes."""

from pathlib import Path
from typing import Any
from weakref import WeakSet

import msgspec
from aiohttp import WSCloseCode, web

from ..protocol.reports import preview_span_s
from ..protocol.site import Site
from .access import make_guard
from .board import Board
from .feed import MAX_REQUEST_BYTES, Viewer

_STATIC = Path(__file__).parent / "static"
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


def make_application(site: Site, board: Board, token: str | None) -> web.Application:
    sockets: WeakSet[web.WebSocketResponse] = WeakSet()

    async def page(_: web.Request) -> web.FileResponse:
        return web.FileResponse(_STATIC / "index.html")

    async def groups(_: web.Request) -> web.Response:
        return _json({"groups": board.groups()} | board.links.public())

    async def description(_: web.Request) -> web.Response:
        return _json(_describe(site))

    async def feed(request: web.Request) -> web.WebSocketResponse:
        socket = web.WebSocketResponse(
            heartbeat=10, timeout=1, max_msg_size=MAX_REQUEST_BYTES, compress=False
        )
        await socket.prepare(request)
        sockets.add(socket)
        await Viewer(socket, board, site.group[0].id).serve()
        return socket

    async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(_HEADERS)

    async def close_sockets(_: web.Application) -> None:
        for socket in list(sockets):
            await socket.close(code=WSCloseCode.GOING_AWAY, drain=False)

    application = web.Application(
        client_max_size=MAX_REQUEST_BYTES, middlewares=[make_guard(site, token)]
    )
    application.add_routes(
        [
            web.get("/", page),
            web.get("/api/groups", groups),
            web.get("/api/site", description),
            web.get("/ws", feed),
            web.static("/static", _STATIC),
        ]
    )
    application.on_response_prepare.append(add_headers)
    application.on_shutdown.append(close_sockets)
    return application


def _describe(site: Site) -> dict[str, Any]:
    kinds = {source.kind for source in site.source}
    return {
        "name": site.name,
        "simulated": "simulator" in kinds,
        "replayed": "files" in kinds,
        "groups": [
            {
                "id": group.id,
                "band": site.band_of(group),
                "sensors": len(group.sensor),
                "span_s": preview_span_s(site.band_of(group)),
            }
            for group in site.group
        ],
    }


def _json(body: dict[str, Any]) -> web.Response:
    return web.Response(body=msgspec.json.encode(body), content_type="application/json")
