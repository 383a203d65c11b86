"""Whether the hub's clock, or a node's, is wrong by the digitizers' stamps."""

from collections.abc import Iterator
from statistics import median

from ...protocol.base.times import format_duration
from ...protocol.site.schema import Site
from ..state.site_state import SiteState
from .problems import Problem

_TOLERANCE_S = 2.0  # about a gather's length, and more than a status takes to come


def clock_problems(site: Site, live: SiteState) -> Iterator[Problem]:
    """Each `affects` the groups whose `delay` it explains."""
    hub_leads_s, groups = list[float](), list[str]()
    for node, _ in live.links.nodes():
        delays_s = {one.id: one.delay_s for one in node.groups if one.delay_s is not None}
        if (lead_s := live.links.clock_lead_s(node.name)) is None or not delays_s:
            continue
        delay_s, groups = median(delays_s.values()), [*groups, *delays_s]
        is_node_right = _is_credible(delay_s, site)
        is_hub_right = _is_credible(delay_s + lead_s, site)
        if is_node_right:  # a slow link may delay the stamps, but cannot part two clocks
            is_sure = not is_hub_right or abs(delay_s) < _TOLERANCE_S
            hub_leads_s.append(lead_s * is_sure)
        elif is_hub_right:
            hub_leads_s.append(0.0)
            message = f"Its clock is {_off(-lead_s)} the hub's and the digitizers': set it"
            yield Problem(
                "node", node.name, None, "clock", "warning", message, affects=(*delays_s,)
            )
        else:
            hub_leads_s.append(delay_s + lead_s)
    if hub_leads_s and abs(hub_lead_s := median(hub_leads_s)) > _TOLERANCE_S:
        message = (
            f"The hub's clock is {_off(hub_lead_s)} the digitizers' stamps, so its button would "
            "cut shots at the wrong time: set it. If it is right, check their GPS and their links"
        )
        yield Problem("hub", "", None, "clock", "warning", message, affects=tuple(groups))


def _is_credible(delay_s: float, site: Site) -> bool:
    """No sample comes before it is taken."""
    return -_TOLERANCE_S <= delay_s <= site.limits.delay


def _off(lead_s: float) -> str:
    return f"{format_duration(abs(lead_s))} {'ahead of' if lead_s > 0 else 'behind'}"
