"""A file arrives whole, or is reported incomplete."""

import os
import random
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from modem.framing import repair
from tests.traffic.packets import datagram_packer, drained, give, packed_datagrams, received
from tools.daemons.settings import Sending
from tools.errors import UsageError
from tools.options import build
from tools.payloads import table
from tools.payloads.packer import Protection
from tools.payloads.unpacker import Unpacker
from tools.payloads.writer import FileWriter


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def packed(data, frame_bytes=187, **flags):
    Path("in").write_bytes(data)
    source = table.open_source(Sending(payload="in", **flags), frame_bytes, pytest.fail)
    bodies = drained(source)
    assert source.finished
    return bodies


@pytest.mark.parametrize(("length", "frame_bytes"), [(0, 187), (1, 187), (175, 187), (400_000, 187), (300, 13)])
def test_a_file_survives_scattered_losses_and_counts_them(out, length, frame_bytes):
    rng = random.Random(length)
    bodies = packed(data := rng.randbytes(length), frame_bytes, repair=15)
    lost = {0, len(bodies) - 1, *rng.sample(range(len(bodies)), len(bodies) // 15)}
    unpacker = received(bodies, lost, FileWriter(out, False), pytest.fail)
    assert (out.read_bytes(), unpacker.sink.figures()["payload_complete"]) == (data, True)
    assert unpacker.traffic.frames_repaired == sum(bodies[i][3:5] == bytes(2) for i in lost)


def test_a_full_block_gets_its_share_and_survives_a_fade_of_nearly_that_length(out):
    bodies = packed(data := random.randbytes(175 * 2047), repair=15)
    assert len(bodies) == 2 * (1024 + 154)
    received(bodies, range(500, 650), FileWriter(out, False))
    assert out.read_bytes() == data


def test_the_largest_frames_make_blocks_that_fit_in_memory(out):
    bodies = packed(data := random.randbytes(5 << 20), 49142, repair=10)
    assert int.from_bytes(bodies[85][3:5]) == 85 == repair.MOST_BLOCK_BYTES // 49136
    received(bodies, {3, 100}, FileWriter(out, False))
    assert out.read_bytes() == data


def test_with_too_little_repair_the_holes_are_named_and_the_rest_is_right(out):
    bodies = packed(data := random.randbytes(175 * 300), repair=1, repair_block=100)
    sink = received(bodies, {5, 6, 7, 150}, FileWriter(out, False)).sink
    assert sink.figures()["missing_ranges"] == [(875, 1400)]
    assert out.read_bytes() == data[:875] + bytes(525) + data[1400:]
    assert "incomplete" in sink.shortfall().complaint


def test_a_file_is_complete_only_with_its_seal_and_its_hash(out):
    bodies = packed(bytes(1000), repair=0)
    assert not received(bodies, sink=FileWriter(out, True)).sink.shortfall()
    assert not received(bodies[:-1], sink=FileWriter(out, True)).sink.figures()["payload_complete"]
    bodies[2] = bodies[2][:-1] + b"x"
    sink = received(bodies, sink=FileWriter(out, True)).sink
    assert ("hash" in sink.shortfall().complaint, sink.figures()["payload_complete"]) == (True, False)


def test_repair_frames_that_fail_after_the_seal_spoil_nothing(out):
    unpacker = Unpacker(FileWriter(out, False), pytest.fail)
    give(unpacker, packed(b"short", repair=15)[:2])
    for last in (False, True):
        unpacker.take(SimpleNamespace(is_pattern=False, last=last), None)
    assert not unpacker.sink.shortfall()


def test_the_share_is_in_percent_with_or_without_the_sign():
    assert [build(Sending, {"repair": typed}).repair for typed in ("15", "15%", "15 %", 15)] == [15] * 4
    for typed in ("-1", "301%", "nan", "much", "%"):
        with pytest.raises(UsageError, match="--repair"):
            build(Sending, {"repair": typed})


def test_a_stalled_pipe_is_protected_at_once(out):
    os.mkfifo("pipe")
    source = table.open_source(Sending(payload="pipe", repair=15), 187, pytest.fail)
    with Path("pipe").open("wb", buffering=0) as pipe:
        pipe.write(b"so far")
        give(Unpacker(FileWriter(out, False), pytest.fail), drained(source), lost={0})
        assert (out.read_bytes(), source.finished) == (b"so far", False)


def test_the_last_block_ends_within_the_frame_limit():
    queue, packer = datagram_packer(181, Protection(0.15, 256), frame_limit=50)
    for _ in range(100):
        queue.offer(bytes(173))
    traffic = received(packer.take(50, 0), lost={30}).traffic
    assert (traffic.frames_repaired, traffic.datagrams_lost) == (1, 0)


def test_symbols_of_two_runs_never_make_a_datagram():
    first, second = (packed_datagrams([name * 173] * 4, 181, Protection(0.5, 100)) for name in (b"a", b"b"))
    unpacker = received(first[:2] + second[2:], lost={2})
    assert (unpacker.sink.datagrams, unpacker.traffic.frames_repaired) == ([b"a" * 173] * 2 + [b"b" * 173], 0)


def test_a_block_may_lie_across_the_wrap_of_the_serials():
    sent = [bytes([i]) * 173 for i in range(6)]
    bodies = packed_datagrams(sent, 181, Protection(0.5, 100))
    assert received(bodies, {2**32 - 2, 2**32 + 1}, first=2**32 - 3).sink.datagrams == sent


def test_without_the_library_tx_refuses_and_rx_takes_what_came(out, monkeypatch):
    bodies, remarks = packed(b"whole", repair=15), []
    monkeypatch.setitem(sys.modules, "raptorq", None)
    monkeypatch.setattr(repair, "is_available", lambda: False)
    with pytest.raises(UsageError, match=r"zak-modem\[repair\]"):
        packed(b"", repair=15)
    assert not received(bodies, sink=FileWriter(out, False), warn=remarks.append).sink.shortfall()
    assert "raptorq" in remarks[0]
