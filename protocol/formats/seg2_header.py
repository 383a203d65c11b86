"""The keys of a SEG-2 trace that makers read differently."""

import math
from collections.abc import Mapping
from typing import Any


def seg2_delay_s(keys: Mapping[str, Any]) -> float:
    """The time of the first sample after the trigger."""
    try:
        delay_s = float(keys.get("DELAY", 0))
    except ValueError:
        return 0.0
    if not math.isfinite(delay_s):
        return 0.0
    # DMT's Summit recorders write the length of the pre-trigger, as a positive number.
    return -abs(delay_s) if "SUMMIT" in str(keys.get("INSTRUMENT", "")).upper() else delay_s


def seg2_remarks(keys: Mapping[str, Any]) -> list[str]:
    """What the user should know of how the trace's start time was read."""
    remarks = []
    if delay_s := seg2_delay_s(keys):
        side = "before" if delay_s < 0 else "after"
        remarks.append(
            f"DELAY {keys['DELAY']} is read as a start {abs(delay_s):g} s {side} the trigger"
        )
    if not ("ACQUISITION_DATE" in keys and "ACQUISITION_TIME" in keys):
        remarks.append("it has no acquisition time, so the trigger is put at 1970-01-01")
    return remarks
