"""Coverage-guided fuzzing of every parser that we wrote. Needs `pip install atheris`.

    python -m benchmarks.fuzz NAME [SECONDS]

A parser may refuse its input with its own error. Anything else that it raises is a finding.
"""

import struct
import sys
import tempfile
import zlib
from contextlib import suppress
from pathlib import Path

import atheris
import msgspec
import numpy as np
from cobs import cobs

with atheris.instrument_imports(include=["gradnode"], enable_loader_override=False):
    from gradnode.cli.demo import demo_site
    from gradnode.drivers import gcf_format, seedlink, serial_format, shake
    from gradnode.drivers.simulation.faults import parse_faults
    from gradnode.protocol.base.blocks import Block
    from gradnode.protocol.base.errors import InputError, MessageError
    from gradnode.protocol.base.times import parse_time
    from gradnode.protocol.formats.data_files import DataFiles
    from gradnode.protocol.formats.miniseed_writer import make_records
    from gradnode.protocol.formats.shot_log import read_shot_log
    from gradnode.protocol.messages import codec as messages
    from gradnode.protocol.site.plans import surveyed_groups
    from gradnode.protocol.site.site_file import read_site, site_text

COUNTS = np.array([[1, -5, 300, 70_000, 3, 2, 1, 0]], dtype=np.int32)
BLOCK = Block(("G001Z0",), 1_780_315_200 * 10**9, 100.0, COUNTS)
SITE = demo_site("127.0.0.1:8750", [f"tcp://127.0.0.1:{port}" for port in (1, 2, 3)])
SCRATCH = tempfile.TemporaryDirectory()


def as_file(data):
    path = Path(SCRATCH.name) / "input"
    path.write_bytes(data)
    return path


def must_record(block):
    """Whatever a driver lets through must be fit for the recording."""
    if isinstance(block, Block):
        again = messages.decode_recorded(messages.DRIVER_ENTRIES.encode(messages.recorded(block)))
        assert again.samples.tobytes() == block.samples.tobytes()


def attempt(parse, *arguments):
    with suppress(MessageError, InputError):
        return parse(*arguments)
    return None


def fuzz_gcf(data):
    scanner = gcf_format.FrameScanner()
    for frame in [*scanner.feed(data[:30]), *scanner.feed(data[30:])]:
        must_record(attempt(gcf_format.decode_block, frame.raw))
    must_record(attempt(gcf_format.decode_block, data))


def fuzz_serial(data):
    sealed = cobs.encode(data + struct.pack("<I", zlib.crc32(data)))  # to get past the CRC
    for packet in serial_format.PacketScanner().feed(data + b"\0" + sealed + b"\0"):
        if isinstance(packet, serial_format.Data):
            names = tuple(map(str, range(len(packet.samples))))
            rate_hz = packet.rate[0] / packet.rate[1]
            must_record(Block(names, packet.start_ns, rate_hz, packet.samples))


def fuzz_shake(data):
    must_record(attempt(shake.decode_datagram, data, "AM.R1.00", 100.0))


def fuzz_messages(data):
    for parse in (messages.decode_input, messages.decode_recorded):
        must_record(attempt(parse, data))
    for codec in vars(messages).values():
        if isinstance(codec, messages.Codec):
            attempt(codec.decode, data)


def fuzz_miniseed(data):
    must_record(attempt(seedlink.decode_record, data))
    if files := attempt(DataFiles, [as_file(data)]):
        sane = [n for n, runs in files.runs.items() if all(2 <= r.rate_hz <= 1e5 for r in runs)]
        list(files.blocks(sane, 10.0))


def fuzz_text(data):
    attempt(read_site, as_file(data))
    attempt(parse_time, data.decode(errors="replace"))
    attempt(parse_faults, SITE, SITE.source[1], [data.decode(errors="replace")])


def fuzz_tables(data):
    attempt(read_shot_log, data, "log")
    attempt(surveyed_groups, data, "survey", None)


def seeds():
    packet = serial_format.Data(1, 2, 0, BLOCK.start_ns, (100, 1), 100, 0, COUNTS, 3)
    header = {"channels": ["A"], "start_ns": 1, "rate": 100.0, "dtype": "<i4"}
    records = [
        b"".join(make_records("XX.A..GPZ", BLOCK.start_ns, 100.0, COUNTS[0], version, 256))
        for version in (2, 3)
    ]
    raw = gcf_format.encode_block(BLOCK)
    return {
        fuzz_gcf: [raw, gcf_format.encode_frame(7, raw)],
        fuzz_serial: [cobs.decode(serial_format.encode_packet(packet)[:-1])[:-4]],
        fuzz_shake: [b"{'EHZ', 1767229200.250, 12, -7, 31}"],
        fuzz_messages: [
            msgspec.msgpack.encode(header | {"data": COUNTS.tobytes()}),
            messages.DRIVER_ENTRIES.encode(messages.recorded(BLOCK)),
            messages.TO_RECEIVER.encode(messages.Batch("a", "b", 0, 1, 1, [b"x"])),
        ],
        fuzz_tables: [
            b"shot;date;time;x;y\n1;21/12/2026;1:02:03,5 PM +01:00;1.234,5;2\n",
            b"group,id,east (m),north,z,depth\nA,1,0,0,5,\nA,2,1,0,5.2,\nA,3,0,1,5,1\n",
        ],
        fuzz_miniseed: [*records, records[0] * 2],
        fuzz_text: [
            site_text(SITE.model_copy(update={"group": SITE.group[:1]})).encode(),
            b"reversed:G06/S1@1-2",
            b"2026-06-01T12:00+02:00",
        ],
    }


def main():
    targets = {target.__name__.removeprefix("fuzz_"): target for target in seeds()}
    if len(sys.argv) < 2 or sys.argv[1] not in targets:
        sys.exit(f"name one of: {', '.join(targets)}")
    target, corpus = targets[sys.argv[1]], Path(SCRATCH.name) / "corpus"
    corpus.mkdir()
    for number, seed in enumerate(seeds()[target]):
        (corpus / str(number)).write_bytes(seed)
    seconds = sys.argv[2] if len(sys.argv) > 2 else 600
    options = [f"-max_total_time={seconds}", "-timeout=30", "-max_len=10000", str(corpus)]
    atheris.Setup([sys.argv[0], *options], target)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
