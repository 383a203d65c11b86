"""Whether to shoot."""

from collections.abc import Mapping, Sequence
from typing import Literal

from msgspec import Struct

from .problems import CUTS_OFF_DATA, Alert, State

_EXPLAIN_SILENCE = ("stale", "waiting", "node_lost", "disk_full", *CUTS_OFF_DATA)


class Verdict(Struct, frozen=True):
    """The bar at the top of every page: a state for scripts, and words for the observer."""

    state: Literal["ready", "care", "hold", "waiting", "finished"]
    title: str
    detail: str


def verdict_on(by_group: Mapping[str, State], alerts: Sequence[Alert]) -> Verdict:
    """An acknowledged fault is one that the observer has chosen to shoot with."""
    states = by_group.values()
    silent = {name for name, state in by_group.items() if state in ("stale", "waiting")}
    faults = [alert for alert in alerts if alert.level == "fault"]
    unanswered = sum(alert.acknowledged_ns is None for alert in faults)
    counts = {
        "fault": unanswered,
        "acknowledged fault": len(faults) - unanswered,
        "warning": len(alerts) - len(faults),
        "silent group": len(silent),
    }
    detail = ", ".join(f"{n} {what}{'s' * (n != 1)}" for what, n in counts.items() if n)
    if all(state == "finished" for state in states):
        return Verdict("finished", "Replay finished", f"{detail or 'No faults'} at its end.")
    if all(state == "waiting" for state in states):
        return Verdict("waiting", "Waiting for data", "No group has reported yet.")
    on_silence = (one for one in faults if one.code in _EXPLAIN_SILENCE)
    is_silence_accepted = len(silent) < len(states) and silent.issubset(
        name for alert in on_silence for name in alert.groups
    )
    if unanswered or (silent and not is_silence_accepted):
        return Verdict("hold", "Do not shoot", f"{detail}.")
    if alerts:
        return Verdict("care", "Shoot, with care", f"{detail}.")
    which = "The group is" if len(states) == 1 else f"All {len(states)} groups are"
    return Verdict("ready", "Ready to shoot", f"{which} recording, with no faults.")
