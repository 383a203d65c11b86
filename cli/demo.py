"""`gradnode demo`: `up`, on a simulated site where things go wrong in the first minute."""

import tempfile
import threading
import webbrowser
from pathlib import Path

from ..node.model.options import Options
from ..protocol.site.plans import Plan
from ..protocol.site.schema import Site
from ..protocol.site.site_file import site_text
from .up import free_addresses, require_free, supervise

_SOIL = "sand"
# Unplugged for 10 s: long enough to raise an alert, and over within the first minute.
_DIGITIZERS = {"cable": ["--fault=unplug@32-42", f"--soil={_SOIL}"]}


def run_demo(port: int, open_browser: bool, duration_s: float) -> None:
    """Run in a temporary folder for `duration_s`, then print how each group stands."""
    site = demo_site(f"127.0.0.1:{port}", free_addresses(3))
    require_free(site.hub.http, "give another --port")
    print(f"The data are simulated. The demo ends after {duration_s:g} s, and keeps nothing.")
    with tempfile.TemporaryDirectory(prefix="gradnode-demo-") as folder:
        site_path = Path(folder) / "site.toml"
        site_path.write_text(site_text(site))
        on_ready = _open_browser if open_browser else None
        groups = supervise(site_path, Path(folder), Options(), duration_s, on_ready, _DIGITIZERS)
    for name, group in groups.items():
        print(f"{name}: {group['processed_s']:g} s processed, {group['state']}")


def demo_site(http: str, addresses: list[str]) -> Site:
    """It needs three free addresses. No velocities are given: the node has to find them."""
    groups = Plan("grid", spacing_m=0.7, depth_m=1.0).line_of_groups(6, interval_m=6.0)
    for group in groups:
        group["sources"] = ["cable" if group is groups[-1] else "simulator"]
        group["sensor"] = [sensor | {"gain": 2e9} for sensor in group["sensor"]]
    sources: list[dict[str, object]] = [
        {
            "id": "simulator",
            "kind": "simulator",
            "rate": 500.0,
            "soil": _SOIL,
            "faults": ["reversed:G02/S3@8-70"],
        },
        {"id": "cable", "kind": "serial", "port": "cable.tty"},
    ]
    return Site.model_validate(
        {
            "name": "Demo field",
            "band": [8.0, 100.0],
            "shots": {"before": 0.1, "length": 0.7},
            "hub": {"http": http, "listen": addresses[0]},
            "source": [one | {"serve": a} for one, a in zip(sources, addresses[1:], strict=True)],
            "group": groups,
        }
    )


def _open_browser(address: str) -> None:
    # A text browser would hold up the supervisor until it is closed.
    threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
