"""Counts and payloads, from frames whose story is known."""

import random
from types import SimpleNamespace

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from modem import Waveform
from modem.framing.packets import TypedPacket
from tools.commands.rx.numbering import Numbering
from tools.commands.rx.tones import ToneLog
from tools.commands.soak.ledger import Life, account
from tools.payloads.unpacker import Unpacker
from tools.payloads.writer import FileWriter

TOP = 2**24
WAVEFORM = Waveform()
FULL = WAVEFORM.payload_bytes


def frame(number, time, ok=True, last=False, offset=None, payload=bytes(FULL)):
    """A frame that starts at `time`, in frames. Without an offset it holds the pattern."""
    is_pattern, number = offset is None, number % TOP
    offset = (number * FULL if is_pattern else offset) % 2**32
    fields = {"offset": offset, "payload": payload} if ok else {"offset": None, "payload": b""}
    mode = {
        "modulation": WAVEFORM.modulation,
        "code": WAVEFORM.code,
        "code_rate": WAVEFORM.code_rate,
        "is_pattern": is_pattern,
    }
    return SimpleNamespace(number=number, time=time, ok=ok, last=last, typed=None, **fields, **mode)


def failed(number, time, **more):
    return frame(number, time, ok=False, **more)


def data(place, time, first=0, **more):
    """The frame at this place in a file's run."""
    return frame(first + place, time, offset=place * FULL, **more)


def follow(frames, path=None, is_one_run=False):
    remarks = []
    numbering, writer = Numbering(remarks.append), path and FileWriter(path, overwrite=True)
    numbering.is_one_run, unpacker = is_one_run, Unpacker(writer, pytest.fail)
    for each in frames:
        place = numbering.follow(each, each.time, WAVEFORM)
        if writer:
            unpacker.take(each, place)
    if writer:
        writer.close(is_complete=True)
    outlook = numbering.totals()
    numbering.end_run()
    totals = numbering.totals()
    assert (outlook.runs, outlook.lost) == (totals.runs, totals.lost)
    return totals, writer, remarks


STORIES = {  # the frames, and how many were lost in how many runs
    "a fade": ([frame(5, 0), failed(6, 1), frame(9, 4)], 2, 1),
    "the numbers wrap": ([frame(TOP - 2, 0), frame(1, 3)], 2, 1),
    "the offsets wrap": ([frame(7, 0, offset=2**32 - 200), frame(10, 3, offset=2**32 - 200 + 3 * FULL)], 2, 1),
    "a long announced gap": ([frame(5, 0), frame(900_005, 900_020)], 899_999, 1),
    "an unannounced gap": ([data(5, 0), data(500, 1.3)], 494, 1),
    "an unannounced gap among idle frames": ([frame(5, 0, offset=9, payload=b""), frame(50, 2.5, offset=9)], 44, 1),
    "a restart": ([frame(500, 0), frame(0, 1), frame(1, 2)], 0, 2),
    "a restart that looks like a wrap": ([frame(TOP - 100_000, 0), frame(0, 1)], 0, 2),
    "a restart ahead, by its offset": ([data(9, 9), data(0, 10, first=1000)], 0, 2),
    "a restart in step, by its offset": ([data(9, 9), data(0, 10, first=10)], 0, 2),
    "a restart ahead, by the last flag": ([frame(9, 9, last=True), frame(10, 10.04)], 0, 2),
    "a restart ahead whose start is missing": ([data(9, 9), data(12, 10, first=1000)], 0, 2),
    "a restart ahead whose first frames fail": (
        [data(9, 9), *(data(i, 10 + i, first=1000, ok=i > 2) for i in range(4))],
        0,
        2,
    ),
    "a restart whose first frames fade": ([data(9, 9), data(11, 21.4)], 0, 2),
    "a late restart whose first frames fade": ([frame(9, 9), frame(20, 1200)], 0, 2),
    "a stall": ([data(49, 49), data(51, 300.3)], 1, 1),
    "a short stall that costs many frames": ([data(49, 49), data(60, 65.3)], 10, 1),
    "the pattern, then a payload": ([frame(0, 0), frame(1, 1, offset=0)], 0, 2),
    "a forged number": ([frame(5, 0), failed(9_000_000, 1), frame(7, 2)], 0, 1),
    "forged numbers that agree": (
        [frame(5, 0), failed(70, 1), failed(71, 2), failed(2, 3), failed(3, 4), frame(10, 5)],
        0,
        1,
    ),
    "a forged first number": ([failed(9, 0), frame(4_000_000, 5), frame(4_000_001, 6)], 0, 1),
    "a false last": ([data(0, 0), data(1, 1, ok=False, last=True), data(4, 4, last=True), data(5, 5)], 2, 1),
    "no CRC passes": ([failed(5, 0), failed(7, 2), failed(8, 3), failed(12, 7)], 4, 1),
    "no CRC passes, and samples vanish": ([failed(5, 0), failed(6, 1), failed(20, 2), failed(21, 3)], 13, 1),
    "no CRC passes, through a restart": ([failed(5, 0), failed(6, 1), failed(0, 2), failed(1, 3)], 0, 2),
}


@pytest.mark.parametrize("story", STORIES)
def test_losses_and_runs(story):
    frames, lost, runs = STORIES[story]
    totals, _, _ = follow(frames)
    assert (totals.lost, totals.runs) == (lost, runs)


def test_a_stream_that_names_its_run_settles_doubts():
    totals, _, _ = follow([frame(9, 9, last=True), frame(20, 1200), frame(200_000, 1201)], is_one_run=True)
    assert (totals.runs, totals.lost) == (1, 200_000 - 11)


def test_missing_ends_are_counted_and_said():
    whole = [data(0, 20, first=77), data(1, 21, first=77, last=True)]
    totals, _, remarks = follow([frame(3, 0), frame(4, 1), *whole])
    assert (totals.runs, totals.runs_without_start, totals.runs_without_end, totals.first_number) == (2, 1, 1, 3)
    assert [remark.split(":")[0] for remark in remarks] == [
        "the start of run 1 never came",
        "the end of run 1 never came",
        "a new run starts at frame 77",
    ]


FATES = st.sampled_from(["ok"] * 4 + ["failed", "forged", "false last", "faded", "dropped"])
RUNS = st.tuples(
    st.sampled_from([0, 0, 1000, 3000, TOP - 4]),  # the first number
    st.lists(FATES, min_size=1, max_size=30).filter(lambda fates: "ok" in fates),
    st.booleans(),  # whether its sender was killed, and so marked no end
    st.floats(0.04, 500),  # the silence after it, in frames
)


@settings(max_examples=200)
@given(st.lists(RUNS, min_size=1, max_size=3), st.integers(0, 2**32), st.floats(-1e-4, 1e-4))
def test_any_story_of_files_is_told_truly(tmp_path_factory, runs, seed, clock_error):
    """Any fault may strike any frame. Left out are two restarts that leave the same frames as a drop or a stall would:
    one whose first frames are cut from the input, and one first heard just where the run before it stopped.
    """
    rng, frames, content, time, lost = random.Random(seed), [], bytearray(), 0.0, 0
    for first, fates, is_killed, silence in runs:
        base, first_good = len(content), fates.index("ok")
        last_good = len(fates) - 1 - fates[::-1].index("ok")
        time += (1.5 - (time - frames[-1].time) % 1) % 1 if frames else 0  # out of step with the run before
        assume(not (frames and first_good and 0 < (first + first_good - frames[-1].number) % TOP <= 3))
        for place, fate in enumerate(fates[: last_good + 1]):
            payload, last = rng.randbytes(FULL), place == last_good and not is_killed
            if place < first_good and fate != "ok":
                fate = "faded"
            if fate == "ok":
                content += bytes(base + place * FULL - len(content)) + payload
            if fate in ("faded", "dropped"):
                lost += place > first_good
            else:
                number = rng.randrange(TOP) if fate == "forged" else first + place
                start = time + rng.uniform(-0.002, 0.002)
                frames.append(frame(number, start, fate == "ok", last or fate == "false last", place * FULL, payload))
            time += (fate != "dropped") * (1 + clock_error)
        time += silence
    path = tmp_path_factory.getbasetemp() / "story"
    totals, _, _ = follow(frames, path)
    assert (totals.runs, totals.lost) == (len(runs), lost)
    assert totals.runs_without_end == sum(is_killed for _, _, is_killed, _ in runs)
    assert path.read_bytes() == content


def piece(number, offset, payload, last=False):
    return frame(number, number, payload is not None, last, offset, payload)


@pytest.mark.parametrize(
    ("frames", "content", "missing"),
    [
        ([piece(0, 0, b"ab"), piece(1, 2, None), piece(2, 2, b"c", True)], b"abc", []),  # only an idle frame failed
        ([piece(1, 2, b"cd"), piece(3, 6, b"g", True)], b"\0\0cd\0\0g", [(0, 2), (4, 6)]),
        ([piece(0, 0, b"ab"), piece(1, 2, None, True)], b"ab", [(2, None)]),
        ([piece(0, 0, b"ab"), piece(0, 0, b"xy", True)], b"abxy", [(2, None)]),
        ([piece(0, 0, b"ab"), piece(2, 4, b"", True)], b"ab\0\0", [(2, 4)]),
        ([piece(5, 0, b"ab", True), piece(0, 0, None), piece(1, 0, b"c", True)], b"abc", []),
        (
            [piece(5, 0, b"ab", True), piece(0, 0, None), piece(1, 0, None), piece(0, 0, b"c", True)],
            b"abc",
            [(2, None)],
        ),
    ],
)
def test_missing_bytes_are_named(tmp_path, frames, content, missing):
    _, writer, _ = follow(frames, tmp_path / "out")
    assert (tmp_path / "out").read_bytes() == content
    assert (writer.figures()["missing_ranges"], writer.figures()["payload_complete"]) == (missing, not missing)


def test_a_tone_is_reported_once_though_it_drifts_and_flickers():
    remarks = []
    log = ToneLog(remarks.append)
    for step in range(50):
        log.follow([(100e3 + 1e3 * step, 10)] if step % 7 else [], 480e3)
    log.follow([(149e3, 10), (150e3, -3)], 480e3)
    assert [remark.split()[3] for remark in remarks] == ["+101.0", "+150.0"]
    assert log.figures()[1] == {"frequency_hz": 150e3, "level_db": -3}


def test_the_soak_notices_a_silent_loss_and_a_repeat():
    life = Life()
    life.serials.extend([0, 1, 4, 5, 5])
    result = account(6, [life], [0], restarts=0)
    assert (result["unexplained_gaps"], result["out_of_order"]) == (1, 1)
    assert life.miscounted({"frames_ok": 5, "frames_failed": 0, "frames_lost": 0}, 5, [0]) == 2


def typed(serial, time, first=0, **more):
    packet = frame(first + serial, time, offset=0, payload=b"", **more)
    packet.typed = TypedPacket(serial, b"")
    return packet


@pytest.mark.parametrize(
    ("frames", "lost", "runs"),
    [
        ([typed(0, 0), typed(1, 2.5), typed(9, 900), typed(10, 912)], 7, 1),
        ([typed(0, 0), failed(1, 50, offset=0), typed(2, 100)], 0, 1),
        ([typed(2**32 - 1, 0), frame(2**32, 1, offset=0)], 0, 2),
        ([typed(5, 0), typed(3, 40)], 0, 2),
        ([typed(5, 0), typed(2, 1, first=4)], 0, 2),
    ],
    ids=["bursts", "a failed burst", "then a plain file", "a restart", "a restart in step"],
)
def test_typed_packets_are_of_one_run_while_their_serials_follow_their_numbers(frames, lost, runs):
    totals, _, _ = follow(frames)
    assert (totals.lost, totals.runs) == (lost, runs)


@pytest.mark.parametrize(
    ("delivered", "missing", "miscounted"), [(4, 3, 0), (4, 5, 0), (4, 2, 1), (4, 9, 2), (6, 3, 6)]
)
def test_the_soak_checks_the_count_of_missing_datagrams(delivered, missing, miscounted):
    life = Life()
    life.serials.extend([1, 3, 6, 8, 11])
    assert life.miscounted_records(delivered, missing, run_starts=[0, 6], total=20) == miscounted


def test_the_soak_takes_the_holes_of_one_repair_block_for_one_stretch():
    life = Life()
    life.serials.extend(serial for serial in range(100) if serial not in (10, 14, 60))
    assert [account(100, [life], [0], restarts=1, block=block)["unexplained_gaps"] for block in (0, 8)] == [2, 1]
