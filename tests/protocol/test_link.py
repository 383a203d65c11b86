import random
import sqlite3
from contextlib import closing
from copy import copy

import pytest
from msgspec.structs import replace

from gradnode.protocol.base.errors import InputError
from gradnode.protocol.link.delivery import Receiver, Sender
from gradnode.protocol.link.wire import Wire, wait_for
from gradnode.protocol.site.keys import write_new_keys
from gradnode.protocol.storage.log import Log
from support.processes import free_address, wait_until


class Ends:
    """Both ends of a link over a real socket. Either can be thrown away and made again."""

    def __init__(self, path, sender_dials, keys=None):
        self.keys = keys
        self.path, self.address, self.sender_dials = path, free_address(), sender_dials
        self.taken, self.cursors, self.wires = [], {}, {}
        self.log = Log(path)
        self.restart_sender()
        self.restart_receiver()

    def _wire(self, name, dials):
        if name in self.wires:
            self.wires.pop(name).close()

        def opened():
            try:
                return (Wire.dial if dials else Wire.listen)(self.address, self.keys)
            except InputError:  # ZeroMQ frees a port a moment after close
                return None

        self.wires[name] = wait_until(opened)
        return self.wires[name]

    def restart_sender(self):
        self.log.close()
        self.log = Log(self.path)
        self.sender = Sender("s", self.log, self._wire("sender", self.sender_dials))

    def restart_receiver(self):
        wire = self._wire("receiver", not self.sender_dials)
        self.receiver = Receiver(wire, lambda log_id: self.cursors.get(log_id, 0))

    def turn(self):
        self.sender.serve()
        wait_for(list(self.wires.values()), 0.005)
        for delivery in self.receiver.receive():
            self.taken += delivery.entries
            self.cursors[delivery.log_id] = delivery.last
            self.receiver.ask_again(delivery, delivery.last)

    def drain(self):
        wait_until(lambda: self.turn() or self.sender.acknowledged == self.log.newest)


@pytest.fixture(params=[True, False], ids=["node to hub", "driver to node"])
def ends(request, tmp_path):
    ends = Ends(tmp_path / "log.sqlite", request.param)
    yield ends
    for closable in (*ends.wires.values(), ends.log):
        closable.close()


def test_every_entry_arrives_once_and_in_order_through_restarts(ends):
    chance, sent = random.Random(1), []
    for _ in range(6):
        entries = [chance.randbytes(chance.choice([10, 90_000])) for _ in range(40)]
        ends.log.append(entries)
        sent += entries
        count = len(ends.taken)
        wait_until(lambda count=count: ends.turn() or len(ends.taken) > count)
        chance.choice([ends.restart_sender, ends.restart_receiver])()
    ends.drain()
    assert ends.taken == sent


def test_a_new_log_in_the_old_ones_place_is_read_from_its_start(ends, tmp_path):
    ends.log.append([b"a", b"b"])
    ends.drain()
    ends.path = tmp_path / "new.sqlite"
    ends.restart_sender()
    ends.log.append([b"c"])
    ends.drain()
    assert ends.taken == [b"a", b"b", b"c"]


def test_garbage_is_counted_and_the_link_goes_on(ends):
    listener = ends.wires["receiver" if ends.sender_dials else "sender"]
    with closing(Wire.dial(ends.address)) as stranger:
        for frames in ([b"\xc1"], [b"\x92\x07\x80"], [b"two", b"frames"]):
            stranger.socket.send_multipart(frames)
        wait_until(lambda: ends.turn() or listener.rejections.count == 3)
    ends.log.append([b"a"])
    ends.drain()
    assert ends.taken == [b"a"]


def test_only_the_sites_keys_get_in_and_others_are_counted(ends, tmp_path):
    ours, theirs = (write_new_keys(tmp_path / name) for name in "ab")
    listening, dialling = ends.restart_sender, ends.restart_receiver
    if ends.sender_dials:
        listening, dialling = dialling, listening
    ends.log.append([b"secret"])
    for wrong in (None, theirs, replace(ours, dialer=theirs.dialer)):
        ends.keys = wrong
        dialling()
        ends.keys = ours
        listening()
        listener = ends.wires["receiver" if ends.sender_dials else "sender"]
        wait_until(lambda listener=listener: ends.turn() or listener.rejections.count)
        assert not ends.taken
    ends.keys = replace(ours, dialer=theirs.dialer)
    listening()  # mending one end is enough
    ends.drain()
    assert ends.taken == [b"secret"]


def test_receivers_that_join_late_or_stall_miss_nothing_and_hold_up_nobody(tmp_path):
    ends, sent = Ends(tmp_path / "log", sender_dials=False), [b"%200d" % n for n in range(20_000)]
    ends.log.append(sent[:10_000])
    ends.drain()
    stalled = copy(ends)
    stalled.taken, stalled.cursors, stalled.wires = [], {}, {}
    stalled.restart_receiver()
    wait_until(lambda: stalled.turn() or stalled.taken)
    ends.log.append(sent[10_000:])
    ends.drain()
    wait_until(lambda: stalled.turn() or len(stalled.taken) >= len(sent))
    assert ends.taken == stalled.taken == sent
    for closable in (*ends.wires.values(), *stalled.wires.values(), ends.log):
        closable.close()


def test_numbers_are_not_used_again_after_entries_are_discarded(tmp_path):
    with closing(Log(tmp_path / "log")) as log:
        log.append([b"a", b"b"])
        log.discard_through(2)
    with closing(Log(tmp_path / "log")) as log:
        log.append([b"c"])
        assert log.read(0, 100) == (3, [b"c"])


def test_a_newer_or_foreign_file_is_refused_and_left_alone(tmp_path):
    Log(tmp_path / "newer").close()
    for name, script in (("newer", "PRAGMA user_version = 99"), ("foreign", "CREATE TABLE t (x)")):
        with closing(sqlite3.connect(tmp_path / name)) as database:
            database.execute(script)
    (tmp_path / "text").write_text("shot log\n" * 100)
    for name, cause in (("newer", "upgrade"), ("foreign", "not gradnode's"), ("text", "database")):
        before = (tmp_path / name).read_bytes()
        with pytest.raises(InputError, match=cause):
            Log(tmp_path / name)
        assert (tmp_path / name).read_bytes() == before
