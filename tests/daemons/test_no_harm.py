"""No run harms a file: not its input under another name, not its own other output, and none if it is refused."""

import os
import subprocess
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from tests.support import TIMEOUT_S, command
from tools.endpoints.base import Block, StreamInfo
from tools.endpoints.recordings import open_sink
from tools.endpoints.table import endpoint_at
from tools.errors import UsageError
from tools.fileplan import FilePlan
from tools.payloads import table as payloads
from tools.payloads.base import Place

BLOCK = Block(np.ones(100, np.complex64), 0, StreamInfo(960e3))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """A user's working folder."""
    monkeypatch.chdir(tmp_path)
    sink = open_sink("x.sigmf-meta")
    sink.write(BLOCK)
    sink.close()
    for name, text in {"keep": "mine", "link.toml": "snr = 9", "paths.csv": "delay_us\n0", "own.py": "# mine"}.items():
        Path(name).write_text(text)
    Path("soft").symlink_to("x.sigmf-data")
    Path("hard").hardlink_to("x.sigmf-meta")
    Path("dangling").symlink_to("new")
    Path("here").symlink_to(".")


def contents():
    return {path.name: path.is_file() and path.read_bytes() for path in Path().iterdir()}


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("tx --out ipc://keep", "keep"),
        ("rx --in x.sigmf-meta --payload-out x.sigmf-data --overwrite", "also the input x.sigmf-data (--in)"),
        ("rx --in x.sigmf-meta --payload-out keep --record new.wav --overwrite --freq-offset 9e6", "--freq-offset"),
        ("rx --in x.sigmf-meta --receiver own:Mine --payload-out own.py --overwrite", "(--receiver)"),
        ("rx --in x.sigmf-meta --telemetry ipc://new --payload-out new", "also the output new (--telemetry)"),
        ("rx --in - --payload-out keep --overwrite < keep", "also the input standard input"),
        ("rx --in x.sigmf-meta >> x.sigmf-data", "standard output is also the input"),
        ("chan --in x.sigmf-meta --out - >> soft", "standard output (--out) is also the input"),
        ("chan --config link.toml --in x.sigmf-meta --out link.toml --overwrite", "(--config)"),
        ("tx --frames 1 --out /dev/stdout", "status lines would land in it"),
        ("link --payload keep --payload-out keep --overwrite", "also the input keep (--payload)"),
        ("link --paths paths.csv --record paths.csv --overwrite", "(--paths)"),
        ("link --codec native --payload absent --payload-out keep --record new.cf32 --overwrite", "absent"),
    ],
)
def test_a_refused_run_leaves_every_file_as_it_was(line, words):
    before = contents()
    done = subprocess.run(["sh", "-c", f'"$@" {line}', "sh", *command()], capture_output=True, timeout=TIMEOUT_S)
    assert (done.returncode, contents()) == (2, before)
    assert words in done.stderr.decode()


def check(source, *outputs):
    plan = FilePlan()
    endpoint_at(source).declare_input(plan, "--in")
    for output in outputs:
        endpoint_at(output).declare_output(plan, "--out", overwrite=True)
    plan.check()


@pytest.mark.parametrize(
    ("addresses", "words"),
    [
        ("x.sigmf-meta soft", "also the input"),
        ("x.sigmf-data hard", "also the input"),
        ("x here/x.sigmf-data", "also the input"),
        ("keep gr-push+ipc://keep", "also the input"),
        ("ipc://new ipc://./new", "also the input"),
        ("keep new dangling", "also the output"),
        ("keep new here/new", "also the output"),
        ("keep y.sigmf-meta y.sigmf-data", "also the output"),
        ("keep - -", "also the output"),
        ("keep here", "is a folder"),
        ("keep absent/new", "folder is missing"),
        ("keep keep/new", "Not a directory"),
    ],
)
def test_a_file_is_known_under_any_name(addresses, words):
    with pytest.raises(UsageError, match=words):
        check(*addresses.split())


def test_what_is_harmless_is_allowed():
    check("x.sigmf-meta", "keep", "y.sigmf-meta", "ipc://new", "ipc://@new", os.devnull, os.devnull)


@pytest.mark.parametrize("name", ["late.cf32", "late.sigmf-meta"])
def test_a_recording_that_appears_while_samples_are_awaited_is_kept(name):
    sink = open_sink(name)
    Path(name).write_text("another rx was first")
    before = contents()
    with pytest.raises(UsageError, match="exists"):
        sink.write(BLOCK)
    with suppress(UsageError):
        sink.close()
    assert contents() == before


def test_a_payload_file_is_replaced_only_by_a_good_frame_and_only_on_request():
    unasked, asked = (payloads.open_sink("new", overwrite, pytest.fail, pytest.fail) for overwrite in (False, True))
    Path("new").write_text("another rx was first")
    with pytest.raises(UsageError, match="exists"):
        unasked.write(b"new", Place(1, 0), is_end=True)
    asked.note_failure()
    assert Path("new").read_text() == "another rx was first"
    asked.write(b"new", Place(1, 0), is_end=True)
    asked.close(is_complete=True)
    assert Path("new").read_text() == "new"
