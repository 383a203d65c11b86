"""`up`, and `replay` and `demo`, which are `up` on a site file that they write."""

import hashlib
import math
import socket
import sys
import tempfile
import threading
import time
import webbrowser
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ..drivers.files import recordings_among
from ..node.batch import open_files
from ..node.pipeline import GroupPipeline, Options
from ..protocol.addresses import split_address
from ..protocol.errors import InputError
from ..protocol.keys import http_token
from ..protocol.site import FileSource, Site
from ..protocol.site_file import read_site, site_text
from ..protocol.storage import exclusive, hub_path, replace_file
from .check import require_live_settings
from .demo_site import DIGITIZERS, demo_site
from .hub_client import ask_overview
from .role import stop_on_signals
from .supervisor import Supervisor

_TURN_S = 0.1
_ASK_INTERVAL_S = 0.5


def run_up(site_path: Path, data_dir: Path, options: Options, nodes: int) -> None:
    _supervise(site_path, data_dir, options, nodes=nodes)


def run_demo(port: int, open_browser: bool, duration_s: float) -> None:
    site = demo_site(f"127.0.0.1:{port}", _free_addresses(3))
    _require_free(site.hub.http, "give another --port")
    print(f"The data are simulated. The demo ends after {duration_s:g} s, and keeps nothing.")
    with tempfile.TemporaryDirectory(prefix="gradnode-demo-") as folder:
        site_path = Path(folder) / "site.toml"
        site_path.write_text(site_text(site))
        on_ready = _open_browser if open_browser else None
        groups = _supervise(site_path, Path(folder), Options(), duration_s, on_ready, DIGITIZERS)
    for name, group in groups.items():
        print(f"{name}: {group['processed_s']:g} s processed, {group['state']}")


def run_replay(
    site_path: Path,
    paths: list[Path],
    data_dir: Path,
    speed: str,
    options: Options,
) -> None:
    site = read_site(site_path)
    if recordings := recordings_among(paths):
        paths = recordings
        if any(path.is_relative_to(data_dir.resolve()) for path in paths):
            raise InputError(f"{data_dir} holds the recording itself: give a new --data-dir")
    else:
        for warning in open_files(site, paths, options)[1]:
            print(f"gradnode: {warning}", file=sys.stderr)
    source = FileSource(
        id="replay",
        kind="files",
        paths=tuple(str(path.resolve()) for path in paths),
        speed="max" if speed.lower() == "max" else _positive_speed(speed),
        serve=_free_addresses(1)[0],
    )
    groups = tuple(group.model_copy(update={"sources": None}) for group in site.group)
    played_path = data_dir / "replay.toml"
    with exclusive(played_path, "a replay"):
        heading = _replay_heading(site, paths, options)
        is_same_job = played_path.exists() and played_path.read_bytes().startswith(heading)
        if not is_same_job and any((data_dir / n).exists() for n in ("recordings", "products")):
            raise InputError(f"{data_dir} holds the data of another run: give a new --data-dir")
        played = site.model_copy(update={"source": (source,), "group": groups})
        replace_file(played_path, heading + site_text(played).encode())
        _supervise(played_path, data_dir, options)


def _supervise(
    site_path: Path,
    data_dir: Path,
    options: Options,
    duration_s: float = math.inf,
    on_ready: Callable[[str], None] | None = None,
    digitizers: dict[str, list[str]] | None = None,
    nodes: int = 1,
) -> dict[str, Any]:
    """Run until stopped. Returns how the groups stood at the last look.

    `digitizers` names the sources to simulate, each with its faults.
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
        for source_id, faults in (digitizers or {}).items():
            arguments = [*(f"--fault={fault}" for fault in faults), "--", str(site_path), source_id]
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
        _require_free(site.hub.http, "change `http` under [hub] in the site file")


def _require_free(address: str, remedy: str) -> None:
    """Else another hub's answers would pass for those of ours."""
    try:
        socket.create_server(split_address(address)).close()
    except OSError as error:
        raise InputError(
            f"cannot serve on {address}: {error.strerror}; stop what holds it, or {remedy}"
        ) from error


def _free_addresses(count: int) -> list[str]:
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


def _open_browser(address: str) -> None:
    # A text browser would hold up the supervisor until it is closed.
    threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()


def _positive_speed(text: str) -> float:
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise InputError(f"--speed {text!r:.40} must be a number above zero, or max")


def _replay_heading(site: Site, paths: list[Path], options: Options) -> bytes:
    """Names the job, so that the same one may go on in its folder and no other may."""
    files = [(str(p.resolve()), p.stat().st_size, p.stat().st_mtime_ns) for p in paths]
    job = repr((site.model_dump(exclude={"hub"}), files, options)).encode()
    return f"# Written by `gradnode replay` for job {hashlib.sha256(job).hexdigest()}\n".encode()
