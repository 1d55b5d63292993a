"""Packets that pass their CRC and hold anything: rx never fails, and never calls wrong bytes complete."""

import random

import pytest

from tests.traffic.packets import drained, packed_datagrams, received
from tools.daemons.settings import Sending
from tools.errors import UsageError
from tools.payloads import table
from tools.payloads.packer import Protection
from tools.payloads.udp import LARGEST_DATAGRAM, resolve
from tools.payloads.writer import FileWriter

ROUNDS = 300


def damaged(rng, bodies):
    """Most damage goes to the headers, and takes the values at the fields' limits."""
    bodies = [bytearray(body) for body in bodies]
    for body in rng.choices(bodies, k=rng.choice([1, 2, 8])):
        at = min(len(body) - 1, rng.randrange(rng.choice([15, len(body)])))
        body[at] = rng.choice([0, 1, 2, 3, 0x10, 0x80, 0xFF, body[at] ^ 1 << rng.randrange(8)])
    if rng.random() < 0.3:
        bodies.insert(rng.randrange(len(bodies)), rng.choice(bodies))
    return list(map(bytes, bodies)), set(rng.sample(range(len(bodies)), rng.randrange(4)))


@pytest.mark.parametrize("repair", [0, 30])
def test_a_damaged_file_is_right_or_incomplete(tmp_path, repair):
    rng, verdicts, refused = random.Random(repair), set(), 0
    (tmp_path / "in").write_bytes(data := rng.randbytes(600))
    bodies = drained(table.open_source(Sending(payload=str(tmp_path / "in"), repair=repair, repair_block=8), 60, print))
    for _ in range(ROUNDS):
        unpacker = received(*damaged(rng, bodies), FileWriter(tmp_path / "out", True))
        figures = unpacker.sink.figures()
        assert (tmp_path / "out").stat().st_size < 60 * (len(bodies) + 2)
        assert not figures["payload_complete"] or (tmp_path / "out").read_bytes() == data
        verdicts.add(figures["payload_complete"])
        refused += unpacker.traffic.bad_packets
    assert (verdicts, refused > 0) == ({True, False}, True)


@pytest.mark.parametrize("protection", [None, Protection(0.3, 8)])
def test_damaged_datagrams_are_counted_and_bounded(protection):
    rng, refused = random.Random(1), 0
    bodies = packed_datagrams([rng.randbytes(rng.randrange(90)) for _ in range(20)], 54, protection)
    for _ in range(ROUNDS):
        unpacker = received(*damaged(rng, bodies))
        assert len(unpacker.sink.datagrams) == unpacker.traffic.datagrams
        assert sum(map(len, unpacker.sink.datagrams)) <= 54 * (len(bodies) + 1)
        refused += unpacker.traffic.bad_packets
    assert refused


def test_noise_in_frames_of_any_size_is_refused_or_counted():
    rng = random.Random(2)
    for _ in range(ROUNDS):
        size, kind = rng.choice([1, 2, 5, 6, 7, 8, 12, 13, 70]), rng.randrange(6)
        bodies = [bytes([kind, *rng.choices([0, 0, 0, 0, 1, 2, 3, 0x80, 0xFF], k=size)]) for _ in range(30)]
        traffic = received(bodies).traffic
        assert traffic.delivered_bytes <= 30 * size
        assert kind < 4 or traffic.bad_packets == 30


def test_a_datagram_without_end_is_given_up():
    part = 16000
    bodies = [
        bytes([1, 0, 0, 0, 0]) + (i * part).to_bytes(2) + (0x4000 | part).to_bytes(2) + bytes(part) for i in range(5)
    ]
    bodies[-1] += (0x8000).to_bytes(2)
    assert 5 * part > LARGEST_DATAGRAM
    assert received(bodies).traffic.datagrams_lost == 1


def test_any_port_is_read_or_refused_in_words():
    rng, outcomes = random.Random(3), set()
    for _ in range(ROUNDS):
        port = "".join(rng.choices("0123456789" * 3 + "-+ /?_²٣\0", k=rng.randrange(7)))
        try:
            outcomes.add(resolve(f"udp://127.0.0.1:{port}", "--payload")[1] == ("127.0.0.1", int(port)))
        except UsageError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}
