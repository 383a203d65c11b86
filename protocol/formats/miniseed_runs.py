"""Which miniSEED records make one run, and where in the files they lie.

libmseed's trace lists cannot decide this. They compare each record with the one before, to
within half a sample, so the drift of a clock would add up unseen.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..base.blocks import RATE_TOLERANCE, duration_ns, same_rate
from ..base.units import SECOND_NS

_FINE_STAMP_NS = 1_500  # two stamps, each rounded to a microsecond
_COARSE_STAMP_NS = 100_000  # miniSEED 2 stamps may be rounded to 0.1 ms
_MAX_OPEN_RUNS = 8  # copies of one time that are told apart; more would make joining quadratic
_MAX_EXTENT_RECORDS = 256  # a read lays out whole extents, so they must stay short

Headers = NDArray[np.void]
"""Of the type `miniseed_index.HEADER`."""
Integers = NDArray[np.int64]


class Places(NamedTuple):
    """Consecutive records of a run. `bounds` has each one's first sample, and the last's stop."""

    bounds: Integers
    file_numbers: Integers
    offsets: Integers
    lengths: Integers


class RecordMap:
    """From a run's samples to its records, in about two bytes for each.

    It holds extents: records of one length that lie back to back in one file.
    """

    def __init__(self, headers: Headers) -> None:
        counts, files = headers["count"], headers["file_number"]
        offsets, lengths = headers["offset"], headers["length"]
        begins = np.arange(len(headers)) % _MAX_EXTENT_RECORDS == 0
        begins[1:] |= (np.diff(files) != 0) | (np.diff(lengths) != 0)
        begins[1:] |= np.diff(offsets) != lengths[:-1]
        firsts = np.flatnonzero(begins)
        self._counts = _narrow(counts)
        self._first_records = _narrow(np.append(firsts, len(headers)))
        self._first_samples = (np.cumsum(counts) - counts)[firsts]
        self._extents = [_narrow(column[firsts]) for column in (files, offsets, lengths)]

    def places(self, first: int, stop: int) -> Places:
        """The records that hold the samples from `first` up to `stop`, and no others."""
        low, high = _covering(self._first_samples, first, stop)
        edges = self._first_records[low : high + 1].astype(np.int64)
        counts, sizes = self._counts[edges[0] : edges[-1]], np.diff(edges)
        bounds = np.cumsum(np.append(self._first_samples[low], counts))
        files, offsets, lengths = (
            column[low:high].astype(np.int64).repeat(sizes) for column in self._extents
        )
        within = (np.arange(edges[0], edges[-1]) - edges[:-1].repeat(sizes)).astype(np.int64)
        offsets += lengths * within
        low, high = _covering(bounds[:-1], first, stop)
        return Places(bounds[low : high + 1], files[low:high], offsets[low:high], lengths[low:high])


def split_into_runs(headers: Headers) -> list[Headers]:
    """One channel's records, in any order, as runs in time order.

    Each record is judged against its run's start, so small errors cannot add up.
    """
    order = np.argsort(headers["start_ns"], kind="stable")
    if _is_one_run(ordered := headers[order]):
        return [ordered]
    chains: list[_Chain] = []
    growing: list[_Chain] = []
    columns = (ordered[name].tolist() for name in ("start_ns", "rate_hz", "count"))
    for number, start_ns, rate_hz, count in zip(order.tolist(), *columns, strict=True):
        growing = [
            one for one in growing[-_MAX_OPEN_RUNS:] if one.due_ns > start_ns - _COARSE_STAMP_NS
        ]
        fitting = [one for one in growing if one.continues_with(start_ns, rate_hz)]
        if len(fitting) > 1:
            # Where times repeat, a record belongs to the run that it follows in the file.
            fitting.sort(key=lambda one: (one.numbers[-1] > number, abs(number - one.numbers[-1])))
        elif not fitting:
            fitting = [_Chain(start_ns, rate_hz, [])]
            chains += fitting
            growing += fitting
        fitting[0].numbers.append(number)
        fitting[0].count += count
    return [headers[chain.numbers] for chain in chains]


def _is_one_run(ordered: Headers) -> bool:
    """`_Chain.continues_with` for all records at once, as most channels have no break."""
    starts_ns, rates_hz, counts = ordered["start_ns"], ordered["rate_hz"], ordered["count"]
    tolerances_ns = np.where(starts_ns % _COARSE_STAMP_NS, _FINE_STAMP_NS, _COARSE_STAMP_NS - 1)
    with np.errstate(all="ignore"):  # a damaged header may claim any rate
        due_ns = np.rint((np.cumsum(counts) - counts) * float(SECOND_NS) / rates_hz[0])
        on_time = np.abs(starts_ns - starts_ns[0] - due_ns) <= tolerances_ns
        at_rate = np.abs(rates_hz - rates_hz[0]) <= RATE_TOLERANCE * rates_hz[0]
    return bool((on_time & at_rate).all())


@dataclass
class _Chain:
    start_ns: int
    rate_hz: float
    numbers: list[int]
    count: int = 0

    @property
    def due_ns(self) -> int:
        return self.start_ns + duration_ns(self.count, self.rate_hz)

    def continues_with(self, start_ns: int, rate_hz: float) -> bool:
        tolerance_ns = _FINE_STAMP_NS if start_ns % _COARSE_STAMP_NS else _COARSE_STAMP_NS - 1
        return same_rate(self.rate_hz, rate_hz) and abs(start_ns - self.due_ns) <= tolerance_ns


def _covering(first_samples: Integers, first: int, stop: int) -> tuple[int, int]:
    return int(first_samples.searchsorted(first, "right")) - 1, int(
        first_samples.searchsorted(stop)
    )


def _narrow(values: Integers) -> Integers:
    """In the smallest signed type that holds them."""
    return values.astype(np.min_scalar_type(-1 - int(values.max())))
