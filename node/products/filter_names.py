"""The filters that `--filter` can name, and what each needs of a layout."""

from ...protocol.base.errors import InputError
from ...protocol.site.schema import Group, Site
from ...wavefield.filters.bandpass import Bandpass, design_bandpass
from ...wavefield.filters.stencil import HIGHEST_ORDER
from ..model.layout import Layout

TAYLOR_ORDERS = {f"taylor{order}": order for order in range(HIGHEST_ORDER + 1)}
STEERED_FILTERS = ("auto", "steered")
"""Both are `taylor1` and a correction."""
FILTERS = (*STEERED_FILTERS, *TAYLOR_ORDERS)
_NEEDS = {
    1: "two surface sensors on a line, or three in a triangle",
    2: "three surface sensors on a line, or a 3 x 3 grid",
    3: "four surface sensors on a line, a 4 x 4 grid or a 13-point diamond",
}


def require_filter(layout: Layout, filter_name: str) -> None:
    """Raise `InputError` unless the whole layout can run this filter."""
    if filter_name not in FILTERS:
        raise InputError(f"there is no filter {filter_name!r:.40}: use one of {', '.join(FILTERS)}")
    order = TAYLOR_ORDERS.get(filter_name, int(filter_name == "steered"))
    if order > layout.stencil.order:
        raise InputError(
            f"group {layout.group.id}: {filter_name} needs derivatives of order {order} "
            f"({_NEEDS[order]}), but the layout resolves only order {layout.stencil.order}. "
            f"Use --filter taylor{layout.stencil.order} or auto"
        )


def group_bandpass(site: Site, group: Group, rate_hz: float) -> Bandpass:
    """Raises `InputError` if the rate cannot carry the group's band."""
    try:
        return design_bandpass(site.band_of(group), rate_hz)
    except ValueError as error:
        raise InputError(f"group {group.id}: {error}") from error
