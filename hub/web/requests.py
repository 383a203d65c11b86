"""Reading a request's arguments, and answering in JSON."""

import re
from typing import TypeVar

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from ...protocol.base.errors import InputError
from ...protocol.base.times import parse_time
from ...protocol.base.units import MAX_TIME_NS
from ...protocol.storage.folder import WRITE_ERRORS

Body = TypeVar("Body")

MAX_JSON_BYTES = 8192  # holds the longest note, even with every character escaped


def answer(body: object, status: int = 200) -> web.Response:
    """As JSON. Bytes are taken to be encoded already."""
    raw = body if isinstance(body, bytes) else msgspec.json.encode(body)
    return web.Response(body=raw, status=status, content_type="application/json")


def not_found(what: str) -> web.HTTPNotFound:
    """A 404 to raise, which says that there is no `what`."""
    text = msgspec.json.encode({"error": f"there is no {what}"}).decode()
    return web.HTTPNotFound(text=text, content_type="application/json")


@web.middleware
async def explain_errors(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Answers bad input with 400 and a failing disk with 507, each with its reason."""
    try:
        return await handler(request)
    except InputError as error:
        return answer({"error": str(error)}, 400)
    except WRITE_ERRORS as error:
        return answer({"error": f"the hub cannot use its disk: {error}"}, 507)


def integer(request: web.Request, name: str, default: int, largest: int = MAX_TIME_NS) -> int:
    """From the query. Raises InputError unless it is whole, and within ±`largest`."""
    text = request.query.get(name, str(default))
    if not re.fullmatch(r"-?\d{1,19}", text, re.ASCII) or abs(int(text)) > largest:
        raise InputError(f"{name} must be a whole number, at most {largest}")
    return int(text)


def moment(request: web.Request, name: str) -> int | None:
    """Nanoseconds, or ISO 8601."""
    text = request.query.get(name)
    if text is None:
        return None
    return integer(request, name, 0) if text.lstrip("-").isdigit() else parse_time(text)


async def json_body(request: web.Request, kind: type[Body]) -> Body:
    """An empty body counts as `{}`. Raises InputError for one too long or of the wrong shape."""
    if len(raw := await request.read()) > MAX_JSON_BYTES:
        raise InputError(f"the body is over {MAX_JSON_BYTES} bytes")
    try:
        return msgspec.json.decode(raw or b"{}", type=kind)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(f"the body is not the JSON expected: {error}") from error
