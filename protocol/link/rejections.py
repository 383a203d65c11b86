"""Counting unusable input."""

import logging
import time

from ..messages.status import Rejected

_WARNING_INTERVAL_S = 10.0  # a stream of bad input must not flood the log
_logger = logging.getLogger(__name__)


class Rejections:
    """Counts what is dropped, and warns of it without flooding the log."""

    def __init__(self, where: str) -> None:
        self.count = 0
        self.disconnections = 0
        self._where = where
        self._last_reason = ""
        self._next_warning_s = 0.0

    def note(self, reason: Exception | str) -> None:
        """Count one, and keep its reason in a short, printable form."""
        self.count += 1
        self._last_reason = "".join(c if c.isprintable() else "?" for c in f"{reason!s:.300}")
        if time.monotonic() >= self._next_warning_s:
            self._next_warning_s = time.monotonic() + _WARNING_INTERVAL_S
            _logger.warning(
                "dropped input %s (%d so far): %s", self._where, self.count, self._last_reason
            )

    def report(self) -> Rejected:
        """The counts so far and the last reason, for a status message."""
        return Rejected(self.count, self._last_reason, self.disconnections)


def total_rejected(*reports: Rejected) -> Rejected:
    """The summed counts, with the last reason of the report that counts most."""
    return Rejected(
        sum(report.count for report in reports),
        max(reports, key=lambda report: report.count).last_reason,
        sum(report.disconnections for report in reports),
    )
