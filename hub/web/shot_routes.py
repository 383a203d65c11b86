"""The HTTP routes of shots: time-breaks in, gathers out."""

import asyncio
import tempfile
import time
from pathlib import Path

import msgspec
from aiohttp import web

from ...protocol.base.errors import InputError
from ...protocol.base.times import parse_time
from ...protocol.base.units import MAX_TIME_NS
from ...protocol.formats.gathers import Gather, write_gather
from ...protocol.formats.shot_log import read_shot_log, shot_problem
from ...protocol.messages.estimates import best_velocities
from ...protocol.messages.shots import TRACE_NAME, Shot
from ..shots.gathers import read_gather, trace_names
from . import views
from .backend import Backend
from .requests import answer, json_body, moment, not_found

MAX_LOG_BYTES = 2**20  # over ten thousand shots; also the limit of any request's body
_SHOTS_PER_PAGE = 100  # a few screens; PAGE in static/shots.js must agree
_SHOT = "/api/shots/{id:[0-9]{1,18}}"


class _TimeBreak(msgspec.Struct, forbid_unknown_fields=True):
    time: str | int | None = None
    name: str = ""
    position: tuple[float, float, float] | None = None


class ShotRoutes:
    """Asking for a shot also has its missing windows fetched from the nodes."""

    def __init__(self, hub: Backend) -> None:
        self._hub = hub
        self._one_at_a_time = asyncio.Lock()  # a gather of a large site takes much memory

    def routes(self) -> list[web.RouteDef]:
        """Everything under /api/shots."""
        return [
            web.get("/api/shots", self._list),
            web.post("/api/shots", self._time_break),
            web.post("/api/shots/log", self._log),
            web.get(_SHOT, self._shot),
            web.get(_SHOT + "/traces.json", self._traces),  # no trace has a dot in its name
            web.get(_SHOT + "/{trace:[^/.]+}.sgy", self._segy),
            web.get(_SHOT + "/{trace:[^/.]+}", self._picture),
        ]

    async def _list(self, request: web.Request) -> web.Response:
        before_ns = moment(request, "before") or MAX_TIME_NS
        shots = await self._hub.database.call(
            lambda: self._hub.shots.newest(_SHOTS_PER_PAGE, before_ns)
        )
        return answer({"shots": [views.shot_view(*one) for one in shots]})

    async def _time_break(self, request: web.Request) -> web.Response:
        now_ns, given = time.time_ns(), await json_body(request, _TimeBreak)
        time_ns = parse_time(given.time) if isinstance(given.time, str) else given.time
        if isinstance(given.time, int) and 0 < given.time < 10**16:
            raise InputError(
                "time looks like seconds or milliseconds: give nanoseconds or ISO 8601"
            )
        shot = Shot(now_ns if time_ns is None else time_ns, "given", given.name, given.position)
        if problem := shot_problem(shot):
            raise InputError(problem)
        (shot_id,) = await self._hub.database.call(lambda: self._hub.shots.add_time_breaks([shot]))
        return answer(views.shot_view(shot_id, shot), 201)

    async def _log(self, request: web.Request) -> web.Response:
        shots = await asyncio.to_thread(read_shot_log, await request.read(), "The shot log")
        ids = await self._hub.database.call(lambda: self._hub.shots.add_time_breaks(shots))
        return answer({"shots": list(map(views.shot_view, ids, shots))}, 201)

    async def _shot(self, request: web.Request) -> web.Response:
        shot_id, shot, missing = await self._find(request)
        return answer(views.shot_view(shot_id, shot) | {"missing": missing})

    async def _traces(self, request: web.Request) -> web.Response:
        hub, (shot_id, shot, _) = self._hub, await self._find(request)
        async with self._one_at_a_time:
            names = await asyncio.to_thread(trace_names, hub.database.path, hub.site, shot_id, shot)
        return answer({"traces": names})

    async def _picture(self, request: web.Request) -> web.Response:
        _, gather = await self._gather(request)
        return answer(gather and await asyncio.to_thread(views.gather_view, gather))

    async def _segy(self, request: web.Request) -> web.Response:
        shot_id, gather = await self._gather(request)
        if not gather:
            raise not_found(f"{request.match_info['trace']} trace of shot {shot_id} yet")

        def content() -> bytes:
            with tempfile.TemporaryDirectory() as folder:
                write_gather(path := Path(folder) / "gather", gather, self._hub.site.name, shot_id)
                return path.read_bytes()

        name = f"shot-{shot_id:04}-{gather.trace}.sgy"
        headers = {"Content-Disposition": f'attachment; filename="{name}"'}
        return web.Response(body=await asyncio.to_thread(content), headers=headers)

    async def _find(self, request: web.Request) -> tuple[int, Shot, list[str]]:
        """Also has the windows fetched that it lacks."""
        shots, shot_id = self._hub.shots, int(request.match_info["id"])

        def find() -> tuple[int, Shot, list[str]]:
            if not (shot := shots.find(shot_id)):
                raise not_found(f"shot {shot_id}")
            shots.request_windows(shot_id)
            return shot_id, shot, shots.missing(shot_id, shot)

        return await self._hub.database.call(find)

    async def _gather(self, request: web.Request) -> tuple[int, Gather | None]:
        hub, trace = self._hub, request.match_info["trace"]
        if not TRACE_NAME.fullmatch(trace):
            raise not_found(f"trace {trace!r:.40}; a shot's traces.json lists those that it has")
        shot_id, shot, _ = await self._find(request)
        groups = hub.live.groups.values()
        velocities = (best_velocities(now.group_state, now.estimates) for now in groups)
        async with self._one_at_a_time:
            return shot_id, await asyncio.to_thread(
                read_gather, hub.database.path, hub.site, shot_id, shot, trace, velocities
            )
