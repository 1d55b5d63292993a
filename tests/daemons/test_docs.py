"""The manual's pages on the commands, held against the commands."""

import os
import re
import subprocess
import sys
from pathlib import Path

from tests.support import TIMEOUT_S, Running, free_address, summary
from tools.cli import make_parser

DOCS = Path(__file__).parents[2] / "docs"


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)


def test_the_reference_lists_every_flag_and_no_other():
    listed = set(re.findall(r"`--([a-z0-9-]+)", (DOCS / "commands.md").read_text()))
    real = {flag for name in ("tx", "chan", "rx", "link", "control", "soak") for flag in make_parser(name).flags()}
    assert listed == real - {"help"}


def test_the_tutorial_runs(tmp_path):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    script = "set -e\n" + "".join(examples("tutorial.md", "sh"))
    done = subprocess.run(
        ["sh", "-c", script],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
        timeout=2 * TIMEOUT_S,
    )
    assert done.returncode == 0, done.stderr
    counts = re.findall(r"summary: frames (\d+) ok, (\d+) failed, 0 lost", done.stdout)
    assert [int(ok) + int(failed) for ok, failed in counts] == [500, 250, 262, 100]


def test_the_sender_in_the_stream_format_reaches_rx(tmp_path):
    address = free_address()
    (sender,) = examples("stream-format.md", "python")
    summary("tx", "--codec", "native", "--frames", 30, "--out", tmp_path / "capture.cf32")
    with Running("rx", "--codec", "native", "--in", address) as rx:
        script = sender.replace("tcp://127.0.0.1:5556", address)
        subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True, timeout=TIMEOUT_S)
        result = rx.finish()
    assert result["frames_ok"] == 30
    reference = (DOCS / "commands.md").read_text()
    assert [key for key in result if f"`{key}`" not in reference] == ["event"]
