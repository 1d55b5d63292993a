"""rx's worker processes."""

import os
import subprocess
import sys
from contextlib import suppress

import numpy as np
import psutil
import pytest

import modem
from tests.modem.air import DEFAULT, pattern, through
from tests.support import TIMEOUT_S, Running, summary, wait_until
from tools.daemons.forks import core_count

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="elsewhere workers are threads")

RX = ("rx", "--codec", "native")

# In a process of its own, since this one may have loaded TensorFlow.
SAME_FRAMES = """
import dataclasses
import numpy as np
import modem
from tests.modem.air import pattern, receive, through
from tools.commands.rx import workers

forks, workers.core_count = [], lambda: 4
for waveform in modem.Waveform(grid="24x16", modulation="qpsk"), modem.Waveform(preset="ofdm"):
    samples = through(waveform, pattern(waveform, 300), snr_db=7)
    receiver = workers.receiver_with_workers(waveform, "turbo", "native", 2, forks)
    frames = [frame for piece in np.array_split(samples, 9) for frame in receiver.process(piece, wait=False)]
    pairs = list(zip(frames + receiver.flush(), receive(waveform, samples), strict=True))
    names = [field.name for field in dataclasses.fields(modem.ReceivedFrame) if field.repr]
    assert all(getattr(late, name) == getattr(own, name) for late, own in pairs for name in names)
    remote = [(late, own) for late, own in pairs if type(late) is not modem.ReceivedFrame]
    assert len(remote) > 150 and {late.ok for late, _ in remote} == {True, False}
    for late, own in remote[::40]:
        for read in (lambda f: f.symbols), (lambda f: f.llrs), (lambda f: f.grid), (lambda f: f.response()[2]):
            assert np.array_equal(read(late), read(own))
print(len(forks), sum(fork.open_requests for fork in forks), sum(fork.cpu_s for fork in forks) > 0)
"""

NO_CORE_TO_SPARE = """
import os, signal
import numpy as np
import modem
from tests.modem.air import DEFAULT, pattern
from tools.commands.rx import workers

forks, workers.core_count = [], lambda: 2
receiver, pieces = workers.receiver_with_workers(DEFAULT, "turbo", "native", 2, forks), pattern(DEFAULT, 400)
os.kill(forks[0]._pid, signal.SIGSTOP)
early = [frame for piece in np.array_split(pieces, 4) for frame in receiver.process(piece, wait=False)]
print(len(forks), len(early), forks[0].open_requests, len(receiver._jobs))
os.kill(forks[0]._pid, signal.SIGCONT)
print([frame.number for frame in receiver.flush() if frame.ok] == list(range(400)))
"""


def printed_by(program):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, timeout=TIMEOUT_S, env=environment
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def workers_of(running):
    """The other child drains the pipe."""
    parent = psutil.Process(running.process.pid)
    return [child for child in parent.children() if child.cmdline() == parent.cmdline()]


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_frames_from_the_processes_are_the_same_in_every_field_and_for_a_later_waveform():
    assert printed_by(SAME_FRAMES) == ["2", "0", "True"]


def test_without_a_core_to_spare_the_daemon_decodes_what_its_one_process_has_no_room_for():
    assert printed_by(NO_CORE_TO_SPARE) == ["1", "0", "3", "4", "True"]


def test_counts_do_not_depend_on_the_workers_when_the_mode_changes(tmp_path):
    runs = [pattern(modem.Waveform(**mode), 150) for mode in ({}, {"code": "ldpc"}, {"modulation": "16qam"})]
    through(DEFAULT, np.concatenate(runs), snr_db=9, fading="jakes").tofile(tmp_path / "x.cf32")
    keys = (
        "frames_ok",
        "frames_failed",
        "frames_lost",
        "runs",
        "bit_errors",
        "raw_bit_errors",
        "fer_interval",
        "snr_db",
    )
    results = [summary(*RX, tmp_path / "x.cf32", "--workers", workers) for workers in (1, 2, 5)]
    one, two, five = ([result[key] for key in keys] for result in results)
    assert one == two == five
    assert (results[0]["runs"], results[0]["frames_ok"] > 300, results[0]["frames_failed"] > 0) == (3, True, True)


def test_workers_hold_none_of_the_daemons_files_and_end_when_it_is_killed():
    with Running(*RX, "--in", "-", "--workers", 3, stdin=subprocess.PIPE) as running, running.process.stdin:
        running.remark("waiting for samples")
        workers = workers_of(running)
        assert len(workers) == (3 if core_count() > 3 else 2)
        if core_count() in (2, 3):
            assert not set(psutil.Process(running.process.pid).cpu_affinity()) & set(workers[0].cpu_affinity())
        wait_until(lambda: [worker.num_fds() for worker in workers] == [4] * len(workers))
        running.kill()
        wait_until(lambda: all(map(has_ended, workers)))


def test_a_killed_worker_ends_the_run_with_a_remedy():
    with Running(*RX, "--in", "-", "--format", "cf32", "--workers", 2, stdin=subprocess.PIPE) as running:
        running.remark("waiting for samples")
        for worker in workers_of(running):
            worker.kill()
        with suppress(BrokenPipeError), running.process.stdin as pipe:
            pipe.write(pattern(DEFAULT, 200).tobytes())
        running.finish(status=1)
    assert "use --workers 1" in "".join(running.remarks) and "Traceback" not in "".join(running.remarks)
