"""Who may ask the hub: holders of the token, and never a page of another site."""

import hmac
import ipaddress
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from ...protocol.site.addresses import is_loopback, split_address
from ...protocol.site.schema import Site

_COOKIE = "gradnode_token"
_COOKIE_LIFE_S = 30 * 86_400  # a crew signs in about once a survey
_SIGN_IN = """<!doctype html><html lang="en"><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1"><title>gradnode</title>
<form action="/"><p><label>The token, from the site's key file:
<input name="token" type="password" autofocus></label> <button>Open</button></form></html>"""


def make_guard(site: Site, token: str | None) -> Middleware:
    """With no token, anyone who can reach the hub may ask, but still no foreign page."""
    own_host, _ = split_address(site.hub.http)

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        _require_own_origin(request)
        if token is None:
            if is_loopback(site.hub.http):
                _require_own_host(request, own_host)
        elif request.path == "/" and _matches(request.query.get("token"), token):
            # Out of the address, so that it stays out of screenshots.
            response = web.Response(status=303, headers={"Location": "/"})
            response.set_cookie(
                _COOKIE, token, max_age=_COOKIE_LIFE_S, httponly=True, samesite="Lax"
            )
            return response
        elif not any(_matches(offer, token) for offer in _offers(request)):
            is_page = request.path == "/"
            raise web.HTTPUnauthorized(
                headers={"WWW-Authenticate": "Bearer"},
                text=_SIGN_IN if is_page else "send the header Authorization: Bearer <token>",
                content_type="text/html" if is_page else "text/plain",
            )
        return await handler(request)

    return guard


def _offers(request: web.Request) -> list[str | None]:
    bearer = request.headers.get("Authorization", "").removeprefix("Bearer ")
    return [bearer, request.cookies.get(_COOKIE), request.query.get("token")]


def _matches(offer: str | None, token: str) -> bool:
    return bool(offer and offer.isascii() and hmac.compare_digest(offer.strip(), token))


def _require_own_origin(request: web.Request) -> None:
    """Browsers let any page post a form or open a WebSocket, and only say where it came from."""
    origin = request.headers.get("Origin")
    if origin is not None and origin.partition("://")[2] != request.host:
        raise web.HTTPForbidden(text="the hub is not open to pages of other sites")


def _require_own_host(request: web.Request, own_host: str) -> None:
    """Another site can point its own name at this machine, and would then pass for our origin."""
    try:
        host = urlsplit(f"//{request.host}").hostname
        if host not in (own_host.lower(), "localhost"):
            ipaddress.ip_address(host or "")
    except ValueError as error:
        raise web.HTTPForbidden(text=f"open the hub as http://{own_host}") from error
