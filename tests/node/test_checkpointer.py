"""A slow or failing disk holds up no sample, and no cursor runs ahead of its checkpoint."""

import errno
import os
import threading
from contextlib import closing

import pytest

from gradnode.node.live import checkpointer
from gradnode.node.live.feeds import Entry
from gradnode.node.live.live_group import LiveGroup
from gradnode.node.live.router import Router
from gradnode.node.model.options import Options
from gradnode.protocol.site.schema import Site
from support.processes import wait_until
from support.sites import as_block, grid, group_table, rumble, site_table

SITE = Site.model_validate(
    site_table(group_table(grid(3)), source=[{"id": "a", "kind": "simulator"}])
)
BLOCKS = list(as_block(rumble(grid(3), 40)).split(1))


@pytest.fixture
def router(tmp_path):
    return Router([LiveGroup(SITE, SITE.group[0], Options(), tmp_path)])


@pytest.fixture
def checkpoints(router, monkeypatch):
    monkeypatch.setattr(checkpointer, "_INTERVAL_S", 0.0)
    with closing(checkpointer.Checkpointer(router)) as made:
        yield made


def _feed(router, first, stop):
    for number in range(first, stop):
        router.route(Entry("a", "log", number + 1, BLOCKS[number].start_ns, BLOCKS[number]))
        router.complete()


def test_samples_go_on_while_a_checkpoint_waits_for_the_disk(router, checkpoints, monkeypatch):
    is_free = threading.Event()
    monkeypatch.setattr(os, "fsync", lambda _: is_free.wait(60))
    _feed(router, 0, 20)
    checkpoints.begin(is_lull=True)
    _feed(router, 20, 40)
    checkpoints.begin(is_lull=True)
    assert (checkpoints.collect(), router.safe_cursor("a", "log")) == (False, 0)
    is_free.set()
    wait_until(checkpoints.collect)
    assert 10 < router.safe_cursor("a", "log") < 20


def test_a_checkpoint_that_fails_is_reported_and_made_up_for(
    router, checkpoints, monkeypatch, tmp_path
):
    def fail(_descriptor):
        raise OSError(errno.ENOSPC, "No space left")

    _feed(router, 0, 20)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fail)
        checkpoints.begin(is_lull=True)
        with pytest.raises(OSError, match="No space"):
            wait_until(checkpoints.collect)
    assert router.safe_cursor("a", "log") == 0
    checkpoints.save()
    restarted = LiveGroup(SITE, SITE.group[0], Options(), tmp_path)
    assert 10 < restarted.cursors["log"] == router.safe_cursor("a", "log")
    assert (tmp_path / "calibration.json").exists()
