"""What release 0.1.0 stored or sent still opens. write.py says where `stored/` came from."""

import csv
import json
import re
import shutil

import msgpack
import pytest
import zmq

import modem
from tests.released import scripts
from tests.released.scripts import STORED, check_keys
from tests.support import Running, free_address
from tools.endpoints.recordings import open_source
from tools.frontend import Frontend

MESSAGES = msgpack.unpackb((STORED / "messages.msgpack").read_bytes())
COUNTS = ("frames", "frames_failed", "raw_bits", "raw_bit_errors", "bits", "bit_errors")


@pytest.mark.parametrize(
    ("name", "settings", "offset_hz", "mode", "numbers"),
    [
        ("default.cf32", {}, 0, ("8qam", "1/2"), [0, 1]),
        ("sinc.wav", {"pulse": "sinc", "grid": "24x16"}, 0, ("16qam", "3/4"), [0, 1, 2]),
        ("gaussian_1.2Msps.cu8", {"pulse": "gaussian", "grid": "24x16"}, 150e3, ("bpsk", "none"), [0, 1, 2]),
        ("payload.sigmf-meta", None, 0, ("qpsk", "2/3"), [0, 1, 2, 3, 4]),
        ("annotated.sigmf", None, 0, ("64qam", "1/2"), [2**24 - 1, 0, 1]),
    ],
)
def test_recordings_decode(name, settings, offset_hz, mode, numbers):
    """Where no settings are given, the recording must state its waveform and mark its frames."""
    source = open_source(STORED / name)
    waveform = source.info.waveform if settings is None else modem.Waveform(**settings)
    frontend = Frontend(source.info.sample_rate_hz, waveform.sample_rate_hz, offset_hz, waveform.bandwidth_hz)
    receiver, blocks = modem.Receiver(waveform), list(iter(source.read, None))
    pieces = [*(frontend.process(block.samples) for block in blocks), frontend.flush()]
    frames = [frame for piece in pieces for frame in receiver.process(piece)] + receiver.flush()
    assert [(f.number, f.ok, f.bit_errors, f.modulation, f.code_rate) for f in frames] == [
        (number, True, 0, *mode) for number in numbers
    ]
    assert frames[-1].last
    assert sum(len(block.marks) for block in blocks) == (len(numbers) if settings is None else 0)


def check_points(points, released):
    """Settings are the same, and counts but for a bit that another processor rounds the other way.

    The release decoded on floats. Rounded metrics choose other wrong paths in a few of the frames that fail either way.
    """
    assert len(points) == len(released)
    for point, old in zip(points, released, strict=True):
        assert point.keys() >= old.keys()
        settings = list(old)[: list(old).index("frames")]
        assert [point[key] for key in settings] == [old[key] for key in settings]
        for key in COUNTS:
            assert int(point[key]) == pytest.approx(int(old[key]), rel=1e-2 if key == "bit_errors" else 1e-4), key


def frames_resumed(remarks):
    return int(re.search(r"resuming .* after (\d+) frames", remarks)[1])


def test_an_interrupted_sweep_resumes_to_the_counts_of_a_whole_one(tmp_path):
    checkpoint = shutil.copy(STORED / "interrupted.checkpoint", tmp_path)
    done = [
        tally["fer"]["frames"]
        for tally in json.loads((STORED / "interrupted.checkpoint").read_text())["tallies"].values()
    ]
    remarks, objects = scripts.sweep(scripts.CURVES, checkpoint, tmp_path / "curves.json")
    assert 0 < done[1] < done[0]
    assert frames_resumed(remarks) == sum(done)
    check_keys({f"sweep {event}": fields for event, fields in objects.items()})
    results, released = (json.loads((folder / "curves.json").read_text()) for folder in (tmp_path, STORED))
    assert results.keys() >= released.keys()
    check_points(results["points"], released["points"])


def test_a_finished_sweep_is_not_computed_again_and_its_table_keeps_its_columns(tmp_path):
    checkpoint = shutil.copy(STORED / "finished.checkpoint", tmp_path)
    remarks, _ = scripts.sweep(scripts.OWN_PATHS, checkpoint, tmp_path / "own-paths.csv")
    rows, released = (list(csv.DictReader((f / "own-paths.csv").read_text().splitlines())) for f in (tmp_path, STORED))
    assert frames_resumed(remarks) == sum(int(row["frames"]) for row in released)
    check_points(rows, released)


def test_rx_decodes_the_stream():
    address = free_address()
    with zmq.Context() as context, context.socket(zmq.PUSH) as sender:
        sender.linger = 0
        sender.bind(address)
        with Running("rx", *scripts.NATIVE, "--in", address) as rx:
            assert sender.poll(1000 * scripts.TIMEOUT_S, zmq.POLLOUT)
            for parts in MESSAGES["stream"]:
                sender.send_multipart(parts)
            result = rx.finish()
    assert [result[key] for key in ("frames_ok", "bit_errors", "bad_messages", "modulation")] == [3, 0, 0, "qpsk"]


def test_the_monitor_shows_the_telemetry():
    objects, state = scripts.monitor(MESSAGES["telemetry"])
    rx, chan = (msgpack.unpackb(MESSAGES["telemetry"][daemon]) for daemon in ("rx", "chan"))
    assert state["rx"].items() >= rx.items()
    assert state["channel"].items() >= chan["channel"].items()
    assert state["true_paths"] in chan["true_paths"]
    check_keys(objects)
