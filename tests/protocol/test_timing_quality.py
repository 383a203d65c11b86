"""The digitizer's word on its clock, against records that ObsPy wrote and reads."""

import io
from contextlib import closing
from dataclasses import replace

import numpy as np
import obspy
import pytest

from gradnode.drivers.export import Request, export
from gradnode.drivers.seedlink import decode_record
from gradnode.protocol.base.blocks import Block
from gradnode.protocol.formats.data_files import DataFiles
from gradnode.protocol.storage.recording import ALL_TIME_NS, Recording
from support.sites import START_NS

NAME, LOCKED, QUESTIONABLE = "XX.G01.01.GPZ", (37, 0x20), (38, 0x80)


def _record(second, quality, *bits):
    trace = obspy.Trace(np.arange(100, dtype=np.int32), {"sampling_rate": 100})
    trace.id, trace.stats.starttime = NAME, obspy.UTCDateTime(ns=START_NS) + second
    trace.stats.mseed = {} if quality is None else {"blkt1001": {"timing_quality": quality}}
    trace.write(buffer := io.BytesIO(), "MSEED", reclen=512)
    raw = bytearray(buffer.getvalue())
    for place, bit in bits:
        raw[place] |= bit
    return bytes(raw)


def _by_second(path):
    blocks = DataFiles([path]).blocks([NAME], 7)
    return [block.timing_quality for block in blocks for _ in range(block.count // 100)]


@pytest.mark.parametrize(
    ("said", "expected"),
    [
        ([(90,), (10, LOCKED), (0,), (90,)], [90, 10, 0, 90]),
        ([(None, LOCKED), (None,), (100, QUESTIONABLE)], [100, 0, 0]),
        ([(None,), (0,), (None, QUESTIONABLE)], [None, None, 0]),
    ],
    ids=["blockette 1001", "flags", "a channel that never vouches"],
)
def test_files_and_seedlink_give_the_same_qualities(tmp_path, said, expected):
    records = [_record(second, *one) for second, one in enumerate(said)]
    (tmp_path / "a").write_bytes(b"".join(reversed(records)))
    assert _by_second(tmp_path / "a") == expected
    vouched = [{NAME} if any(expected[:number]) else set() for number in range(len(records))]
    assert [one.timing_quality for one in map(decode_record, records, vouched)] == expected


@pytest.mark.parametrize("version", [2, 3])
def test_an_export_keeps_each_quality_with_its_samples(tmp_path, version):
    qualities = [None, 100, 100, 10, 0, 100]
    whole = Block((NAME,), START_NS, 100.0, np.arange(600, dtype=np.int32)[None])
    blocks = [replace(b, timing_quality=q) for b, q in zip(whole.split(1), qualities, strict=True)]
    with closing(Recording(tmp_path / "recordings" / "a.sqlite")) as recording:
        recording.record(blocks, "zmq", b"", is_end=False)
    export(tmp_path, Request(tmp_path / "a.mseed", ALL_TIME_NS, version=version), lambda: None)
    assert _by_second(tmp_path / "a.mseed") == qualities
    if version == 2:
        traces = obspy.read(str(tmp_path / "a.mseed"), details=True)
        said = [(len(one), one.stats.mseed.blkt1001.timing_quality) for one in traces[1:]]
        assert said == [(200, 100), (100, 10), (100, 0), (100, 100)]
