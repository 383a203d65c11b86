"""`gradnode status`: the overview, for a terminal."""

import re
from pathlib import Path

from ..protocol.base.errors import InputError
from .hub_client import ask_overview
from .terminal import make_console, make_table

_MOST_ROWS = 30  # of each table, about a screenful; the dashboard has the rest


def run_status(where: str, token: str | None) -> None:
    """Print the verdict, the alerts and the groups. `where` is a site file or a hub's address."""
    address = where.removeprefix("http://").rstrip("/")
    if Path(where).exists() or not re.fullmatch(r"[\w.-]+:\d{1,5}", address, re.ASCII):
        from ..protocol.site.keys import http_token
        from ..protocol.site.site_file import read_site

        site = read_site(Path(where))
        address, token = site.hub.http, token or http_token(site)
    try:
        overview = ask_overview(address, token, timeout_s=5)
    except OSError as error:
        raise InputError(f"{error}: start it, or name its site file or its address") from error
    console, verdict = make_console(), overview["verdict"]
    console.print(f"{verdict['title']}. {verdict['detail']}", style="bold")
    if overview["alerts"]:
        table = make_table("Level", "Where", "What to do", "Note")
        for alert in overview["alerts"][:_MOST_ROWS]:
            place = " ".join(filter(None, (alert["owner"], alert["sensor"]))) or "hub"
            note = "" if alert["acknowledged_ns"] is None else f"acknowledged: {alert['note']}"
            table.add_row(alert["level"], *map(_plain, (place, alert["message"], note)))
        console.print("", table)
    table = make_table("Group", "State", "Data", "Vp m/s", "Vs m/s", "Noise m/s")
    groups = sorted(overview["groups"].items(), key=lambda item: item[1]["state"] == "ok")
    for name, group in groups[:_MOST_ROWS]:
        speeds = (
            f"{group[v]:.0f} {group[f'{v}_status']}" if group[v] else "" for v in ("vp", "vs")
        )
        noise = f"{group['noise']:.2g}" if group["noise"] else ""
        table.add_row(_plain(name), group["state"], f"{group['processed_s']:.0f} s", *speeds, noise)
    console.print("", table)
    hidden = max(0, overview["alert_count"] - _MOST_ROWS), max(0, len(groups) - _MOST_ROWS)
    if any(hidden):
        console.print("The dashboard has {} more alerts and {} more groups.".format(*hidden))


def _plain(text: str) -> str:
    """A note must not steer the terminal."""
    return "".join(c if c.isprintable() else " " for c in text)
