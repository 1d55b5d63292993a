"""The entry points on a system without POSIX calls, and when a user's own code fails."""

import json
import subprocess
import sys

import pytest

from modem.plugins import RunningPart
from tests.support import TIMEOUT_S
from tools import cli

# The libraries choose their system calls by the platform's name, so those that would need these are loaded first.
AS_ON_WINDOWS = """
import asyncio, multiprocessing.connection, os, select, signal, socket, subprocess, sys
lacking = {
    signal: "pthread_sigmask pthread_kill sigwait setitimer alarm SIGKILL SIGUSR1 SIGHUP SIGPIPE SIGCONT SIGSTOP",
    os: "fork sched_getaffinity pwrite pread mkfifo wait4 killpg setsid getloadavg O_NONBLOCK",
    select: "poll epoll PIPE_BUF",
    socket: "AF_UNIX",
}
for module, names in lacking.items():
    for name in names.split():
        vars(module).pop(name, None)
sys.modules.update(dict.fromkeys(["fcntl", "termios", "resource", "pwd", "grp"]))
from tools import cli
def zak(*argv):
    sys.argv = ["zak", *argv]
    try:
        cli.main()
    except SystemExit as end:
        return end.code
"""


def as_on_windows(script, folder):
    done = subprocess.run(
        [sys.executable, "-c", AS_ON_WINDOWS + script], cwd=folder, capture_output=True, text=True, timeout=TIMEOUT_S
    )
    assert done.returncode == 0, done.stderr
    return done


def test_without_posix_every_command_has_its_help_and_the_daemons_say_what_they_need(tmp_path):
    script = """
assert zak("--help") == 0
assert [zak(name, "--help") for name in cli.COMMANDS] == [0] * len(cli.COMMANDS)
assert [zak(name) for name in ("tx", "chan", "rx", "link", "soak")] == [2] * 5
"""
    lines = as_on_windows(script, tmp_path).stderr.splitlines()
    assert [line.partition(":")[0] for line in lines] == ["tx", "chan", "rx", "zak link", "zak soak"]
    assert all("WSL" in line for line in lines)


def test_without_posix_a_sweep_and_the_python_interface_work(tmp_path):
    (tmp_path / "a.toml").write_text('snr = 30\nmodel = "awgn"\ncodec = "native"\n')
    script = """
import channels, modem
waveform = modem.Waveform()
samples = modem.Transmitter(waveform, "native").send_pattern(3, True)
emulator = channels.Emulator(channels.Channel(model="awgn", snr_db=30), 960e3, waveform.data_power, 480e3)
receiver = modem.Receiver(waveform, codec="native")
frames = receiver.process(emulator.process(samples)) + receiver.process(emulator.flush()) + receiver.flush()
assert sum(frame.ok for frame in frames) >= 2
assert zak("sweep", "--config", "a.toml", "--frames", "2", "--workers", "1", "--json") == 0
"""
    assert json.loads(as_on_windows(script, tmp_path).stdout.splitlines()[-1])["event"] == "summary"


@pytest.mark.parametrize("error", [FileNotFoundError(2, "no weights.npz"), BrokenPipeError(32, "to a model server")])
def test_a_system_error_in_a_users_own_code_keeps_its_traceback(monkeypatch, error):
    def run(name, argv):
        with RunningPart("mine:Estimator"):
            raise error

    monkeypatch.setattr(cli, "_run", run)
    with pytest.raises(type(error)):
        cli._guarded("sweep", [])


def test_any_other_system_error_is_one_line(monkeypatch, capsys, tmp_path):
    monkeypatch.setattr(cli, "_run", lambda name, argv: (tmp_path / "missing").read_text())
    assert cli._guarded("sweep", []) == 1
    assert capsys.readouterr().err.count("\n") == 1
