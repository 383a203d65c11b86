"""One group's problems, without those that another of them explains."""

from collections.abc import Iterator, Sequence

from msgspec.structs import replace

from ...protocol.messages.flags import FLAG_CODES, severity_of
from ...protocol.messages.reports import Flag
from ...protocol.messages.status import Alarm
from .problems import Problem, combined

_LOSSES = ("latency", "availability", "gaps")
_EXPLAINS = {
    "unknown_channels": ("gap", *_LOSSES),
    "gap": _LOSSES,
    "timing": ("noisy", "delay", "overlaps", "drift", *_LOSSES),
    "availability": ("gaps",),
    "unlocked": ("timing_quality", "drift"),
    "jitter": ("drift",),
    "spiky": ("spikes",),
    "dead": ("offset",),
    "noisy": ("rms",),
    "hum": ("rms",),
}
"""On the same sensors. A cause stands before all that it explains."""


def group_problems(
    group_id: str, flags: Sequence[Flag], alarms: Sequence[Alarm] = ()
) -> tuple[list[Problem], list[Problem]]:
    """Those to be told, and those that they explain."""
    by_key: dict[object, Problem] = {}
    for problem in _each(group_id, flags, alarms):
        key = problem.code, problem.sensor
        by_key[key] = combined(by_key[key], [problem]) if key in by_key else problem
    told, explained = list(by_key.values()), []
    for cause, effects in _EXPLAINS.items() if len(told) > 1 else ():
        causes = [one for one in told if one.code == cause]
        for effect in [one for one in told if causes and one.code in effects]:
            if _lies_within(effect, causes):
                told.remove(effect)
                explained.append(effect)
                if effect.level == "fault":  # its alert, if it came first, gave the wrong advice
                    place = next(n for n, one in enumerate(told) if one.code == cause)
                    told[place] = combined(told[place], [replace(effect, affects=())])
    return told, explained


def _each(group_id: str, flags: Sequence[Flag], alarms: Sequence[Alarm]) -> Iterator[Problem]:
    for flag in flags:
        sensors = (flag.sensor,) if flag.sensor else ()
        parts = tuple(f"{group_id}/{flag.sensor or ''}/{c}" for c in flag.components or [""])
        told = flag.code, severity_of(flag.code), flag.message
        yield Problem("group", group_id, flag.sensor, *told, sensors, parts)
    for alarm in alarms:
        # One that foretells a flag is the same problem as that flag will be.
        is_flag = alarm.code in FLAG_CODES and len(alarm.sensors) == 1
        sensor = alarm.sensors[0] if is_flag else None
        parts = tuple(
            f"{group_id}/{one}/{c}" for one in alarm.sensors or [""] for c in alarm.components
        )
        told = alarm.code, alarm.level, alarm.message
        yield Problem("group", group_id, sensor, *told, alarm.sensors, parts)


def _lies_within(effect: Problem, causes: Sequence[Problem]) -> bool:
    """A problem that names no sensor is that of them all."""
    if not all(one.affects for one in causes):
        return True
    sensors = {sensor for one in causes for sensor in one.affects}
    return bool(effect.affects) and sensors.issuperset(effect.affects)
