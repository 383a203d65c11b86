import pickle
from itertools import pairwise

import numpy as np
import obspy
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymseed import DataEncoding, MS3Record

from gradnode.protocol.base.blocks import Block
from gradnode.protocol.base.errors import InputError
from gradnode.protocol.formats.data_files import DataFiles
from gradnode.protocol.formats.miniseed_writer import append_block, make_records
from support.sites import START_NS, channels_of, write_miniseed

CHANNELS = channels_of(1)
COUNTS = np.random.default_rng(0).integers(-(2**20), 2**20, (3, 5000), dtype=np.int32)
BLOCK = Block(CHANNELS, START_NS, 200.0, COUNTS)


def _read(paths, block_s=1.0, rate_hz=200.0, start_ns=START_NS):
    """The samples at their places on the grid, with NaN where there is none."""
    files = DataFiles(paths)
    blocks = list(files.blocks(CHANNELS, block_s))
    assert [b.start_ns for b in blocks] == sorted(b.start_ns for b in blocks)
    placed = np.full(COUNTS.shape, np.nan)
    for block in blocks:
        position = (block.start_ns - start_ns) * rate_hz / 1e9
        assert position == pytest.approx(round(position), abs=1e-4)
        for channel, row in zip(block.channels, block.samples, strict=True):
            placed[CHANNELS.index(channel), round(position) :][: len(row)] = row
    return placed, sum(size for _, _, size in files.damage())


@pytest.fixture
def clean(tmp_path):
    return write_miniseed(tmp_path / "clean.mseed", BLOCK, reclen=512, encoding="STEIM2")


@given(st.sampled_from([18.8, 200.0, 3000.0, 8000.0]), st.floats(0.005, 30))
def test_any_rate_and_block_size_gives_the_samples_that_obspy_wrote(tmp_path, rate_hz, block_s):
    path = write_miniseed(tmp_path / "a", Block(CHANNELS, START_NS, rate_hz, COUNTS), reclen=512)
    np.testing.assert_array_equal(_read([path], block_s, rate_hz)[0], COUNTS)


def test_version_3_keeps_its_nanoseconds(tmp_path):
    for component, row in zip("ENZ", COUNTS, strict=True):
        record = MS3Record(reclen=700, encoding=DataEncoding.STEIM2)
        record.formatversion, record.samprate, record.starttime = 3, 200.0, START_NS + 123_456_789
        record.sourceid = f"FDSN:XX_G01_01_G_P_{component}"
        (tmp_path / component).write_bytes(b"".join(record.generate(row, "i")))
    paths = [tmp_path / component for component in "ZEN"]
    assert next(DataFiles(paths).blocks(CHANNELS, 1)).start_ns == START_NS + 123_456_789
    np.testing.assert_array_equal(_read(paths, start_ns=START_NS + 123_456_789)[0], COUNTS)


def test_shuffled_records_a_log_and_an_empty_record_read_like_a_clean_file(tmp_path, clean):
    pieces = np.frombuffer(clean.read_bytes(), np.uint8).reshape(-1, 512)
    log = Block(("XX.G01..LOG",), START_NS, 0.0, np.frombuffer(b"GPS locked", "S1")[None])
    text = write_miniseed(tmp_path / "log", log, encoding="ASCII").read_bytes()
    empty = pieces[0, :30].tobytes() + bytes(2) + pieces[0, 32:].tobytes()  # no samples
    clean.write_bytes(text + empty + np.random.default_rng(0).permutation(pieces).tobytes())
    placed, skipped = _read([clean])
    np.testing.assert_array_equal(placed, COUNTS)
    assert skipped == 0


@given(st.integers(1, 100), st.integers(64, 500), st.sampled_from(["cut", "insert", "flip"]))
def test_damage_costs_one_record_and_gives_no_wrong_sample(tmp_path, clean, record, byte, kind):
    raw, place = clean.read_bytes(), 512 * record + byte
    damaged = {
        "cut": raw[:place] + raw[512 * (record + 1) :],
        "insert": raw[: 512 * record] + b"?" * byte + raw[512 * record :],
        "flip": raw[: 512 * record + 140] + b"\x55" + raw[512 * record + 141 :],
    }[kind]
    (tmp_path / "damaged").write_bytes(damaged)
    placed, skipped = _read([tmp_path / "damaged"])
    kept = np.isfinite(placed)
    np.testing.assert_array_equal(placed[kept], COUNTS[kept])
    assert (~kept).sum() <= 110
    assert skipped == (512 if kind == "flip" else byte) or damaged == raw


def test_a_truncated_file_gives_every_whole_record(clean):
    clean.write_bytes(clean.read_bytes()[:-100])
    placed, skipped = _read([clean])
    np.testing.assert_array_equal(placed[:, :4890], COUNTS[:, :4890])
    assert skipped == 412


@pytest.mark.parametrize("content", [b"", b"not seismic\n" * 100])
def test_a_file_without_records_is_named(tmp_path, content):
    (tmp_path / "notes.txt").write_bytes(content)
    with pytest.raises(InputError, match=r"notes\.txt holds no miniSEED"):
        DataFiles([tmp_path / "notes.txt"])


def test_obspy_reads_what_we_write_with_its_gaps(tmp_path):
    samples = np.random.default_rng(0).normal(size=(1, 40_000)).astype(np.float32)
    samples[0, 100:150] = np.nan
    for piece in Block(("XX.G01.UP.GPZ",), START_NS + 250_000, 8000.0, samples).split(0.3):
        append_block(tmp_path / "out.mseed", piece)
    before, after = obspy.read(str(tmp_path / "out.mseed"))
    assert (before.id, before.stats.starttime.ns) == ("XX.G01.UP.GPZ", START_NS + 250_000)
    assert after.stats.starttime.ns == START_NS + 250_000 + 150 * 125_000
    np.testing.assert_array_equal(np.append(before.data, after.data), samples[samples == samples])


def _described(blocks):
    return [
        (b.channels, b.start_ns, b.rate_hz, b.is_repeat, b.samples.dtype, b.samples.tobytes())
        for b in blocks
    ]


_STRETCHES = st.lists(
    st.tuples(
        st.integers(0, 2000 * 10**6),  # start, in microseconds
        st.integers(1, 5000),  # samples
        st.sampled_from([np.int32, np.float32]),
    ),
    min_size=1,
    max_size=4,
)


@given(
    _STRETCHES,
    st.sampled_from([3.0, 7.3, 200.0]),
    st.floats(1, 700),
    st.lists(st.floats(-0.1, 1.1), min_size=2, max_size=2).map(sorted),
    st.randoms(use_true_random=False),
)
def test_a_span_gives_the_very_blocks_of_a_whole_read(
    tmp_path, stretches, rate_hz, block_s, shares, random
):
    """With gaps, overlaps, steps of the clock, mixed sample types, disorder and damage."""
    records = [
        record
        for start_us, count, kind in stretches
        for name, row in zip(CHANNELS, COUNTS[:, -count:].astype(kind), strict=True)
        for record in make_records(name, START_NS + 1000 * start_us, rate_hz, row, 2, 512)
    ]
    spoilt, moved = random.randrange(len(records)), random.randrange(len(records))
    records[spoilt] = records[spoilt][:140] + b"\x55" + records[spoilt][141:]
    (tmp_path / "a").write_bytes(b"".join(records[moved:] + records[:moved]))
    files = DataFiles([tmp_path / "a"])
    whole = list(files.blocks(CHANNELS, block_s))
    first_ns, end_ns = min(b.start_ns for b in whole), max(b.end_ns for b in whole)
    span_ns = tuple(first_ns + round(share * (end_ns - first_ns)) for share in shares)

    given_blocks = _described(pickle.loads(pickle.dumps(files)).blocks(CHANNELS, block_s, span_ns))

    needed = _described(b for b in whole if b.between(*span_ns).count)
    near = _described(b for b in whole if b.start_ns < span_ns[1] and b.end_ns > span_ns[0])
    assert [one for one in given_blocks if one in needed] == needed
    rest = iter(near)
    assert all(one in rest for one in given_blocks)


@given(st.lists(st.integers(0, 1700 * 10**9), max_size=4).map(sorted), st.floats(1, 700))
def test_spans_that_meet_give_each_sample_once(tmp_path, cuts_ns, block_s):
    files = DataFiles([write_miniseed(tmp_path / "a", Block(CHANNELS, START_NS, 3.0, COUNTS))])
    edges_ns = [START_NS + cut_ns for cut_ns in (0, *cuts_ns, 1700 * 10**9)]
    parts = [
        block.between(*span_ns).samples
        for span_ns in pairwise(edges_ns)
        for block in files.blocks(CHANNELS, block_s, span_ns)
    ]
    np.testing.assert_array_equal(np.hstack(parts), COUNTS)


def test_a_span_leaves_distant_records_undecoded(tmp_path):
    path = write_miniseed(tmp_path / "a", Block(CHANNELS, START_NS, 3.0, COUNTS), reclen=512)
    raw = path.read_bytes()
    path.write_bytes(raw[:140] + b"\x55" + raw[141:])
    files = DataFiles([path])
    assert len(list(files.blocks(CHANNELS, 1, (START_NS + 10**12, START_NS + 10**12 + 1)))) == 1
    assert files.damage() == []
    list(files.blocks(CHANNELS, 1, (START_NS, START_NS + 1)))
    assert files.damage() == [(str(path), 0, 512)]


def test_the_index_pickles_in_a_few_bytes_for_each_record(tmp_path):
    block = Block(CHANNELS, START_NS, 200.0, np.tile(COUNTS, 40))
    path = write_miniseed(tmp_path / "a", block, reclen=512)
    assert len(pickle.dumps(DataFiles([path]))) < 4 * path.stat().st_size / 512


def test_a_change_of_sample_type_within_a_run_keeps_every_value(tmp_path):
    with (tmp_path / "a").open("wb") as file:
        for part, kind in zip(BLOCK.split(10), (np.int32, np.float32, np.float64), strict=True):
            for name, row in zip(CHANNELS, part.samples.astype(kind), strict=True):
                file.writelines(make_records(name, part.start_ns, 200.0, row))
    placed, skipped = _read([tmp_path / "a"])
    np.testing.assert_array_equal(placed, COUNTS)
    assert skipped == 0


def test_a_drift_of_less_than_half_a_sample_in_each_record_is_not_smoothed_away(tmp_path):
    starts_ns = [START_NS + n * 500_300_000 for n in range(50)]
    records = (make_records(CHANNELS[0], at_ns, 200.0, COUNTS[0, :100]) for at_ns in starts_ns)
    (tmp_path / "a").write_bytes(b"".join(map(b"".join, records)))
    assert [b.start_ns for b in DataFiles([tmp_path / "a"]).blocks(CHANNELS, 1)] == starts_ns
