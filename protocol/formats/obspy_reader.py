"""SAC, SEG-2, GCF and RG16 files, read through ObsPy if it is installed."""

import os
import tempfile
import warnings
import weakref
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import InputError
from .runs import Pieces, Run
from .seg2_header import seg2_delay_s, seg2_remarks

MAX_FILE_BYTES = 2**31
_FORMATS = ("SEG2", "SAC", "RG16", "GCF")


def read_traces(path: Path) -> list[Any]:
    """ObsPy's traces. Only our formats are tried: one of its others runs code from the file."""
    try:
        obspy = import_module("obspy")
    except ImportError as error:
        raise InputError(
            f"{path} holds no miniSEED record. For SAC, SEG-2, GCF or RG16 files, "
            "install the extra: pip install 'gradnode[formats]'"
        ) from error
    if path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(f"{path} is not miniSEED, and over 2 GiB: split it")
    load = import_module("obspy.core.util.misc").buffered_load_entry_point
    for name in _FORMATS:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                if not load("obspy", f"obspy.plugin.waveform.{name}", "isFormat")(str(path)):
                    continue
            except Exception:  # its probes raise what they please on foreign files
                continue
            try:
                # Not obspy.read, which takes a name for a pattern, an archive or an address.
                stream = load("obspy", f"obspy.plugin.waveform.{name}", "readFormat")(str(path))
            except Exception as error:
                raise InputError(f"{path} is a damaged {name} file: {error!s:.200}") from error
        return list(obspy.Stream(stream))
    raise InputError(
        f"{path} holds no miniSEED record, and is not SAC, SEG-2, GCF or RG16: give such files"
    )


class ObspyReader:
    """Samples wait in a temporary file, so only one input file is in memory at a time."""

    def __init__(self) -> None:
        self.runs: list[Run] = []
        self.remarks: list[str] = []
        self._spool = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as the runs)
        weakref.finalize(self, self._spool.close)

    def add(self, path: Path) -> None:
        traces = read_traces(path)
        if traces and "seg2" in traces[0].stats:
            self.remarks += [f"{path}: {remark}" for remark in seg2_remarks(traces[0].stats.seg2)]
        for number, trace in enumerate(traces, start=1):
            stats = trace.stats
            if not (stats.npts and stats.sampling_rate > 0):
                continue
            is_whole = trace.data.dtype.kind in "iu"
            dtype = np.dtype("<i4" if is_whole else f"<f{max(4, trace.data.dtype.itemsize)}")
            read = partial(self._read, self._spool.tell(), dtype)
            self._spool.write(trace.data.astype(dtype).tobytes())
            aliases = [f"#{number}", f"{path.name}#{number}", path.name]
            start_ns = stats.starttime.ns
            if "gcf" in stats:
                aliases.append(stats.gcf.stream_id)
            if "seg2" in stats:
                start_ns += round(1e9 * seg2_delay_s(stats.seg2))
            name = trace.id if stats.station or stats.channel else aliases[0]
            rate_hz = float(stats.sampling_rate)
            self.runs.append(Run(name, start_ns, rate_hz, stats.npts, read, tuple(aliases)))
        self._spool.flush()

    def _read(self, offset: int, dtype: np.dtype[Any], first: int, stop: int) -> Pieces:
        size = dtype.itemsize
        raw = os.pread(self._spool.fileno(), (stop - first) * size, offset + first * size)
        yield first, np.frombuffer(raw, dtype)
