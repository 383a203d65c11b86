"""The live feed. Each viewer reads the state at its own pace, so a slow one holds up nobody."""

import asyncio
import time
from contextlib import suppress

import msgspec
from aiohttp import WSMsgType, web

from ...protocol.messages.reports import GroupState, Spectra
from ...protocol.site.schema import Group
from .backend import Backend
from .live_views import group_now
from .views import Json

MAX_REQUEST_BYTES = 4096  # a viewer sends no more than a group's id
_TURN_S = 0.05  # adds no delay that the eye would notice
_GROUP_INTERVAL_S = 1.0  # with no new record, its age and links still change
_SHORTEST_INTERVAL_S = 0.2  # a fast replay must not flood the browser


class _Watch(msgspec.Struct):
    watch: str | None


class Viewer:
    """Gets the overview, and the details and traces of one group."""

    def __init__(self, socket: web.WebSocketResponse, hub: Backend) -> None:
        self._socket, self._hub = socket, hub
        self._overview = b""
        self._watch(None)

    async def serve(self) -> None:
        """Sends updates and takes the viewer's choices, until the socket closes."""
        sending = asyncio.create_task(self._send_updates())
        try:
            async for message in self._socket:
                if message.type == WSMsgType.TEXT:
                    await self._choose(message.data)
        finally:
            sending.cancel()

    def _watch(self, group: Group | None) -> None:
        self._group, self._serial, self._sent_s = group, 0, 0.0
        self._group_state: GroupState | None = None
        self._spectra: Spectra | None = None

    async def _choose(self, request: str) -> None:
        try:
            group_id = msgspec.json.decode(request, type=_Watch).watch
        except (msgspec.DecodeError, RecursionError):
            await self._send({"type": "error", "message": 'send {"watch": "<group id>"}'})
            return
        if group_id is None or group_id in self._hub.groups:
            self._watch(self._hub.groups.get(group_id or ""))
        else:
            await self._send({"type": "error", "message": f"there is no group {group_id!r}"})

    async def _send_updates(self) -> None:
        while not self._socket.closed:
            if self._hub.overview is not self._overview:
                self._overview = self._hub.overview
                await self._send(self._overview)
            for message in self._news_of(self._group) if self._group else ():
                await self._send(message)
            await asyncio.sleep(_TURN_S)

    def _news_of(self, group: Group) -> list[Json | Spectra]:
        news: list[Json | Spectra] = []
        now, waited_s = self._hub.live.groups[group.id], time.monotonic() - self._sent_s
        if waited_s > (
            _GROUP_INTERVAL_S if now.group_state is self._group_state else _SHORTEST_INTERVAL_S
        ):
            self._group_state, self._sent_s = now.group_state, time.monotonic()
            news.append({"type": "group"} | group_now(self._hub, group))
        if now.spectra and now.spectra is not self._spectra:
            self._spectra = now.spectra
            news.append(now.spectra)
        if previews := self._hub.live.previews.read(group.id, self._serial):
            self._serial = previews[-1][0]
            stretches = [preview for _, preview in previews]
            news.append({"type": "traces", "group": group.id, "stretches": stretches})
        return news

    async def _send(self, message: Json | Spectra | bytes) -> None:
        raw = message if isinstance(message, bytes) else msgspec.json.encode(message)
        with suppress(ConnectionError):
            await self._socket.send_frame(raw, WSMsgType.TEXT)
