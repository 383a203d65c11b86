"""Reading and writing site files, with errors that name the key."""

import codecs
import difflib
import tomllib
import unicodedata
from itertools import starmap
from pathlib import Path
from typing import Any, get_args

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from ..base.errors import InputError
from .schema import (
    COMPONENTS,
    Group,
    HistoryRules,
    Hub,
    Limits,
    RecordingRules,
    Security,
    Sensor,
    ShotRules,
    Site,
    Slope,
    Source,
)

# Room for 10,000 groups of ten sensors, but not for any file by mistake.
MAX_SITE_BYTES = 32 * 2**20
_MAX_ERRORS_SHOWN = 10  # one slip repeated in every group must not fill the screen
_TABLES: dict[str, Any] = {
    "group": Group,
    "sensor": Sensor,
    "slope": Slope,
    "hub": Hub,
    "limits": Limits,
    "shots": ShotRules,
    "history": HistoryRules,
    "security": Security,
    "recording": RecordingRules,
} | {
    kind: source
    for source in get_args(Source)
    for kind in get_args(source.model_fields["kind"].annotation)
}


def read_site(path: Path, *, allows_vertical_only: bool = False) -> Site:
    """The validated site. Paths in it are taken from the site file's folder."""
    try:
        table = _lower_keys(tomllib.loads(_read_text(path)))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from error
    site = validate_site(table, str(path))
    for group in () if allows_vertical_only else site.group:
        if sensor := next((one for one in group.sensor if len(one.channels) == 1), None):
            raise InputError(
                f"{path}: sensor {group.id}/{sensor.id} has the one channel "
                f"{sensor.channels[0]!r}, and only `ground` takes vertical-only sensors. For three "
                'components, `channels` needs one ? to stand for E, N and Z, as in "XX.G01.01.GP?"'
            )
    folder = path.absolute().parent
    update: dict[str, Any] = {"source": tuple(_anchored(one, folder) for one in site.source)}
    if site.security.keys:
        keys = str(folder / site.security.keys)
        update["security"] = site.security.model_copy(update={"keys": keys})
    return site.model_copy(update=update)


def validate_site(table: dict[str, Any], origin: str) -> Site:
    """From parsed TOML. Its `InputError` names `origin`, and the keys that need a change."""
    try:
        return Site.model_validate(table)
    except ValidationError as error:
        problems = dict.fromkeys(
            _explain(one, table) for one in error.errors() if not _is_consequence(one)
        )
        shown = "\n".join(f"  {problem}" for problem in list(problems)[:_MAX_ERRORS_SHOWN])
        raise InputError(f"{origin} needs a change:\n{shown}") from error


def site_text(site: Site) -> str:
    """TOML that `read_site` reads back as the same site, with a line for each sensor."""
    table = site.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    arrays = {name: table.pop(name, []) for name in ("source", "group")}
    tables = {name: table.pop(name) for name in list(table) if isinstance(table[name], dict)}
    sections = [
        ("", table),
        *((f"[{name}]\n", keys) for name, keys in tables.items()),
        *((f"[[{name}]]\n", keys) for name, items in arrays.items() for keys in items),
    ]
    return "\n".join(head + "".join(starmap(_line, keys.items())) for head, keys in sections)


def _line(key: str, value: Any) -> str:
    if key != "sensor":
        return f"{_pair(key, value)}\n"
    for sensor in value:
        for name in ("gain", "polarity"):
            if len(set(sensor.get(name, ()))) == 1:
                sensor[name] = sensor[name][0]
        east = sensor["channels"][0]
        if "?" not in east and sensor["channels"] == [east[:-1] + c for c in COMPONENTS]:
            sensor["channels"] = f"{east[:-1]}?"
    return "sensor = [\n" + "".join(f"  {_inline(sensor)},\n" for sensor in value) + "]\n"


def _pair(key: str, value: Any) -> str:
    import tomlkit  # here, as most commands write no site file and should start quickly

    return f"{tomlkit.key(key).as_string()} = {_inline(value)}"


def _inline(value: Any) -> str:
    """On one line, with spaces inside braces. tomlkit does the quoting."""
    import tomlkit

    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    if isinstance(value, dict):
        return f"{{ {', '.join(starmap(_pair, value.items()))} }}"
    return str(tomlkit.item(value).as_string())


def _anchored(source: Source, folder: Path) -> Source:
    if source.kind == "files":
        return source.model_copy(update={"paths": tuple(str(folder / p) for p in source.paths)})
    if source.kind == "gcf" or source.kind == "serial":
        return source.model_copy(update={"port": str(folder / source.port)})
    return source


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_SITE_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"cannot read the site file {path}: {error.strerror}; check the path"
        ) from error
    if len(raw) > MAX_SITE_BYTES:
        raise InputError(f"{path} is over {MAX_SITE_BYTES // 2**20} MiB: is it a site file?")
    is_utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}, is not UTF-8 text: if it is a site file, save it as UTF-8"
        ) from error
    if "\0" in text:
        raise InputError(f"{path} is not UTF-8 text: if it is a site file, save it as UTF-8")
    return unicodedata.normalize("NFC", text).replace("\r\n", "\n").replace("\r", "\n")


def _lower_keys(value: Any) -> Any:
    if isinstance(value, list):
        return [_lower_keys(item) for item in value]
    if not isinstance(value, dict):
        return value
    lowered: dict[str, Any] = {}
    for key, item in value.items():
        if key.lower() in lowered:
            raise ValueError(f"the key {key!r} stands twice, in different letter case")
        if key.lower() in ("kind", "when_full") and isinstance(item, str):
            item = item.lower()
        lowered[key.lower()] = item if key.lower() == "rename" else _lower_keys(item)
    return lowered


def _is_consequence(error: ErrorDetails) -> bool:
    """Pydantic also calls a list too short when it has dropped the list's bad items."""
    return error["type"] == "too_short" and len(error["input"]) >= error["ctx"]["min_length"]


def _explain(error: ErrorDetails, table: dict[str, Any]) -> str:
    *parents, last = error["loc"] or ("",)
    if error["type"] == "extra_forbidden":
        owner = next((_TABLES[p] for p in reversed(parents) if p in _TABLES), Site)
        known = list(owner.model_fields)
        close = difflib.get_close_matches(str(last), known, n=1)
        advice = f"did you mean {close[0]!r}?" if close else f"use only {', '.join(known)}"
        return f"{_place(parents, table)}: unknown key {last!r}; {advice}"
    if error["type"] == "missing":
        what = f"add the key {last!r}" if isinstance(last, str) else "the list is too short"
        return f"{_place(parents, table)}: {what}"
    place = _place([*parents, last], table)
    if error["type"] == "value_error":
        return f"{place}: {error['ctx']['error']}"
    if error["type"] == "union_tag_not_found":
        return f"{place}: add the key 'kind'"
    if error["loc"] == ("version",):
        return f"version {error['input']!r:.20} is unknown here: upgrade gradnode"
    message = error["msg"].replace("valid tuple", "list").replace("Tuple", "The list")
    return f"{place}: {message[0].lower()}{message[1:]}, got {error['input']!r:.60}"


def _place(location: list[int | str], table: Any) -> str:
    """For example 'group G01, sensor S2, offset'."""
    words: list[str] = []
    for part in location:
        if isinstance(part, int) and isinstance(table, list) and part < len(table):
            table = table[part]
            if isinstance(table, dict):
                name = table.get("id")
                usable = isinstance(name, str) and name.isprintable()
                words[-1] += f" {name:.40}" if usable else f" number {part + 1}"
        elif isinstance(part, str) and isinstance(table, dict) and part in table:
            table = table[part]
            words.append(part)
    return ", ".join(words) or "top level"
