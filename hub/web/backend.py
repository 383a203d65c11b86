"""The parts of the hub that the routes read."""

import time

import msgspec

from ...protocol.site.schema import Site
from ..alerts.alert_store import AlertStore
from ..alerts.directions import Directions
from ..alerts.monitor import AlertMonitor
from ..shots.shot_store import ShotStore
from ..state.site_state import SiteState
from ..store.database_thread import DatabaseThread
from ..store.history import History
from . import views


class Backend:
    """`alerts`, `shots`, `history` and `refresh` may be used only through `database.call`."""

    def __init__(self, site: Site, live: SiteState, database: DatabaseThread) -> None:
        self.site, self.live, self.database = site, live, database
        self.groups = {group.id: group for group in site.group}
        self.directions = Directions(site)
        self.alerts = AlertStore(database.connection)
        self.shots = ShotStore(site, database.connection)
        self.history = History(database.connection)
        self.monitor = AlertMonitor(site, live, self.alerts)
        self.overview = b""
        """As JSON: encoded once, however many viewers there are."""
        self.refreshed_s = 0.0
        """By the monotonic clock."""

    def refresh(self) -> None:
        """Brings the alerts up to date, and then the overview that shows them."""
        self.monitor.update()
        view = views.overview(
            self.directions, self.live.groups, self.monitor.states, self.monitor.open_alerts
        )
        last = [views.shot_view(*one) for one in self.shots.newest(1)]
        view |= {"type": "overview", "last_shot": last[0] if last else None}
        self.overview, self.refreshed_s = msgspec.json.encode(view), time.monotonic()

    def close(self) -> None:
        """Saves the alerts that a full disk had held back."""
        self.database.finish()
        self.monitor.save()
