"""Counts and payloads, from frames whose story is known."""

from types import SimpleNamespace

import pytest

from tools.daemons.counts import Numbering
from tools.daemons.payload_out import PayloadWriter
from tools.soak.ledger import Life, account

TOP = 2**24


@pytest.mark.parametrize(
    ("frames", "lost", "runs"),
    [  # each frame is its number, its time in frames and whether its CRC passed
        ([(5, 0, True), (6, 1, False), (9, 4, True)], 2, 1),
        ([(TOP - 2, 0, True), (1, 3, True)], 2, 1),
        ([(500, 0, True), (0, 1, True), (1, 2, True)], 0, 2),
        ([(TOP - 100_000, 0, True), (0, 1, True)], 0, 2),
        ([(5, 0, True), (9_000_000, 1, False), (7, 2, True)], 0, 1),  # a header forged by noise
        ([(9, 0, False), (4_000_000, 5, True), (4_000_001, 6, True)], 0, 1),
        ([(5, 0, False), (7, 2, False), (8, 3, False), (12, 7, False)], 4, 1),  # no CRC ever passes
        ([(5, 0, False), (6, 1, False), (20, 2, False), (21, 3, False)], 13, 1),  # and samples vanish unannounced
    ],
)
def test_losses_and_runs(frames, lost, runs):
    numbering = Numbering()
    seen = [numbering.follow(SimpleNamespace(number=n, ok=ok, last=False), time) for n, time, ok in frames]
    assert [sum(column) for column in zip(*seen, strict=True)] == [lost, runs]


def piece(offset, payload, last=False):
    return SimpleNamespace(offset=offset, payload=payload, ok=offset is not None, last=last, is_pattern=False)


@pytest.mark.parametrize(
    ("runs", "content", "missing"),
    [
        ([[piece(0, b"ab"), piece(None, b""), piece(2, b"c", True)]], b"abc", []),  # only an idle frame failed
        ([[piece(2, b"cd"), piece(6, b"g", True)]], b"\0\0cd\0\0g", [(0, 2), (4, 6)]),
        ([[piece(0, b"ab"), piece(None, b"", True)]], b"ab", [(2, None)]),
        ([[piece(0, b"ab")], [piece(0, b"xy", True)]], b"abxy", [(2, None)]),
        ([[piece(0, b"ab"), piece(4, b"", True)]], b"ab\0\0", [(2, 4)]),
    ],
)
def test_missing_bytes_are_named(tmp_path, runs, content, missing):
    writer = PayloadWriter(str(tmp_path / "out"), False, "-")
    for frames in runs:
        writer.write(frames, [frame is frames[0] for frame in frames])
    assert (tmp_path / "out").read_bytes() == content
    assert (writer.figures()["missing_ranges"], writer.complete) == (missing, not missing)


def test_the_soak_notices_a_silent_loss_and_a_repeat():
    life = Life()
    life.serials.extend([0, 1, 4, 5, 5])
    result = account(6, [life], [0], restarts=0)
    assert (result["unexplained_gaps"], result["out_of_order"]) == (1, 1)
    assert life.miscounted({"frames_ok": 5, "frames_failed": 0, "frames_lost": 0}, 5, [0]) == 2
