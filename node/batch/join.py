"""The spans of a group put together, as if its record had never been cut."""

import os
import shutil
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import BinaryIO

from ...protocol.storage.folder import replace_file
from ..model.calibration_file import write_calibration
from ..model.model_log import FILE_NAME
from ..output.product_files import PRODUCT_FILES
from ..output.provenance import PROVENANCE, encoded, read_lines, settled
from ..output.quality_lines import recounted
from ..output.summary import Tally
from .first_pass import model_folder
from .span_job import SpanJob, SpanResult

_COPY_BYTES = 2**20  # at a time: large enough that calls cost nothing, and it stays in the cache
_COPYING_THREADS = 4  # they mostly wait for the disk


def join_spans(jobs: Sequence[SpanJob], results: Sequence[SpanResult], records: BinaryIO) -> Tally:
    """Complete the group's folder, and append its QC records to `records`."""
    (first, *later), tally = jobs, results[0].tally
    with ThreadPoolExecutor(_COPYING_THREADS) as pool:
        copies = [
            pool.submit(_append, [job.folder / name for job in later], first.folder / name)
            for name in PRODUCT_FILES.values()
        ]
        with first.quality_path.open("rb") as part:
            _copy(part, records)
        for job, result in zip(later, results[1:], strict=True):
            with job.quality_path.open("rb", _COPY_BYTES) as part:
                records.writelines(recounted(part, tally.latest.processed_s))
            tally.extend(result.tally)
    for copy in copies:
        copy.result()
    stretches = settled(lambda: (one for job in jobs for one in read_lines(job.folder)))
    if lines := encoded(stretches):
        replace_file(first.folder / PROVENANCE, b"".join(lines))
    if not first.work.learns:
        write_calibration(first.folder, first.group, results[-1].estimates.sensors)
        source = model_folder(first.work) / first.group.id / FILE_NAME
        shutil.copyfile(source, first.folder / FILE_NAME)
    return tally


def _append(parts: list[Path], path: Path) -> None:
    if not (parts := [part for part in parts if part.exists()]):
        return
    with path.open("r+b" if path.exists() else "wb") as whole:  # sendfile refuses to append
        whole.seek(0, os.SEEK_END)
        for part in parts:
            with part.open("rb") as file:
                _copy(file, whole)
        os.fsync(whole.fileno())


def _copy(source: BinaryIO, target: BinaryIO) -> None:
    """Within the kernel."""
    target.flush()
    while os.sendfile(target.fileno(), source.fileno(), None, 2**30):
        pass
    target.seek(0, os.SEEK_END)
