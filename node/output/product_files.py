"""A group's folder: a miniSEED file for each product, and the provenance and models behind them."""

import os
import re
from collections.abc import Callable, Collection, Iterator
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np

from ...protocol.base.blocks import Block
from ...protocol.formats.miniseed_window import BURST_SAMPLES
from ...protocol.formats.miniseed_writer import append_block, append_whole, synced_size
from ...protocol.messages.reports import Spoiled
from ...protocol.site.schema import Group
from ...protocol.storage.folder import make_folder
from ..model import calibration_file, model_log
from ..model.layout import Layout
from ..model.model import Model
from ..model.products import Products, Provenance
from ..products.kinds import PRODUCTS
from .provenance import PROVENANCE, added_lines, encoded, joined, read_lines

PRODUCT_FILES = {product.name: f"{product.name}.mseed" for product in PRODUCTS}
_APPENDED = (*PRODUCT_FILES.values(), PROVENANCE, model_log.FILE_NAME)
FILE_NAMES = (*_APPENDED, calibration_file.FILE_NAME)


class ProductFiles:
    """Appends to whatever the folder holds. `names` are the products to write."""

    def __init__(
        self, folder: Path, layout: Layout, names: Collection[str] = tuple(PRODUCT_FILES)
    ) -> None:
        make_folder(folder)
        self._folder, self._layout = folder, layout
        self._channels = {n: ids for n, ids in channel_ids(layout.group).items() if n in names}
        self._pending: list[Products] = []
        self._models: list[Model] = []
        self._marks: list[Spoiled] = []
        self._stretch: Provenance | None = None
        self._newest: Model | None = None
        self._in_calibration_file: Model | None = None
        self._synced: dict[str, int] = {}

    def write(self, products: Products) -> None:
        """The samples reach the files in bursts."""
        if self._pending and not self._goes_on(products):
            self.write_pending()
        self._pending.append(products)
        stretches = [*filter(None, [self._stretch]), products.provenance]
        *done, self._stretch = joined(stretches)
        self._write_lines(PROVENANCE, encoded(done))

    def write_mark(self, mark: Spoiled) -> None:
        """It reaches its file no later than the next samples do."""
        self._marks.append(mark)

    def write_model(self, model: Model) -> None:
        """It reaches the model log, and calibration.json, with the next flush."""
        self._models.append(model)
        self._newest = model

    def reveal(self, until_ns: int) -> None:
        """Let readers of the files see all that lies before this time."""
        if self._pending and self._pending[0].start_ns < until_ns:
            self.write_pending()

    def provenance(self) -> Iterator[Provenance]:
        """The lines of its file, and the stretch that has not ended yet."""
        return chain(read_lines(self._folder), filter(None, [self._stretch]))

    def write_pending(self) -> None:
        """End the burst, and write the models that wait."""
        self._write_lines(PROVENANCE, encoded(added_lines(self._marks)))
        self._marks = []
        pending, self._pending = self._pending, []
        for name, rows in pending[0].contents.rows.items() if pending else ():
            if name in self._channels:
                samples = np.concatenate([one.samples[rows] for one in pending], axis=1)
                channels, first = self._channels[name][: len(samples)], pending[0]
                block = Block(channels, first.start_ns, first.grid.rate_hz, samples)
                append_block(self._folder / PRODUCT_FILES[name], block)
        if self._models:
            lines = [model_log.model_line(self._layout, model) for model in self._models]
            self._write_lines(model_log.FILE_NAME, lines)
            self._models = []

    def flush(self) -> tuple[dict[str, int], Callable[[], None]]:
        """Write all that waits. Returns the size of each file, and what makes that much safe from
        a power cut, which may run on another thread."""
        if self._stretch:
            self._write_lines(PROVENANCE, encoded([self._stretch]))
            self._stretch = None
        self.write_pending()
        with os.scandir(self._folder) as files:
            found = {file.name: file.stat().st_size for file in files if file.name in _APPENDED}
        sizes = {name: found.get(name, 0) for name in _APPENDED}
        return sizes, partial(self._sync, sizes, self._newest)

    def roll_back(self, sizes: dict[str, int]) -> None:
        """Drop what was written after a flush that gave these sizes: it will be made again."""
        for name in _APPENDED:
            path = self._folder / name
            if name in sizes and path.exists() and path.stat().st_size > sizes[name]:
                os.truncate(path, sizes[name])

    def _sync(self, sizes: dict[str, int], model: Model | None) -> None:
        for name, size in sizes.items():
            if size != self._synced.get(name):
                synced_size(self._folder / name)
        self._synced = sizes
        if model and model is not self._in_calibration_file:
            sensors = calibration_file.reported(self._layout, model).sensors
            calibration_file.write_calibration(self._folder, self._layout.group, sensors)
            self._in_calibration_file = model

    def _goes_on(self, products: Products) -> bool:
        first, last = self._pending[0], self._pending[-1]
        return (
            last.stop_index - first.first_index < BURST_SAMPLES
            and (products.grid, products.first_index) == (last.grid, last.stop_index)
            and products.contents.rows == last.contents.rows
        )

    def _write_lines(self, name: str, lines: list[bytes]) -> None:
        if lines:
            append_whole(self._folder / name, lines)


def channel_ids(group: Group) -> dict[str, tuple[str, ...]]:
    """The SEED ids of each product's components, within miniSEED 2's limits."""
    found = re.fullmatch(r"(\w{0,2})\.(\w{0,5})\w*\.\w*\.(\w\w)\w", group.channels[0], re.ASCII)
    network, station, instrument = found.groups() if found else ("XX", "GROUP", "GP")
    if re.fullmatch(r"[A-Za-z0-9]{1,5}", group.id):
        station = group.id
    return {
        product.name: tuple(
            f"{network}.{station}.{product.location}.{instrument}{letter}".replace("_", "0")
            for letter in product.components
        )
        for product in PRODUCTS
    }
