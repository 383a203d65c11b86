"""What every driver must do."""

from contextlib import closing

import msgpack
import numpy as np
import pytest
import zmq

from gradnode.drivers.service import open_driver
from gradnode.protocol.site import Site
from support.processes import free_address, wait_until
from support.sites import (
    TRIANGLE,
    as_block,
    channels_of,
    group_table,
    rumble,
    site_table,
    write_miniseed,
)

SENT = as_block(rumble(TRIANGLE, seconds=2).astype(np.float32))


def _open(source, recorded_blocks=0):
    site = Site.model_validate(site_table(group_table(TRIANGLE), source=[{"id": "a"} | source]))
    return closing(open_driver(site, site.source[0], recorded_blocks))


def _read(driver, count):
    blocks = []
    wait_until(lambda: blocks.extend(driver.read(0.05)) or sum(b.count for b in blocks) >= count)
    return blocks


def _files(folder):
    return {"kind": "files", "paths": [str(write_miniseed(folder / "a", SENT))], "speed": "max"}


@pytest.mark.parametrize("kind", ["files", "simulator", "zmq"])
def test_blocks_follow_each_other_and_hold_what_was_sent(kind, tmp_path):
    source = {
        "files": _files(tmp_path),
        "simulator": {"kind": "simulator", "rate": 250.0, "shot_interval": 2},
        "zmq": {"kind": "zmq", "bind": free_address()},
    }[kind]
    with _open(source) as driver, zmq.Context.instance().socket(zmq.PUSH) as digitizer:
        if kind == "zmq":
            digitizer.connect(source["bind"])
            for piece in SENT.split(0.1):
                digitizer.send(b"garbage")
                header = {"channels": piece.channels, "start_ns": piece.start_ns, "rate": 250}
                body = {"dtype": "<f4", "data": piece.samples.tobytes()}
                digitizer.send(msgpack.packb(header | body))
        blocks = _read(driver, SENT.count)
        assert driver.ended == (kind == "files")
    assert {(block.channels, block.rate_hz) for block in blocks} == {(channels_of(3), 250.0)}
    assert [b.start_ns for b in blocks[1:]] == [b.end_ns for b in blocks[:-1]]
    if kind != "simulator":
        np.testing.assert_array_equal(np.hstack([b.samples for b in blocks]), SENT.samples)


def test_files_go_on_after_what_is_already_recorded(tmp_path):
    with _open(_files(tmp_path), recorded_blocks=3) as driver:
        (block,) = _read(driver, 1)
    np.testing.assert_array_equal(block.samples, SENT.samples[:, 375:])
