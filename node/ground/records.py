"""Any span of time from data files or from recordings, without holding the rest."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

from ...protocol.base.blocks import Block, duration_ns, first_index_at
from ...protocol.base.errors import InputError
from ...protocol.base.intervals import Intervals
from ...protocol.base.units import SECOND_NS
from ...protocol.formats.coverage import require_channels
from ...protocol.formats.data_files import DataFiles, describe_damage
from ...protocol.site.schema import Site
from ...protocol.storage.recording import Recording, recordings_among
from ...wavefield.arrays import Mask, Places, Real

Span = tuple[int, int]
"""From one time up to another, in nanoseconds."""
_JOINED_NS = SECOND_NS // 100  # stamps jitter, so a shorter gap does not end a stretch
_MOST_SAMPLES = 2**27  # in one window, over all channels: a gigabyte
_LEAST_RATE = 3.0  # samples in a period of the band's foot
_CLIPPED_SAMPLES = 5  # at the very same extreme
_COARSEST_COUNTS = 4096  # in a narrower range, whole counts repeat without any clipping


@dataclass(frozen=True, eq=False)
class Traces:
    """The channels that have one rate, over a span."""

    rate_hz: float
    channels: Places
    samples: Real
    """Shape (channels, time), with NaN where there is none."""
    lateness_s: Real
    """From the span's start to each channel's first sample."""

    def is_dead_or_clipped(self) -> Mask:
        """For each channel."""
        lowest, highest = (one.reduce(self.samples, axis=1)[:, None] for one in (np.fmin, np.fmax))
        repeats = np.maximum(*(np.sum(self.samples == one, axis=1) for one in (lowest, highest)))
        is_coarse = (highest - lowest < _COARSEST_COUNTS) & (highest % 1 == 0) & (lowest % 1 == 0)
        return np.asarray(
            ~(highest > lowest)[:, 0] | (repeats >= _CLIPPED_SAMPLES) & ~is_coarse[:, 0]
        )


class Records(ExitStack):
    """Raises `InputError` if the paths hold nothing of the site."""

    def __init__(self, site: Site, paths: Sequence[Path], low_hz: float) -> None:
        super().__init__()
        self._low_hz = low_hz
        self._recordings = [
            self.enter_context(closing(Recording(path))) for path in recordings_among(list(paths))
        ]
        self.paths = [one.path for one in self._recordings] or list(paths)
        wanted = [channel for group in site.group for channel in group.channels]
        self._files = DataFiles([] if self._recordings else paths, wanted)
        self._remarks = [] if self._recordings else require_channels(site, self._files)
        runs = ((run.start_ns, run.end_ns) for run in self._files.runs_of(wanted))
        self.stretches = list(_joined(chain(runs, *(one.spans_ns() for one in self._recordings))))
        """The spans in which any channel has samples."""
        if not self.stretches:
            raise InputError(f"{paths[0]} holds no samples yet")
        self._longest_ns = [one.longest_block_ns() for one in self._recordings]

    def warnings(self) -> list[str]:
        """Of what the files lack, and of damage that was met so far."""
        damaged = [
            f"{one.path}: skipped damaged blocks" for one in self._recordings if one.damaged_entries
        ]
        return self._remarks + describe_damage(self._files.damage()) + damaged

    def blocks(self, channels: Collection[str], span: Span) -> Iterator[Block]:
        """Those of these channels that reach into the span, one channel or source after another."""
        for recording, longest_ns in zip(self._recordings, self._longest_ns, strict=True):
            for _, block in recording.in_time_order(*span, longest_ns):
                if any(channel in channels for channel in block.channels):
                    yield block.between(*span)
        for run in self._files.runs_of(channels):
            if run.start_ns < span[1] and run.end_ns > span[0]:
                first, stop = (first_index_at(one, run.start_ns, run.rate_hz) for one in span)
                for index, samples in run.read(max(first, 0), min(stop, run.count)):
                    start_ns = run.start_ns + duration_ns(index, run.rate_hz)
                    yield Block((run.channel,), start_ns, run.rate_hz, samples[None])

    def traces(self, channels: Mapping[str, int], span: Span) -> list[Traces]:
        """`channels` gives each one's number."""
        rows: dict[float, dict[int, tuple[float, Real]]] = defaultdict(dict)
        for block in self.blocks(channels, span):
            rate_hz = float(f"{block.rate_hz:.6g}")
            count = round((span[1] - span[0]) / SECOND_NS * rate_hz)
            if count * len(channels) > _MOST_SAMPLES:
                raise InputError(
                    f"{len(channels)} channels of {count} samples are too many for one window: "
                    "raise the foot of --band, or give fewer groups"
                )
            place = (block.start_ns - span[0]) / SECOND_NS * rate_hz
            for name, samples in zip(block.channels, block.samples, strict=True):
                if (number := channels.get(name)) is not None:
                    if number not in rows[rate_hz]:
                        rows[rate_hz][number] = (place + 1e-3) % 1 - 1e-3, np.full(count, np.nan)
                    late, row = rows[rate_hz][number]
                    room = row[max(round(place - late), 0) :][: len(samples)]
                    room[:] = samples[: len(room)]
        found = []
        for rate_hz, own in rows.items():
            if own:
                lateness, samples = map(np.array, zip(*own.values(), strict=True))
                samples[np.isinf(samples)] = np.nan
                found.append(Traces(rate_hz, np.array(list(own)), samples, lateness / rate_hz))
        if found and (rate_hz := max(one.rate_hz for one in found)) < _LEAST_RATE * self._low_hz:
            raise InputError(
                f"{rate_hz:g} samples a second are too few for a band from {self._low_hz:g} Hz: "
                "give a lower --band"
            )
        return found


def without(stretches: Iterable[Span], taken: Iterable[Span]) -> list[Span]:
    """What is left of the stretches."""
    holes = _joined(taken)
    return [left for stretch in stretches for left in holes.missing(*stretch)]


def _joined(spans: Iterable[Span]) -> Intervals:
    joined = Intervals()
    for span in spans:
        joined.add(*span, _JOINED_NS)
    return joined
