"""A group's folder: one miniSEED file for each product, and the provenance of each stretch."""

import os
import re
from pathlib import Path

import msgspec
import numpy as np

from ...protocol.base.blocks import Block
from ...protocol.formats.miniseed_window import BURST_SAMPLES
from ...protocol.formats.miniseed_writer import append_block, append_whole, synced_size
from ...protocol.messages.findings import Findings
from ...protocol.site.schema import Group
from ...protocol.storage.folder import make_folder
from ..model.calibration_file import FILE_NAME, write_calibration
from ..model.products import Products, Provenance
from ..products.weights import PRODUCT_COMPONENTS

_PROVENANCE = "provenance.jsonl"
_LOCATIONS = {
    "total": "TO",
    "div": "DV",
    "curl": "CU",
    "strain": "ST",
    "up": "UP",
    "p": "P",
    "s": "S",
}
FILE_NAMES = (*(f"{product}.mseed" for product in PRODUCT_COMPONENTS), _PROVENANCE, FILE_NAME)


class ProductFiles:
    """Appends to whatever the folder holds."""

    def __init__(self, folder: Path, group: Group) -> None:
        make_folder(folder)
        self._folder, self._group = folder, group
        self._findings: Findings | None = None
        self._paths = {name: folder / f"{name}.mseed" for name in PRODUCT_COMPONENTS}
        self._pending: list[Products] = []
        self._pending_samples = 0
        station, instrument = _seed_codes(group)
        self._channels = {
            name: tuple(f"{station}.{_LOCATIONS[name]}.{instrument}{one}" for one in components)
            for name, components in PRODUCT_COMPONENTS.items()
        }
        self._stretch: Provenance | None = None

    def write(self, products: Products) -> None:
        if self._pending and (
            self._pending_samples >= BURST_SAMPLES or not products.follows(self._pending[-1])
        ):
            self._write_samples()
        self._pending.append(products)
        self._pending_samples += products.raw.count
        new, old = products.provenance, self._stretch
        if old and new == msgspec.structs.replace(old, start_ns=old.end_ns, end_ns=new.end_ns):
            self._stretch = msgspec.structs.replace(old, end_ns=new.end_ns)
        else:
            self._write_stretch()
            self._stretch = new

    def write_findings(self, findings: Findings) -> None:
        self._findings = findings

    def reveal(self, until_ns: int) -> None:
        """Let readers of the files see all that lies before this time."""
        if self._pending and self._pending[0].raw.start_ns < until_ns:
            self._write_samples()

    def flush(self) -> dict[str, int]:
        """Put everything on the disk, and return the size of each file."""
        self._write_stretch()
        if self._findings:
            write_calibration(self._folder, self._group, self._findings.sensors)
            self._findings = None
        if self._pending:
            self._write_samples()
        paths = *self._paths.values(), self._folder / _PROVENANCE
        return {path.name: synced_size(path) for path in paths}

    def roll_back(self, sizes: dict[str, int]) -> None:
        """Drop what was written after a flush that gave these sizes: it will be made again."""
        for name in FILE_NAMES:
            path = self._folder / name
            if name in sizes and path.exists() and path.stat().st_size > sizes[name]:
                os.truncate(path, sizes[name])

    def _write_samples(self) -> None:
        pending, self._pending, self._pending_samples = self._pending, [], 0
        samples, raw = np.concatenate([one.samples for one in pending], axis=1), pending[0].raw
        for name, rows in pending[0].rows.items():
            channels = self._channels[name][: rows.stop - rows.start]
            append_block(
                self._paths[name], Block(channels, raw.start_ns, raw.rate_hz, samples[rows])
            )

    def _write_stretch(self) -> None:
        if self._stretch:
            append_whole(self._folder / _PROVENANCE, [msgspec.json.encode(self._stretch), b"\n"])
            self._stretch = None


def _seed_codes(group: Group) -> tuple[str, str]:
    """Network and station, and the channel code's first letters, within miniSEED 2's limits."""
    found = re.fullmatch(r"(\w{0,2})\.(\w{0,5})\w*\.\w*\.(\w\w)\w", group.channels[0], re.ASCII)
    network, station, instrument = found.groups() if found else ("XX", "GROUP", "GP")
    if re.fullmatch(r"[A-Za-z0-9]{1,5}", group.id):
        station = group.id
    return f"{network}.{station}".replace("_", "0"), instrument.replace("_", "0")
