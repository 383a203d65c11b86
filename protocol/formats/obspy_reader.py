"""SAC, SEG-2, GCF and RG16 files, read through ObsPy if it is installed."""

import os
import tempfile
import warnings
import weakref
from collections.abc import Iterable, Iterator
from functools import cached_property, partial
from importlib import import_module
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..base.blocks import Samples, duration_ns
from ..base.errors import InputError
from .runs import Pieces, Run
from .seg2_header import seg2_delay_s, seg2_remarks

MAX_FILE_BYTES = 2**31  # ObsPy holds a whole file in memory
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


def runs_of_traces(stream: Iterable[Any]) -> Iterator[Run]:
    """A run for each unmasked stretch of an ObsPy `Stream`, which is not copied."""
    for number, trace in enumerate(stream, start=1):
        if not hasattr(trace, "stats"):
            raise InputError(f"need an ObsPy Stream of traces, got a {type(trace).__name__} in it")
        stats, alias = trace.stats, f"#{number}"
        if trace.data.dtype.kind not in "iuf" or not stats.sampling_rate > 0:
            continue  # a log channel
        name, rate_hz = trace.id if stats.station or stats.channel else alias, stats.sampling_rate
        is_known = np.pad(~np.ma.getmaskarray(trace.data), 1)
        for first, stop in np.flatnonzero(is_known[1:] != is_known[:-1]).reshape(-1, 2).tolist():
            start_ns = stats.starttime.ns + duration_ns(first, rate_hz)
            samples = np.asarray(trace.data)[first:stop]
            yield Run(name, start_ns, rate_hz, len(samples), partial(_cut, samples), (alias,))


def _cut(samples: Samples, first: int, stop: int) -> Pieces:
    yield first, samples[first:stop].astype(samples.dtype.newbyteorder("="), copy=False)


class ObspyReader:
    """Samples wait in a temporary file, so only one input file is in memory at a time.

    A pickled copy leaves that file behind, and reads each input again when it first needs it.
    """

    def __init__(self) -> None:
        self.runs: list[Run] = []
        self.remarks: list[str] = []
        self._spool = _Spool()

    def add(self, path: Path) -> None:
        """Make a run of each trace that has samples."""
        traces = read_traces(path)
        if traces and "seg2" in traces[0].stats:
            self.remarks += [f"{path}: {remark}" for remark in seg2_remarks(traces[0].stats.seg2)]
        self._spool.keep(path, traces)
        for number, trace in enumerate(traces, start=1):
            stats = trace.stats
            if not (stats.npts and stats.sampling_rate > 0):
                continue
            read = partial(self._spool.read, path, number)
            aliases = [f"#{number}", f"{path.name}#{number}", path.name]
            start_ns = stats.starttime.ns
            if "gcf" in stats:
                aliases.append(stats.gcf.stream_id)
            if "seg2" in stats:
                start_ns += round(1e9 * seg2_delay_s(stats.seg2))
            name = trace.id if stats.station or stats.channel else aliases[0]
            rate_hz = float(stats.sampling_rate)
            self.runs.append(Run(name, start_ns, rate_hz, stats.npts, read, tuple(aliases)))


class _Spool:
    def __init__(self) -> None:
        self._places: dict[tuple[Path, int], tuple[int, np.dtype[Any], int]] = {}

    def __reduce__(self) -> tuple[type["_Spool"], tuple[()]]:
        return _Spool, ()

    @cached_property
    def _file(self) -> BinaryIO:
        file = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as the runs)
        weakref.finalize(self, file.close)
        return file

    def keep(self, path: Path, traces: list[Any]) -> None:
        for number, trace in enumerate(traces, start=1):
            is_whole = trace.data.dtype.kind in "iu"
            dtype = np.dtype("<i4" if is_whole else f"<f{max(4, trace.data.dtype.itemsize)}")
            self._places[path, number] = self._file.tell(), dtype, len(trace.data)
            self._file.write(trace.data.astype(dtype).tobytes())
        self._file.flush()

    def read(self, path: Path, number: int, first: int, stop: int) -> Pieces:
        if (path, number) not in self._places:
            if not path.is_file():
                raise InputError(f"cannot read {path}: every worker needs it under this path")
            self.keep(path, read_traces(path))
        place = self._places.get((path, number))
        if place is None or place[2] < stop:
            raise InputError(f"{path} has changed while it was being read: run the job again")
        offset, dtype, _ = place
        size = dtype.itemsize
        raw = os.pread(self._file.fileno(), (stop - first) * size, offset + first * size)
        yield first, np.frombuffer(raw, dtype)
