"""A CSV log of shots. A date that could be read in two ways is refused."""

import re
from datetime import UTC, datetime, timedelta, timezone

from ..base.errors import InputError
from ..base.tables import PLACE_COLUMNS, Table, read_table
from ..base.times import to_ns
from ..base.units import MAX_TIME_NS
from ..messages.shots import Shot

MAX_SHOTS = 100_000  # in one log, which is parsed whole in memory
MAX_NAME_LENGTH = 80  # characters, as for the labels of a site file
_COLUMNS = {
    "time": ("time", "timebreak", "datetime", "timestamp", "shottime", "utc", "utctime", "tb"),
    "date": ("date", "day", "shotdate"),
    "name": ("name", "shot", "shotid", "shotname", "id", "ffid", "shotpoint", "sp", "shotno"),
    "zone": ("zone", "timezone", "tz"),
} | {
    name: (*words, f"source{words[0]}", f"source{words[2]}")
    for name, words in PLACE_COLUMNS.items()
}
_MONTHS = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
]
_STAMP = re.compile(
    r"(?P<date>.+?)(?:,? +|T)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)"
    r"(?:[.,](?P<decimals>\d+))?)? *(?P<half>[AP]M)?"
    r" *(?:Z|UTC|GMT)? *(?P<zone>[+-]\d\d:?(?:\d\d)?)?",
    re.ASCII,
)
_EXAMPLE = "write it like 2026-06-01T12:30:05.250Z"

Date = tuple[int, int, int]


def read_shot_log(raw: bytes, origin: str) -> list[Shot]:
    """The shots in the file's order, each once. `origin` names the file in errors."""
    table = read_table(raw, origin, _COLUMNS, required=["time"])
    if len(table.rows) > MAX_SHOTS:
        raise InputError(f"{origin} has over {MAX_SHOTS} shots: split it")
    if (zone := table.units["time"]) not in ("", "utc", "gmt", "z") and not zone.startswith("hh:"):
        raise InputError(f"{origin}: its times are in {zone!r}; give UTC, or each time's offset")
    stamps = [(line, _stamp(table, line, row)) for line, row in table.rows]
    dates = _dates(table, [(line, stamp["date"]) for line, stamp in stamps])
    shots: dict[int, Shot] = {}
    for (line, row), (_, stamp), date, place in zip(
        table.rows, stamps, dates, table.metres(list(PLACE_COLUMNS)), strict=True
    ):
        if place and not {"east", "north"} <= place.keys():
            raise table.error(line, "give both east and north, or neither")
        position = (place["east"], place["north"], place.get("up", 0.0)) if place else None
        shot = Shot(_time_ns(table, line, date, stamp), "given", row.get("name", ""), position)
        if problem := shot_problem(shot):
            raise table.error(line, problem)
        if shots.setdefault(shot.time_ns, shot) != shot:
            raise table.error(line, "an earlier row has another shot at this very time")
    return list(shots.values())


def shot_problem(shot: Shot) -> str | None:
    """Why its name, position or time is out of range; None if all are usable."""
    if len(shot.name) > MAX_NAME_LENGTH:
        return f"a shot's name may have {MAX_NAME_LENGTH} characters"
    if any(not abs(length_m) <= 1e8 for length_m in shot.position or ()):
        return "a position must be within 1e8 m of the origin"
    return None if abs(shot.time_ns) < MAX_TIME_NS else "a time must be from 1824 to 2115"


def _stamp(table: Table, line: int, row: dict[str, str]) -> re.Match[str]:
    has_own_date = bool(_STAMP.fullmatch(row["time"].upper()[:80]))
    text = f"{'' if has_own_date else row.get('date', '')} {row['time']} {row.get('zone', '')}"
    text = " ".join(text.split())
    if len(text) > 80 or not (found := _STAMP.fullmatch(text.upper())):
        raise table.error(line, f"{text!r:.60} is not a date and a time: {_EXAMPLE}")
    if not found["second"]:
        raise table.error(line, f"{text!r} has no seconds; a spreadsheet may have dropped them")
    return found


def _dates(table: Table, texts: list[tuple[int, str]]) -> list[Date]:
    """One row such as 21/12/2026 settles the order of day and month for all."""
    readings = [_readings(table, line, text) for line, text in texts]
    orders = [order for order in ("dm", "md") if all(_is_date(one[order]) for one in readings)]
    for (line, text), one in zip(texts, readings, strict=True):
        if not orders and not _is_date(one["dm"]):
            raise table.error(line, f"{text!r} is no date, or not in the others' order: {_EXAMPLE}")
        if len(orders) == 2 and one["dm"] != one["md"]:
            raise table.error(line, f"in {text!r}, day and month cannot be told apart: {_EXAMPLE}")
    return [one[orders[0]] for one in readings]


def _readings(table: Table, line: int, text: str) -> dict[str, Date]:
    parts = re.findall(r"\d+|[a-z]+", text.lower())
    numbers = [int(part) for part in parts if part.isdigit()]
    months = [n for n, name in enumerate(_MONTHS, 1) for p in parts if p[2:] and name.startswith(p)]
    if len(parts) == len(numbers) == 3 and len(parts[0]) == 4:
        return dict.fromkeys(("dm", "md"), (numbers[0], numbers[1], numbers[2]))
    if len(parts) == len(numbers) == 3 and len(parts[2]) == 4:
        first, second, year = numbers
        return {
            "dm": (year, second, first),
            "md": (year, second, first) if "." in text else (year, first, second),
        }
    if len(parts) == 3 and len(months) == 1 and len(numbers) == 2 and max(numbers) > 999:
        return dict.fromkeys(("dm", "md"), (max(numbers), months[0], min(numbers)))
    raise table.error(line, f"{text!r} is not a date with a year of four digits: {_EXAMPLE}")


def _is_date(date: Date) -> bool:
    try:
        return bool(datetime(*date, tzinfo=UTC))
    except (ValueError, OverflowError):
        return False


def _time_ns(table: Table, line: int, date: Date, stamp: re.Match[str]) -> int:
    hour, zone = int(stamp["hour"]), (stamp["zone"] or "+00").replace(":", "").ljust(5, "0")
    if stamp["half"]:
        hour = hour % 12 + 12 * (stamp["half"] == "PM") if 1 <= hour <= 12 else -1
    try:
        offset = int(f"{zone[0]}1") * timedelta(hours=int(zone[1:3]), minutes=int(zone[3:]))
        moment = datetime(
            *date, hour, int(stamp["minute"]), int(stamp["second"]), 0, timezone(offset)
        )
    except ValueError as error:
        raise table.error(line, f"{stamp[0]!r} is no time of day: {_EXAMPLE}") from error
    return to_ns(moment) + int((stamp["decimals"] or "").ljust(9, "0")[:9])
