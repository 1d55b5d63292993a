"""An input pipe is drained from the first moment, into a bounded buffer."""

import json
import os
import select
import subprocess
import sys
import threading

import numpy as np
import pytest

from tests.support import TIMEOUT_S, summary, wait_until
from tools import cli
from tools.endpoints import drain
from tools.endpoints.recordings import open_source
from tools.errors import JobError

HACKRF = ("--codec", "native", "--format", "ci8", "--sample-rate", "8e6", "--freq-offset", "300e3")
BUFFER_BYTES = 3 << 20

# rx, whose first import from outside the standard library waits until a descriptor is closed
SLOW_TO_LOAD = """
import os, sys
gate = int(sys.argv.pop(1))
class Gate:
    def find_spec(name, *_):
        if name.partition(".")[0] not in {"tools", *sys.stdlib_module_names}:
            os.read(gate, 1)
sys.meta_path.insert(0, Gate)
from tools.cli import rx
rx()
"""


def write_all(descriptor, data):
    os.set_blocking(descriptor, False)
    rest = memoryview(data)
    while rest:
        assert select.select([], [descriptor], [], TIMEOUT_S)[1], "the pipe is blocked"
        rest = rest[os.write(descriptor, rest) :]


@pytest.fixture
def drained(tmp_path):
    """A named pipe with a small buffer, and its writing end."""
    os.mkfifo(path := tmp_path / "air.cf32")
    drain.start(str(path), BUFFER_BYTES)
    process = drain._drains[path]
    with path.open("wb", buffering=0) as writer, process:
        yield path, writer
        process.kill()
    drain._drains.pop(path, None)


def test_a_radio_is_never_blocked_while_rx_loads(tmp_path):
    summary("tx", *HACKRF, "--frames", 60, "--out", tmp_path / "air.ci8")
    air = (tmp_path / "air.ci8").read_bytes()
    assert len(air) > 3 << 20  # more than the pipes on either side of the buffer hold
    gate, opener = os.pipe()
    argv = [sys.executable, "-c", SLOW_TO_LOAD, str(gate), "--in", "-", *HACKRF, "--json"]
    with subprocess.Popen(argv, stdin=subprocess.PIPE, stdout=subprocess.PIPE, pass_fds=[gate]) as rx:
        try:
            write_all(rx.stdin.fileno(), air)
        finally:
            os.close(opener), os.close(gate)
        result = json.loads(rx.communicate(timeout=TIMEOUT_S)[0].splitlines()[-1])
    assert (rx.returncode, result["frames_ok"], result["samples"]) == (0, 60, len(air) // 2)


def test_a_full_buffer_holds_the_writer_back_and_nothing_is_lost(drained):
    path, writer = drained
    data = np.random.default_rng(1).bytes(3 * BUFFER_BYTES)
    write_all(writer.fileno(), data[:BUFFER_BYTES])

    def write_the_rest():
        with writer:
            write_all(writer.fileno(), data[BUFFER_BYTES:])

    radio = threading.Thread(target=write_the_rest, daemon=True)
    radio.start()
    radio.join(0.3)  # long enough for a buffer without a bound to take it all
    assert radio.is_alive()
    with drain.open_pipe(path) as pipe:
        assert pipe.read() == data
    assert not drain.was_cut_short(path)


def test_the_writer_hears_when_the_daemon_has_gone(drained):
    path, writer = drained
    writer.write(b"samples")
    drain._drains[path].stdout.close()
    wait_until(lambda: drain._drains[path].poll() is not None)
    with pytest.raises(BrokenPipeError):
        writer.write(b"more")


def test_a_killed_buffer_is_not_taken_for_the_end_of_the_input(drained):
    path, _ = drained
    drain._drains[path].kill()
    with pytest.raises(JobError, match="cut short"):
        open_source(path, sample_rate_hz=1e6).read()


@pytest.mark.parametrize(
    ("argv", "address"),
    [
        ("--in - --out x", "-"),
        ("--in a --in=b", "b"),
        ("air.sc16 --json", "air.sc16"),
        ("--payload-out - --record air.sc16", None),
        ("--in", None),
    ],
)
def test_the_input_is_found_before_the_flags_are_parsed(argv, address):
    assert cli._input_among(argv.split()) == address
