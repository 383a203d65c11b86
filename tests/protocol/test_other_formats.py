import gzip
import json
import pickle
import sys
from pathlib import Path

import numpy as np
import obspy
import pytest

from gradnode.protocol.base.errors import InputError
from gradnode.protocol.formats.data_files import DataFiles
from support.processes import run
from support.sites import TRIANGLE, group_table, read_product, rumble, site_table, write_site

OBSPY_DATA = Path(obspy.__file__).parent / "io"


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("in_a_worker", [False, True])
@pytest.mark.parametrize(
    ("name", "channel", "number"),
    [
        ("gcf/tests/data/20160603_1910n.gcf", "6018N2", 0),
        ("sac/tests/data/test.sac", "test.sac", 0),
        ("seg2/tests/data/20130107_103041000.CET.3c.cont.0.seg2.gz", "#2", 1),
        ("rg16/tests/data/three_chans_six_traces.fcnt", "three_chans_six_traces.fcnt#3", 2),
    ],
)
def test_instrument_files_give_obspys_samples(tmp_path, name, channel, number, in_a_worker):
    path = OBSPY_DATA / name
    trace = obspy.read(str(path))[number]
    if path.suffix == ".gz":
        (tmp_path / "a[1].seg2").write_bytes(gzip.decompress(path.read_bytes()))
        path = tmp_path / "a[1].seg2"
    files = DataFiles([path], [channel])
    if in_a_worker:
        pickled = pickle.dumps(files)
        assert trace.data[:50].tobytes() not in pickled
        files = pickle.loads(pickled)
    blocks = list(files.blocks([channel], 1.0))
    assert (blocks[0].start_ns, blocks[0].rate_hz) == (
        trace.stats.starttime.ns,
        trace.stats.sampling_rate,
    )
    np.testing.assert_array_equal(np.hstack([block.samples for block in blocks])[0], trace.data)


@pytest.mark.parametrize(
    ("name", "first_sample"),
    [("geode.dat", "2017-06-09T16:55:35.5"), ("summit.seg2", "2021-10-17T14:26:28.8")],
)
def test_a_seg2_delay_of_either_sign_is_a_pre_trigger_and_said_to_be(records, name, first_sample):
    files = DataFiles([records / "seg2" / name], ["#1"])
    assert files.runs["#1"][0].start_ns == obspy.UTCDateTime(first_sample).ns
    assert "before the trigger" in files.remarks[0]


def test_sac_files_with_no_ids_are_picked_by_name(tmp_path):
    motion = rumble(TRIANGLE, 4).astype(np.float32)
    for sensor, component in np.ndindex(3, 3):
        trace = obspy.Trace(motion[sensor, component], {"sampling_rate": 250})
        trace.write(str(tmp_path / f"s{sensor + 1}.{'ENZ'[component]}.sac"), "SAC")
    names = {n: {"channels": f"s{n}.?.sac"} for n in (1, 2, 3)}
    site = write_site(tmp_path, site_table(group_table(TRIANGLE, sensor_keys=names)))
    run("process", site, *tmp_path.glob("*.sac"), "--out", tmp_path / "out")
    assert json.loads((tmp_path / "out/summary.json").read_text())["groups"]["G01"]["flags"] == []
    assert read_product(tmp_path / "out/G01", "up").shape == (3, 1000)


def test_old_records_with_no_blockette_1000_are_decoded():
    path = OBSPY_DATA / "mseed/tests/data/bizarre/mseed_no_blkt_1000.mseed"
    files = DataFiles([path])
    samples = np.hstack([block.samples[0] for block in files.blocks(files.runs, 50)])
    np.testing.assert_array_equal(samples, obspy.read(str(path))[0].data[: len(samples)])


def test_a_file_name_that_stands_for_several_channels_is_refused():
    with pytest.raises(InputError, match="stands for 3 channels"):
        DataFiles(
            [OBSPY_DATA / "rg16/tests/data/three_chans_six_traces.fcnt"],
            ["three_chans_six_traces.fcnt"],
        )


def test_a_pickle_is_not_opened_and_a_missing_extra_is_named(tmp_path, monkeypatch):
    (tmp_path / "a").write_bytes(pickle.dumps(obspy.read()))
    with pytest.raises(InputError, match="is not SAC"):
        DataFiles([tmp_path / "a"])
    monkeypatch.setitem(sys.modules, "obspy", None)
    with pytest.raises(InputError, match=r"gradnode\[formats\]"):
        DataFiles([tmp_path / "a"])
