"""`gradnode up`: every role of a site on this machine, until it is stopped."""

import math
import socket
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ..node.model.options import Options
from ..node.pipeline import GroupPipeline
from ..protocol.base.errors import InputError
from ..protocol.site.addresses import split_address
from ..protocol.site.keys import http_token
from ..protocol.site.schema import Site
from ..protocol.site.site_file import read_site
from ..protocol.storage.folder import exclusive, hub_path
from .check import require_live_settings
from .hub_client import ask_overview
from .role import stop_on_signals
from .supervisor import Supervisor

_TURN_S = 0.1  # how soon a stop or a dead role is noticed
_ASK_INTERVAL_S = 0.5  # between looks at the hub: prompt for a person, and light for the hub


def supervise(
    site_path: Path,
    data_dir: Path,
    options: Options,
    duration_s: float = math.inf,
    on_ready: Callable[[str], None] | None = None,
    digitizers: dict[str, list[str]] | None = None,
    nodes: int = 1,
) -> dict[str, Any]:
    """Run until stopped. Returns how the groups stood at the last look.

    `digitizers` names the sources to simulate, each with its options for `gradnode simulate`.
    """
    stop = stop_on_signals()
    site = read_site(site_path)
    _require_runnable(site, data_dir, options)
    common = [f"--data-dir={data_dir}", "--", str(site_path)]
    node_options = [f"--filter={options.filter}", *["--as-recorded"] * options.as_recorded]
    if options.calibration:
        node_options.append(f"--calibration={options.calibration}")
    groups: dict[str, Any] = {}
    token = http_token(site)
    with Supervisor() as supervisor:
        for source_id, flags in (digitizers or {}).items():
            arguments = [*flags, "--", str(site_path), source_id]
            supervisor.start(f"simulator {source_id}", ["simulate", *arguments])
        for source in site.source:
            supervisor.start(f"driver {source.id}", ["driver", *common, source.id])
        for number in range(node_count := min(nodes, len(site.group))):
            own = [group.id for group in site.group[number::node_count]] * (node_count > 1)
            supervisor.start("node", ["node", *node_options, *common, *own])
        supervisor.start("hub", ["hub", *common])
        end_s, ask_s = math.inf, 0.0
        while not stop.is_set() and time.monotonic() < end_s:
            time.sleep(_TURN_S)
            supervisor.tend()
            if time.monotonic() < ask_s or not (latest := _ask_hub(site.hub.http, token)):
                continue
            ask_s = time.monotonic() + _ASK_INTERVAL_S
            if not groups:
                end_s = time.monotonic() + duration_s
                hint = "; the token is in the key file" if token else ""
                print(f"Dashboard: http://{site.hub.http}/  (Ctrl-C stops{hint})", flush=True)
                if on_ready:
                    on_ready(f"http://{site.hub.http}/")
            if _all_finished(latest) and not _all_finished(groups):
                products = data_dir / "products"
                print(f"Finished. Products are in {products}; the hub stays up.", flush=True)
            groups = latest
    return groups


def _require_runnable(site: Site, data_dir: Path, options: Options) -> None:
    if not site.source:
        raise InputError("the site file has no [[source]]: add one, or use `gradnode replay`")
    for group in site.group:
        GroupPipeline(site, group, options)
    require_live_settings(site)
    with exclusive(hub_path(data_dir), "a hub"):
        require_free(site.hub.http, "change `http` under [hub] in the site file")


def require_free(address: str, remedy: str) -> None:
    """Else another hub's answers would pass for those of ours."""
    try:
        socket.create_server(split_address(address)).close()
    except OSError as error:
        raise InputError(
            f"cannot serve on {address}: {error.strerror}; stop what holds it, or {remedy}"
        ) from error


def free_addresses(count: int) -> list[str]:
    """Distinct loopback addresses that are free now. They are not kept reserved."""
    with ExitStack() as stack:
        held = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [f"tcp://127.0.0.1:{one.getsockname()[1]}" for one in held]


def _ask_hub(address: str, token: str | None) -> dict[str, Any]:
    try:
        return dict(ask_overview(address, token, timeout_s=1)["groups"])
    except OSError:
        return {}


def _all_finished(groups: dict[str, Any]) -> bool:
    return bool(groups) and all(group["state"] == "finished" for group in groups.values())
