"""A user's estimator in rx and zak link."""

import gzip
import json
import sys
from contextlib import suppress
from pathlib import Path

import msgpack
import numpy as np
import pytest

import modem
from tests.support import events, zak
from tools.cli import make_parser
from tools.commands.rx.tuning import Tuner
from tools.endpoints import wire
from tools.endpoints.recordings import open_source
from tools.errors import UsageError

NATIVE = ("--codec", "native")
WAVEFORM = modem.Waveform()
OWN = """
import threading

import modem


class ReadOff(modem.Estimator):
    def estimate(self, observation):
        print("in a", "main" if threading.current_thread() is threading.main_thread() else "worker", "thread")
        return modem.Paths([observation.cells[16, 24] / observation.sent[16, 24]], [0], [0])


class Broken(modem.Estimator):
    def estimate(self, observation):
        return int("at once")


class BrokenInWorkers(ReadOff):
    def estimate(self, observation):
        if threading.current_thread() is not threading.main_thread():
            open("absent.weights")
        return super().estimate(observation)
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("own.py").write_text(OWN)


@pytest.fixture
def payload():
    """Enough frames to give the workers a job, in x.cf32."""
    pieces = [bytes([number]) * WAVEFORM.payload_bytes for number in range(100)]
    transmitter = modem.Transmitter(WAVEFORM)
    np.concatenate([transmitter.send(pieces, last=True), transmitter.flush()]).tofile("x.cf32")
    return b"".join(pieces)


def test_it_runs_in_the_workers_and_its_prints_stay_out_of_the_payload(payload):
    done = zak("rx", *NATIVE, "x.cf32", "--receiver", "own:ReadOff", "--workers", 2, "--payload-out", "-", text=False)
    assert (done.returncode, done.stdout) == (0, payload)
    assert b"worker" in done.stderr


def test_its_error_in_a_worker_shows_its_traceback_and_closes_the_recording(payload):
    flags = ("--workers", 2, "--record", "copy.cf32.gz", "--payload-out", "-", "--json")
    done = zak("rx", *NATIVE, "x.cf32", "--receiver", "own:BrokenInWorkers", *flags, text=False)
    *_, error, last = events(b"\n".join(line for line in done.stderr.splitlines() if line.startswith(b"{")))
    assert (done.returncode, error["event"], last["event"]) == (1, "error", "summary")
    assert '\n    open("absent.weights")\n' in error["message"]
    assert Path("x.cf32").read_bytes().startswith(gzip.decompress(Path("copy.cf32.gz").read_bytes()) or b"none")


def test_its_traceback_passes_through_the_link():
    done = zak("link", *NATIVE, "--frames", 5, "--receiver", "own:Broken")
    assert done.returncode == 1
    assert 'own.py", line' in done.stderr
    assert '\n    return int("at once")\n' in done.stderr
    assert "summary" not in done.stdout


@pytest.mark.parametrize("key", ["receiver", "codec", "pulse", "pilot"])
def test_no_stream_or_recording_can_name_code(key):
    stated = {key: "own:ReadOff"}
    header = {"version": 1, "index": 0, "count": 1, "sample_rate": 960e3, "waveform": stated, **stated}
    described = {"core:datatype": "cf32_le", "zak:waveform": stated, f"zak:{key}": stated[key]}
    Path("y.sigmf-meta").write_text(json.dumps({"global": described}))
    Path("y.sigmf-data").write_bytes(bytes(80))
    tuner = Tuner(make_parser("rx").parse(list(NATIVE)), [])
    for read in (lambda: wire.unpack([msgpack.packb(header), bytes(8)])[0], lambda: open_source("y.sigmf-meta")):
        with suppress(wire.JunkError, UsageError):
            tuner.tune(read().info)
    assert "own" not in sys.modules
