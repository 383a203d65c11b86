"""The live feed. Each viewer reads the board at its own pace, so a slow one holds up nobody."""

import asyncio
import time
from contextlib import suppress
from typing import Any

import msgspec
from aiohttp import WSMsgType, web

from .board import Board

MAX_REQUEST_BYTES = 4096
_TURN_S = 0.1
_GROUPS_INTERVAL_S = 0.5


class _Watch(msgspec.Struct):
    watch: str


class Viewer:
    """Gets every group's standing, and the traces of one group."""

    def __init__(self, socket: web.WebSocketResponse, board: Board, group_id: str) -> None:
        self._socket, self._board = socket, board
        self._group_id, self._serial = group_id, 0

    async def serve(self) -> None:
        sending = asyncio.create_task(self._send_updates())
        try:
            async for message in self._socket:
                if message.type == WSMsgType.TEXT:
                    await self._choose(message.data)
        finally:
            sending.cancel()

    async def _choose(self, request: str) -> None:
        try:
            group_id = msgspec.json.decode(request, type=_Watch).watch
        except (msgspec.DecodeError, RecursionError):
            await self._send({"type": "error", "message": 'send {"watch": "<group id>"}'})
            return
        if group_id in self._board:
            self._group_id, self._serial = group_id, 0
        else:
            await self._send({"type": "error", "message": f"there is no group {group_id!r}"})

    async def _send_updates(self) -> None:
        groups_due_s = 0.0
        while not self._socket.closed:
            if time.monotonic() >= groups_due_s:
                groups_due_s = time.monotonic() + _GROUPS_INTERVAL_S
                await self._send(
                    {"type": "groups", "groups": self._board.groups()} | self._board.links.public()
                )
            if previews := self._board.previews(self._group_id, self._serial):
                self._serial = previews[-1][0]
                stretches = [preview for _, preview in previews]
                await self._send(
                    {"type": "traces", "group": self._group_id, "stretches": stretches}
                )
            await asyncio.sleep(_TURN_S)

    async def _send(self, message: dict[str, Any]) -> None:
        with suppress(ConnectionError):
            await self._socket.send_str(msgspec.json.encode(message).decode())
