"""Whether to shoot."""

from collections.abc import Sequence
from typing import Literal

from msgspec import Struct

from .problems import CUTS_OFF_DATA, Alert, State


class Verdict(Struct, frozen=True):
    """The bar at the top of every page: a state for scripts, and words for the observer."""

    state: Literal["ready", "care", "hold", "waiting", "finished"]
    title: str
    detail: str


def verdict_on(states: Sequence[State], alerts: Sequence[Alert]) -> Verdict:
    """An acknowledged fault is one that the observer has chosen to shoot with."""
    silent = sum(state in ("stale", "waiting") for state in states)
    faults = [alert for alert in alerts if alert.level == "fault"]
    unanswered = sum(alert.acknowledged_ns is None for alert in faults)
    counts = {
        "fault": unanswered,
        "acknowledged fault": len(faults) - unanswered,
        "warning": len(alerts) - len(faults),
        "silent group": silent,
    }
    detail = ", ".join(f"{n} {what}{'s' * (n != 1)}" for what, n in counts.items() if n)
    if all(state == "finished" for state in states):
        return Verdict("finished", "Replay finished", f"{detail or 'No faults'} at its end.")
    if all(state == "waiting" for state in states):
        return Verdict("waiting", "Waiting for data", "No group has reported yet.")
    is_silence_accepted = silent < len(states) and any(
        alert.code in ("stale", "waiting", "node_lost", *CUTS_OFF_DATA) for alert in faults
    )
    if unanswered or (silent and not is_silence_accepted):
        return Verdict("hold", "Do not shoot", f"{detail}.")
    if alerts:
        return Verdict("care", "Shoot, with care", f"{detail}.")
    which = "The group is" if len(states) == 1 else f"All {len(states)} groups are"
    return Verdict("ready", "Ready to shoot", f"{which} recording, with no faults.")
