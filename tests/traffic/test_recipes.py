"""The recipes of docs/traffic.md, run as they are written there."""

import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from tests.support import TIMEOUT_S, Running, free_port, wait_until

PAGE = (Path(__file__).parents[2] / "docs" / "traffic.md").read_text()
# The recipe gets a network, a /run and processes of its own, which all end with it.
APART = ("unshare", "--net", "--mount", "--pid", "--fork", "--kill-child", "sh", "-ec")
SET_UP = "mount -t tmpfs none /run; ip link set lo up\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


def recipe(heading, *programs):
    if absent := [name for name in programs if not shutil.which(name)]:
        pytest.skip(f"{absent[0]} is not installed")
    return re.findall(r"```sh\n(.*?)```", PAGE.split(f"\n## {heading}\n")[1].split("\n## ")[0], re.DOTALL)


def run(argv, check=True):
    done = subprocess.run(argv, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=2 * TIMEOUT_S)
    assert not (check and done.returncode), done.stderr
    return done


def pictures(name):
    """The hash of each decoded picture."""
    done = run(["ffmpeg", "-v", "error", "-xerror", "-i", name, "-f", "framemd5", "-"])
    assert not done.stderr
    return [line.split()[-1] for line in done.stdout.splitlines() if not line.startswith("#")]


def test_video_decodes_to_the_pictures_that_were_sent():
    ports = {"5001": free_port(), "5002": free_port()}
    lines = [re.sub("500[12]", lambda port: str(ports[port[0]]), line) for line in recipe("Video", "ffmpeg")]
    make, link, receive, send = map(shlex.split, lines)
    run(make)
    with Running(*link[1:], "--seed", 1) as running:
        receiver = psutil.Popen(receive, stdin=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        try:
            running.status(lambda status: status["frames_ok"])
            wait_until(lambda: receiver.net_connections("udp"))
            run(send)
            assert receiver.wait(TIMEOUT_S) == 0
        finally:
            if receiver.poll() is None:
                receiver.kill()
        assert running.finish(signal=signal.SIGTERM)["datagrams_lost"] == 0
    assert pictures("received.ts") == pictures("clip.ts")[:50]


def test_ping_and_tcp_run_between_two_namespaces():
    (script,) = recipe("IP", "socat", "ip", "ping", "unshare")
    if run([*APART, SET_UP + "ip netns add probe; ip tuntap add mode tun"], check=False).returncode:
        pytest.skip("namespaces and TUN devices need root")
    assert re.search(r" [5-9] received", run([*APART, SET_UP + script]).stdout)
    assert Path("received.bin").read_bytes() == Path("sent.bin").read_bytes() != b""
