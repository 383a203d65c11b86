"""The channels that a SeedLink server has, asked for on a connection of their own."""

import threading
import time
from contextlib import closing, suppress
from typing import Any

from seedlink_client import Protocol, SeedLink

from ..protocol.site.addresses import split_address

_FIRST_WAIT_S = 5.0  # most channels have come by then, and the list is not needed
_LONGEST_WAIT_S = 600.0  # a large server's list is megabytes long
_MOST_CHANNELS = 100_000


def listed_channels(reply: dict[str, Any]) -> list[str]:
    """From the answer to INFO STREAMS: JSON in version 4, and XML in version 3."""
    if "seedlink" in reply:
        return [
            f"{station['network']}.{station['name']}.{one['location'].strip()}.{one['seedname']}"
            for station in reply["seedlink"].get("station", [])
            for one in station.get("stream", [])
        ]
    return [
        f"{station['id'].replace('_', '.')}.{location}.{''.join(codes)}"
        for station in reply.get("station", [])
        for location, *codes in (one["id"].split("_") for one in station.get("stream", []))
    ]


class StreamListing:
    """It asks ever more seldom, and never makes its caller wait."""

    def __init__(self, address: str, protocol: Protocol | None, timeout_s: float) -> None:
        self._address, self._protocol, self._timeout_s = address, protocol, timeout_s
        self._wait_s, self._asked_s = _FIRST_WAIT_S, time.monotonic()
        self._answers: list[list[str]] = []

    def news(self) -> list[str]:
        """The server's list, if one has come since the last call."""
        if time.monotonic() - self._asked_s > self._wait_s:
            self._wait_s, self._asked_s = min(4 * self._wait_s, _LONGEST_WAIT_S), time.monotonic()
            threading.Thread(target=self._ask, daemon=True).start()
        return self._answers.pop() if self._answers else []

    def _ask(self) -> None:
        host, port = split_address(self._address)
        client = SeedLink(host, port, timeout=self._timeout_s, protocol=self._protocol)
        # The list only improves an alert's advice, and garbage raises all kinds in the client.
        with suppress(Exception), closing(client):
            client.connect()
            self._answers = [listed_channels(client.info_dict("STREAMS"))[:_MOST_CHANNELS]]
