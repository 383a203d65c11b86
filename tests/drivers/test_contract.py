"""What every driver must do."""

import time
from contextlib import closing

import numpy as np
import pytest

from gradnode.drivers.service import open_driver
from gradnode.protocol.site.schema import Site
from support.digitizers import counts
from support.processes import wait_until
from support.sites import channels_of, group_table, site_table, write_miniseed

RESUMING = ["gcf", "serial", "seedlink3", "seedlink4"]
WIRED = [*RESUMING, "zmq", "shake"]
SENT = counts(12)


@pytest.mark.parametrize("kind", WIRED)
def test_it_gives_what_was_sent_and_waits_quietly_for_more(bench, kind):
    line = bench(kind)
    line.send(SENT)
    line.assert_got(SENT)
    assert (line.driver.read(0.01), line.driver.ended, line.driver.problem) == ([], False, None)
    assert line.driver.rejections.count == line.driver.lost_frames == 0


@pytest.mark.parametrize("kind", WIRED)
def test_garbage_is_counted_and_costs_no_sample(bench, kind):
    line = bench(kind, "garbage:0.1@0-1")
    line.send(SENT)
    wait_until(lambda: line.turn(20) or line.driver.rejections.count)
    line.faults.elapsed_s = 1
    line.assert_got(SENT)


@pytest.mark.parametrize("kind", RESUMING)
def test_a_killed_driver_goes_on_after_its_last_recorded_block(bench, kind):
    line = bench(kind)
    for number, part in enumerate(SENT.split(4)):
        line.send(part)
        line.wait_for(3 * 1000 * number + 1)
        line.kill_driver()
    line.assert_got(SENT)


@pytest.mark.parametrize("kind", [*RESUMING, "zmq"])
def test_unplugging_and_replugging_loses_nothing(bench, kind):
    line = bench(kind, "unplug@1-2")
    for second, part in enumerate(SENT.split(4)):
        line.faults.elapsed_s = second
        line.send(part)
        if second != 1:
            line.wait_for(3 * 1000 * (second + 1))
        elif kind != "zmq":
            problem = wait_until(lambda: line.turn(20) or line.driver.problem)
            assert line.driver.address in problem
    line.assert_got(SENT)
    assert line.driver.problem is None


@pytest.mark.parametrize("kind", ["gcf", "serial"])
def test_one_corrupt_byte_in_ten_thousand_costs_nothing(bench, kind):
    line, sent = bench(kind, "corrupt:1e-4"), counts(300)
    line.send(sent)
    line.assert_got(sent)
    assert min(line.driver.rejections.count, line.driver.resend_requests) > 20


@pytest.mark.parametrize("kind", ["gcf", "serial"])
def test_a_port_that_another_program_holds_is_named_and_taken_when_free(bench, kind):
    line = bench(kind)
    holder, line.driver = line.driver, open_driver(line.site, line.source, b"")
    assert f"{line.source.port}: another program holds it" in line.driver.problem
    holder.close()
    wait_until(lambda: line.turn() or not line.driver.problem)
    line.send(SENT)
    line.assert_got(SENT)


def _open(source, place=b""):
    site = Site.model_validate(site_table(group_table([(0, 0)]), source=[{"id": "a"} | source]))
    return closing(open_driver(site, site.source[0], place))


def test_files_end_and_go_on_after_what_is_already_recorded(tmp_path):
    source = {"kind": "files", "paths": [str(write_miniseed(tmp_path / "a", SENT))]}
    with _open(source) as driver:
        blocks, place = driver.read(0), driver.place()
        assert not driver.ended
    with _open(source | {"speed": "max"}, place) as driver:
        blocks += driver.read(0)
        assert driver.ended
    np.testing.assert_array_equal(np.hstack([block.samples for block in blocks]), SENT.samples)


def test_the_simulator_keeps_to_the_clock_and_plays_its_faults():
    blocks = []
    with _open({"kind": "simulator", "rate": 250.0, "faults": ["dead:G01/S1@0.5"]}) as driver:
        wait_until(lambda: blocks.extend(driver.read(0.05)) or len(blocks) >= 4)
    assert {(block.channels, block.rate_hz) for block in blocks} == {(channels_of(1), 250.0)}
    assert [b.start_ns for b in blocks[1:]] == [b.end_ns for b in blocks[:-1]]
    assert blocks[-1].end_ns <= time.time_ns()
    assert [block.samples.any() for block in blocks] == [True, True, False, False]
