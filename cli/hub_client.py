"""Asking a hub, with the standard library alone."""

import http.client
import json
from contextlib import closing
from typing import Any

from ..protocol.base.errors import InputError

_MAX_ANSWER_BYTES = 64 * 2**20  # bounds memory if some other server answers without end


def ask_overview(address: str, token: str | None, timeout_s: float) -> dict[str, Any]:
    """Raises OSError if no hub answers."""
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    try:
        with closing(http.client.HTTPConnection(address, timeout=timeout_s)) as connection:
            connection.request("GET", "/api/overview", headers=headers)
            response = connection.getresponse()
            if response.status == http.client.UNAUTHORIZED:
                raise InputError(f"the hub at {address} needs its token: give its site file")
            overview = dict(json.loads(response.read(_MAX_ANSWER_BYTES)))
            if "verdict" not in overview:
                raise ValueError("it is some other server")
    except (OSError, http.client.HTTPException, ValueError, TypeError) as error:
        raise OSError(f"no hub answers at {address} ({error})") from error
    return overview
