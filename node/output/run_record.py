"""What summary.json says of how its results were made, so that they can be made again."""

import hashlib
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ...protocol.base.release import RELEASE
from ...protocol.site.schema import Group, Site


def run_record(site: Site, options: dict[str, Any], inputs: list[dict[str, Any]]) -> dict[str, Any]:
    """A site file can be written from `settings` and `geometry`."""
    return {
        "release": RELEASE,
        "options": options,
        "settings": site.model_dump(mode="json", include={"name", "band", "max_wait", "shots"}),
        "geometry": {group.id: _described(group) for group in site.group},
        "inputs": inputs,
    }


def describe_files(paths: Iterable[Path]) -> list[dict[str, Any]]:
    """Each file's path, size and SHA-256."""
    described = []
    for path in filter(Path.is_file, dict.fromkeys(paths)):  # a reader says what the others are
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
            described.append({"path": path_text(path), "bytes": file.tell(), "sha256": digest})
    return described


def path_text(path: Path) -> str:
    """JSON cannot hold the bytes of a name that is not UTF-8, so they are escaped."""
    return os.fsencode(path).decode(errors="backslashreplace")


def _described(group: Group) -> dict[str, Any]:
    """With the defaults filled in."""
    table = group.model_dump(mode="json", exclude={"sources"}, exclude_none=True)
    for sensor in table["sensor"]:
        if "natural_frequency" not in sensor:
            del sensor["damping"]
    return table
