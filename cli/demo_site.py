"""The demo's site, and what goes wrong in its first minute."""

from ..protocol.site import Site
from ..protocol.site_plans import Plan

DIGITIZERS = {"cable": ["unplug@32-42"]}


def demo_site(http: str, addresses: list[str]) -> Site:
    """It needs three free addresses. No velocities are given: the node has to find them."""
    groups = Plan("grid", spacing_m=1.0, depth_m=1.0).line_of_groups(6, interval_m=20.0)
    for group in groups:
        group["sources"] = ["cable" if group is groups[-1] else "simulator"]
        group["sensor"] = [sensor | {"gain": 2e9} for sensor in group["sensor"]]
    sources: list[dict[str, object]] = [
        {"id": "simulator", "kind": "simulator", "rate": 500.0, "faults": ["reversed:G02/S3@8-70"]},
        {"id": "cable", "kind": "serial", "port": "cable.tty"},
    ]
    return Site.model_validate(
        {
            "name": "Demo field",
            "band": [8.0, 100.0],
            "hub": {"http": http, "listen": addresses[0]},
            "source": [one | {"serve": a} for one, a in zip(sources, addresses[1:], strict=True)],
            "group": groups,
        }
    )
