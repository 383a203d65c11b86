"""CSV as people save it. What could be read in two ways is refused, never guessed."""

import codecs
import csv
import io
import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from .errors import InputError

MAX_TABLE_BYTES = 32 * 2**20  # a table is read whole, so this bounds its memory
_HEADING_WITHIN_ROWS = 30  # room for a title and notes above the headings
_UNIT = re.compile(r"[\s_]*[(\[](.*)[)\]]$|[\s_]+(m|ft|feet|km|cm|mm|utc|gmt|local)$")
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\xc2-\xc5][\x80-\xbf]")  # or is partly UTF-8
_METRES = ("", "m", "metres", "meters", "metre", "meter", "masl", "m asl")
PLACE_COLUMNS = {
    "east": ("east", "easting", "x", "e"),
    "north": ("north", "northing", "y", "n"),
    "up": ("up", "elevation", "elev", "height", "altitude", "z", "h"),
}


@dataclass(frozen=True)
class Table:
    """The wanted columns of a CSV file, still as text."""

    origin: str
    units: dict[str, str]
    """For each column that was found, the unit in its heading."""
    rows: list[tuple[int, dict[str, str]]]
    """Each with its line number."""
    separator: str

    def error(self, line: int, problem: str) -> InputError:
        """An error to raise, which names the file and the line."""
        return InputError(f"{self.origin}, line {line}: {problem}")

    def metres(self, columns: Sequence[str]) -> list[dict[str, float]]:
        """For each row, the cells of these columns that are not empty."""
        columns = [name for name in columns if name in self.units]
        for name in columns:
            if self.units[name] not in _METRES:
                raise InputError(f"{self.origin}: {name} is in {self.units[name]!r}; give metres")
        return self.numbers(columns, "a number of metres")

    def numbers(self, columns: Sequence[str], what: str = "a number") -> list[dict[str, float]]:
        """As `metres`, whatever their units. An error says that a cell is not `what`."""
        columns = [name for name in columns if name in self.units]
        mark = self._decimal_mark([(n, row[name]) for n, row in self.rows for name in columns])
        return [
            {name: self._number(line, row[name], mark, what) for name in columns if row[name]}
            for line, row in self.rows
        ]

    def _decimal_mark(self, cells: list[tuple[int, str]]) -> str:
        """A cell like 1,234 proves nothing, so the others must."""
        marks: dict[str, list[tuple[int, str]]] = {".": [], ",": []}
        for line, cell in cells:
            fits = [mark for mark in ".," if _as_number(cell, mark) is not None]
            if len(fits) == 1:
                marks[fits[0]].append((line, cell))
        if marks["."] and marks[","]:
            (line, cell), (_, other) = marks[","][0], marks["."][0]
            raise self.error(line, f"{cell!r} and {other!r} have different decimal marks")
        if marks["."] or marks[","]:
            return "." if marks["."] else ","
        doubtful = "." if self.separator == ";" else ","
        for line, cell in cells:
            if doubtful in cell and _as_number(cell, doubtful) is not None:
                raise self.error(line, f"{cell!r} may be decimals or thousands: save it plainly")
        return "," if self.separator == ";" else "."

    def _number(self, line: int, cell: str, mark: str, what: str) -> float:
        if (number := _as_number(cell, mark)) is None:
            raise self.error(line, f"{cell!r:.40} is not {what}")
        return number


def read_file(path: Path) -> bytes:
    """Up to one byte over `MAX_TABLE_BYTES`, so that `read_table` can refuse a larger file."""
    try:
        with path.open("rb") as file:
            return file.read(MAX_TABLE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from error


def read_table(
    raw: bytes, origin: str, columns: Mapping[str, Sequence[str]], required: Sequence[str]
) -> Table:
    """`columns` gives the headings that each may have. Rows above the headings are skipped."""
    text = _decode(raw, origin)
    for separator in ",;\t|":
        reader = csv.reader(
            io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True
        )
        try:
            for _, cells in zip(range(_HEADING_WITHIN_ROWS), reader, strict=False):
                places = _find_columns(cells, columns, origin)
                if all(name in places for name in required) and (
                    len(cells) > 1 or separator == "|"
                ):
                    rows = [(reader.line_num, row) for row in reader if "".join(row).strip()]
                    return _table(origin, places, len(cells), rows, separator)
        except csv.Error as error:
            raise InputError(f"{origin}, line {reader.line_num}, is not CSV: {error}") from error
    wanted = "; ".join(" or ".join(columns[name][:3]) for name in required)
    raise InputError(f"{origin} has no row of headings with: {wanted}")


def _table(
    origin: str,
    places: dict[str, tuple[int, str]],
    width: int,
    lines: list[tuple[int, list[str]]],
    separator: str,
) -> Table:
    rows = []
    for line, cells in lines:
        if cells[0].lstrip().startswith("#") and not "".join(cells[1:]).strip():
            continue
        if "".join(cells[width:]).strip() or len(cells) <= max(p for p, _ in places.values()):
            raise InputError(
                f"{origin}, line {line}, has {len(cells)} cells under {width} headings: "
                "look for a stray separator or a decimal comma"
            )
        rows.append((line, {name: cells[place].strip() for name, (place, _) in places.items()}))
    if not rows:
        raise InputError(f"{origin} has headings, but no rows")
    return Table(origin, {name: unit for name, (_, unit) in places.items()}, rows, separator)


def _find_columns(
    cells: list[str], columns: Mapping[str, Sequence[str]], origin: str
) -> dict[str, tuple[int, str]]:
    places: dict[str, tuple[int, str]] = {}
    for place, cell in enumerate(cells):
        heading = cell.strip().lstrip("#").strip().lower()[:100]
        unit = _UNIT.search(heading)
        word = re.sub(r"[\W_]", "", heading[: unit.start()] if unit else heading)
        for name in (name for name, words in columns.items() if word in words):
            if name in places:
                raise InputError(
                    f"{origin}: both {cells[places[name][0]]!r} and {cell!r} could be the "
                    f"column {name}; rename one"
                )
            places[name] = place, (unit[1] or unit[2] or "").strip() if unit else ""
    return places


def _decode(raw: bytes, origin: str) -> str:
    if len(raw) > MAX_TABLE_BYTES:
        raise InputError(f"{origin} is over {MAX_TABLE_BYTES // 2**20} MiB: split it")
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{origin} is a workbook: save it as CSV")
    is_utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # Excel's plain CSV is in the machine's own code page, of which this is the commonest.
    for encoding in ["utf-16"] if is_utf16 else ["utf-8-sig", "cp1252"]:
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text and not (encoding == "cp1252" and _NOT_WESTERN.search(raw)):
            return unicodedata.normalize("NFC", text.rstrip("\x1a"))
    raise InputError(f"{origin} is in an encoding that cannot be told: save it as CSV UTF-8")


def _as_number(cell: str, mark: str) -> float | None:
    """None unless it is a number with this decimal mark."""
    cell, other = cell.replace("\u2212", "-"), ",."[mark == ","]
    grouped = rf"[1-9]\d{{0,2}}(?:[{other} '\xa0\u202f]\d{{3}})+"
    if not re.fullmatch(
        rf"[+-]?(?:{grouped}|\d*)(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?", cell, re.ASCII
    ):
        return None
    try:
        number = float(re.sub(rf"[{other} '\xa0\u202f]", "", cell).replace(",", "."))
    except ValueError:
        return None
    return number if math.isfinite(number) else None
