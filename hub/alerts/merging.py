"""One problem in place of the same one on many sensors of a group, or many groups of a source."""

from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Mapping

from msgspec.structs import replace

from ...protocol.formats.coverage import some_of
from .problems import Key, Problem, combined

_SHARED_BY_SENSORS = ("gap", "timing", "unlocked", "jitter", "clipped", "hum")
"""What one digitizer, one power line or one near shot does to several sensors."""
_FEWEST_SENSORS, _FEWEST_GROUPS = 3, 2


def merged(
    problems: Iterable[Problem], source_of: Mapping[str, str], standing: Container[Key]
) -> list[Problem]:
    """`standing` are the open alerts. One that is merged stays so while any part of it is left."""

    def group_key(one: Problem) -> Key | None:
        is_shared = one.kind == "group" and one.code in _SHARED_BY_SENSORS
        return replace(one, sensor=None).key if is_shared else None

    def source_key(one: Problem) -> Key | None:
        is_whole = one.kind == "group" and not one.affects and one.owner in source_of
        return replace(one, kind="source", owner=source_of[one.owner]).key if is_whole else None

    by_group = _merge(problems, group_key, _FEWEST_SENSORS, standing, _of_group)
    return _merge(by_group, source_key, _FEWEST_GROUPS, standing, _of_source)


def _merge(
    problems: Iterable[Problem],
    key_of: Callable[[Problem], Key | None],
    fewest: int,
    standing: Container[Key],
    as_one: Callable[[Key, list[Problem]], Problem],
) -> list[Problem]:
    alike: dict[Key | None, list[Problem]] = defaultdict(list)
    for problem in problems:
        alike[key_of(problem)].append(problem)
    result = []
    for key, same in alike.items():
        is_one = key and (len(same) >= fewest or key in standing)
        result += [as_one(key, same)] if key and is_one else same
    return result


def _of_group(_key: Key, same: list[Problem]) -> Problem:
    if whole := next((one for one in same if one.sensor is None), None):
        return replace(combined(whole, same), affects=())
    sensors = [one.sensor or "" for one in same]
    message = f"Sensors {some_of(sensors)}. {same[0].message}"
    return combined(replace(same[0], sensor=None, message=message), same)


def _of_source(key: Key, same: list[Problem]) -> Problem:
    groups = [one.owner for one in same]
    message = f"{some_of(groups)}. {same[0].message}"
    whole = replace(same[0], kind="source", owner=key[1], message=message)
    return replace(combined(whole, same), affects=tuple(groups))
