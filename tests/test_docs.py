"""The manual's Python examples run, its links lead somewhere, and imports go one way."""

import json
import os
import re
import subprocess
import sys
import warnings
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import pytest

from modem.pulses import PULSES
from tests.support import TIMEOUT_S

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SECTIONS = {  # the fenced blocks under each heading
    (page, text.partition("\n")[0]): re.findall(r"```(python|sh)\n(.*?)```", text, re.DOTALL)
    for page in ("python.md", "extending.md", "sweeps.md", "datasets.md")
    for text in (ROOT / "docs" / page).read_text(encoding="utf-8").split("\n## ")
}
CHECKED_HERE = {"An estimator", "A code", "Another simulator's channel", "A denoiser", "From Python"}


@pytest.fixture
def follow(tmp_path, monkeypatch):
    """Do what one section of a page shows. Gives the variables of its Python, with its commands' output as `printed`.

    A Python block that opens with a file's name is saved as that file.
    """
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}

    def run(page, heading):
        blocks, found = SECTIONS[page, heading], {"__name__": "example", "printed": ""}
        assert sum(code.count("\n") for _, code in blocks) < 40
        for language, code in blocks:
            if language == "sh":
                options = {"env": environment, "capture_output": True, "text": True, "timeout": TIMEOUT_S}
                done = subprocess.run(["sh", "-ec", code], **options)
                assert done.returncode == 0, done.stderr
                found["printed"] += done.stdout
            elif name := re.match(r"# (\w+\.py)\n", code):
                Path(name[1]).write_text(code)
            else:
                exec(code, found)
        return SimpleNamespace(**found)

    with patch.dict(PULSES), warnings.catch_warnings():
        warnings.filterwarnings("error", module="example")  # such as the emulator's, for want of marks
        yield run


def test_the_thresholded_estimator_beats_the_read_off_and_runs_live(follow):
    example = follow("extending.md", "An estimator")
    plain, thresholded = json.loads(Path("both.json").read_text())["points"]
    assert plain["nmse_db"] - thresholded["nmse_db"] == pytest.approx(3, abs=0.3)
    assert thresholded["raw_ber"] < 0.9 * plain["raw_ber"]
    assert "frames 20 ok, 0 failed, 0 lost" in example.printed
    assert [frame.ok for frame in example.frames] == [True] * 20


def test_the_users_code_corrects_errors(follow):
    example = follow("extending.md", "A code")
    assert [frame.payload for frame in example.frames] == [b"my code"]
    assert example.built_in["coded_ber"] < example.hamming["coded_ber"] < example.hamming["raw_ber"] / 4


def test_frames_pass_through_sionnas_channel(follow):
    example = follow("python.md", "Another simulator's channel")
    assert [(frame.ok, frame.bit_errors) for frame in example.frames] == [(True, 0)] * 4
    signal, noise = np.mean([(frame.signal_power, frame.noise_power) for frame in example.frames], axis=0)
    assert 10 * np.log10(signal / noise) == pytest.approx(example.snr_db, abs=1.5)


def test_the_denoiser_beats_its_input_by_what_the_page_says(follow):
    example = follow("datasets.md", "A denoiser")
    stated = re.search(r"from −(\S+) dB to −(\S+) dB", (ROOT / "docs" / "datasets.md").read_text(encoding="utf-8"))
    nmse_db = [example.plain["nmse_db"], example.denoised["nmse_db"]]
    assert nmse_db == pytest.approx([-float(figure) for figure in stated.groups()], abs=0.7)
    assert nmse_db[1] < nmse_db[0] - 6
    assert example.denoised["raw_ber"] < example.plain["raw_ber"]


def test_the_sweep_from_python(follow):
    gs_10, gs_20, _, gaussian_20 = (point["raw_ber"] for point in follow("sweeps.md", "From Python").points)
    assert gs_20 < gaussian_20 < gs_10


@pytest.mark.parametrize(
    "section", [s for s, blocks in SECTIONS.items() if blocks and s[1] not in CHECKED_HERE], ids=str
)
def test_every_other_example_checks_itself(follow, section):
    assert any("assert " in code for _, code in SECTIONS[section])
    follow(*section)


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    links = {page: re.findall(r"\]\(([\w./-]+)(?:#[\w-]+)?\)", page.read_text()) for page in PAGES}
    assert [(page.name, link) for page in PAGES for link in links[page] if not (page.parent / link).exists()] == []
    assert {ROOT / link for link in links[PAGES[0]]} >= set(PAGES[1:])
